//! Real files, and a fake clock. Each write has another length, since two writes can be too close
//! together for a file's times to differ.

use std::fs;
use std::path::PathBuf;

use super::*;

struct Rig {
    folder: tempfile::TempDir,
    edits: Edits,
    start: Instant,
}

impl Rig {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("site.toml");
        fs::write(&path, "").unwrap();
        let edits = Edits::new(SiteFile { path, overrides: Vec::new() });
        Self { folder, edits, start: Instant::now() }
    }

    fn write(&self, name: &str, text: &str) -> PathBuf {
        let path = self.folder.path().join(name);
        fs::write(&path, text).unwrap();
        path
    }

    fn at(&self, ms: u64) -> Instant {
        self.start + Duration::from_millis(ms)
    }

    /// What is prepared is the file's text, if it is TOML.
    fn poll(&mut self, ms: u64) -> Option<Edit<String>> {
        self.edits.poll(self.at(ms), |file| {
            file.load().map_err(|why| why.brief())?;
            Ok(fs::read_to_string(&file.path).unwrap())
        })
    }

    /// Notices a change at `ms`, and gives what becomes of it.
    fn settle(&mut self, ms: u64) -> Edit<String> {
        assert_eq!(self.poll(ms), None);
        self.poll(ms + 150).unwrap()
    }
}

fn accepted(text: &str) -> Edit<String> {
    Edit::Accepted { prepared: text.to_owned(), changed_files: Vec::new() }
}

#[test]
fn a_file_is_read_once_and_only_after_it_has_been_still() {
    let mut rig = Rig::new();
    assert_eq!([rig.poll(0), rig.poll(1000)], [None, None]);
    rig.write("site.toml", "a = 1");
    assert_eq!([rig.poll(1100), rig.poll(1200)], [None, None]);
    assert_eq!(rig.edits.until_settled(rig.at(1200)), Some(Duration::from_millis(50)));
    assert_eq!(rig.poll(1250), Some(accepted("a = 1")));
    assert_eq!([rig.poll(1300), rig.poll(9000)], [None, None]);
}

#[test]
fn a_file_that_is_written_in_pieces_is_read_whole() {
    let (mut rig, mut text) = (Rig::new(), String::new());
    for piece in 0..10 {
        text += &format!("key{piece} = 1\n");
        rig.write("site.toml", &text);
        assert_eq!(rig.poll(piece * 140), None);
    }
    assert_eq!(rig.poll(9 * 140 + 150), Some(accepted(&text)));
}

#[test]
fn what_was_read_while_the_file_changed_is_neither_applied_nor_refused() {
    for outcome in [Ok(()), Err("half a file".to_owned())] {
        let mut rig = Rig::new();
        rig.write("site.toml", "a = 1");
        rig.poll(0);
        let read_slowly = |file: &SiteFile| {
            fs::write(&file.path, "a = 22").unwrap();
            outcome
        };
        assert_eq!(rig.edits.poll(rig.at(150), read_slowly), None);
        assert_eq!(rig.settle(200), accepted("a = 22"));
    }
}

#[test]
fn a_refused_edit_raises_the_alarm_once_and_mending_it_clears_it() {
    let mut rig = Rig::new();
    let path = rig.write("site.toml", "a = ");
    let alarm = rig.settle(0).alarm().unwrap();
    assert!(alarm.starts_with("an edit was refused, and nothing changed: "), "{alarm}");
    assert_eq!([rig.poll(1000), rig.poll(2000)], [None, None]);
    fs::remove_file(path).unwrap();
    assert!(rig.settle(3000).alarm().unwrap().contains("cannot read"));
    rig.write("site.toml", "a = 1");
    assert_eq!(rig.settle(4000).alarm(), None);
}

#[test]
fn a_panic_in_preparing_refuses_the_edit() {
    let mut rig = Rig::new();
    rig.write("site.toml", "a = 1");
    rig.poll(0);
    let edit = rig.edits.poll::<()>(rig.at(150), |_| panic!("a test's"));
    assert!(edit.unwrap().alarm().unwrap().ends_with("panicked: a test's"));
}

#[test]
fn the_arrival_of_a_file_that_a_refused_edit_names_is_an_edit() {
    let (mut rig, text) = (Rig::new(), "plugins.own.use = 'own.wasm'");
    rig.write("site.toml", text);
    rig.poll(0);
    assert!(rig.edits.poll::<()>(rig.at(150), |_| Err("no such file".into())).is_some());
    let changed_files = vec![format!("{} changed", rig.write("own.wasm", "code").display())];
    assert_eq!(rig.settle(1000), Edit::Accepted { prepared: text.to_owned(), changed_files });
}

#[test]
fn the_gateways_own_edit_is_not_read_again() {
    let mut rig = Rig::new();
    let before = Watch::new(&rig.edits.file);
    rig.write("site.toml", "a = 1");
    assert_eq!(rig.edits.accept_own(&before, "a = 1", "built".into()), Some(accepted("built")));
    assert_eq!([rig.poll(0), rig.poll(1000)], [None, None]);
}

#[test]
fn a_change_that_crosses_the_gateways_own_edit_is_not_lost() {
    let own = "plugins.own.use = 'own.wasm'\na = 1";
    for (name, theirs) in [("site.toml", "b = 2"), ("own.wasm", "new code")] {
        let mut rig = Rig::new();
        rig.write("site.toml", "plugins.own.use = 'own.wasm'");
        rig.settle(0);
        let before = Watch::new(&rig.edits.file);
        rig.write("site.toml", own);
        rig.write(name, theirs);
        assert_eq!(rig.edits.accept_own(&before, own, ()), None);
        assert_eq!(rig.settle(1000).alarm(), None);
    }
}
