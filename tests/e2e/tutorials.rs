//! The tutorials, word for word, outside the checkout. `make interop` runs them.
//!
//! Each page becomes one script. A block of `sh` is run as it stands. A block that follows a line
//! such as "Replace `site.toml` with this:" changes that file.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::harness::root;

/// Replaces each hunk's old lines, which must be in the file once, with its new ones.
const APPLY_DIFF: &str = r#"
import sys
text = open(sys.argv[1]).read()
for hunk in sys.stdin.read().split("@@\n"):
    old, new = ("".join(it[1:] or it for it in hunk.splitlines(True) if it[0] != s) for s in "+-")
    assert text.count(old) == 1, old
    text = text.replace(old, new)
open(sys.argv[1], "w").write(text)
"#;

fn script_of(page: &str) -> String {
    let mut script = "set -e\ntrap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n".to_owned();
    for pair in page.split("```").collect::<Vec<_>>().chunks_exact(2) {
        let (language, block) = pair[1].split_once('\n').unwrap();
        let lead = pair[0].trim_end().rsplit(['\n']).next().unwrap();
        let file = lead.rsplit('`').nth(1).unwrap_or_default();
        script += &match language {
            "sh" => block.to_owned(),
            "text" => continue,
            "diff" => format!("python3 -c \"$APPLY_DIFF\" {file} <<'END'\n{block}END\n"),
            _ if lead.contains("Add") => format!("cat >> {file} <<'END'\n\n{block}END\n"),
            _ => format!("cat > {file} <<'END'\n{block}END\n"),
        };
    }
    script
}

/// What the page says that a command prints must come in its order, and so must `more`.
fn follow(page: &str, more: &[&str]) {
    let (page, folder) =
        (fs::read_to_string(root().join("docs").join(page)).unwrap(), tempfile::tempdir().unwrap());
    let programs = Path::new(env!("CARGO_BIN_EXE_sitewatt")).parent().unwrap();
    let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
    let mut bash = Command::new("bash");
    bash.current_dir(&folder).args(["-c", &format!("exec 2>&1\n{}", script_of(&page))]);
    bash.env("PATH", path).env("APPLY_DIFF", APPLY_DIFF).env_remove("CARGO_MANIFEST_DIR");
    bash.env("XDG_DATA_HOME", folder.path()).env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR"));
    let output = bash
        .env("CARGO_TARGET_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).join("tutorials"))
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    println!("{said}");
    assert!(output.status.success());
    assert!(!said.contains("is left as it is"), "the gateway must stop before its devices do");
    let shown =
        page.split("```text\n").skip(1).flat_map(|it| it.split("```").next().unwrap().lines());
    for wanted in [shown.collect(), more.to_vec()] {
        wanted.into_iter().fold(&*said, |rest, text| {
            rest.split_once(text).unwrap_or_else(|| panic!("it never says {text:?}")).1
        });
    }
}

/// One after another, since they use the same ports.
#[test]
#[ignore = "it builds three projects from nothing"]
fn each_tutorial_runs_word_for_word() {
    let swap = ["is 6000 W", "held to 6000 W", "my limit is 6000 W"];
    follow("tutorial.md", &swap);
    follow("tutorial-python.md", &swap);
    follow("tutorial-peak-shaver.md", &["4 passed", "5 passed"]);
}
