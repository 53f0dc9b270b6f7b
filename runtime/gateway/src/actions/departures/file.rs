//! `departures.json` in the state folder. A file that cannot be read is never written over.

use std::path::{Path, PathBuf};
use std::{fs, io};

use serde_json::{Value, json};

use super::entries::Entries;

const FORMAT: u64 = 1;

#[derive(Clone)]
pub struct DeparturesFile(PathBuf);

impl DeparturesFile {
    pub fn within(state_folder: &Path) -> Self {
        Self(state_folder.join("departures.json"))
    }

    /// A file that cannot be read is moved aside, and the error says where it is.
    pub fn load(&self) -> Result<Entries, String> {
        self.read().map_err(|why| {
            let name = self.0.display();
            match self.move_aside() {
                Ok(aside) => format!("{name} {why}, and is kept as {}", aside.display()),
                Err(error) => format!("{name} {why}, and cannot be moved aside: {error}"),
            }
        })
    }

    pub fn save(&self, entries: &Entries) -> Result<(), String> {
        let failed = |why| format!("{}: {why}", self.0.display());
        // The disk may have been read-only when the file was found to be unreadable.
        if self.read().is_err() {
            self.move_aside().map_err(failed)?;
        }
        let text = json!({ "format": FORMAT, "chargers": entries }).to_string();
        sitewatt_store::replace_file(&self.0, text.as_bytes()).map_err(failed)
    }

    /// The error is worded to follow the file's name.
    fn read(&self) -> Result<Entries, String> {
        use io::ErrorKind::{NotADirectory, NotFound};
        let bytes = match fs::read(&self.0) {
            Ok(bytes) => bytes,
            Err(why) if matches!(why.kind(), NotFound | NotADirectory) => {
                return Ok(Entries::default());
            }
            Err(why) => return Err(format!("cannot be read ({why})")),
        };
        let file: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        match (file["format"].as_u64(), serde_json::from_value(file["chargers"].clone())) {
            (Some(FORMAT), Ok(entries)) => Ok(entries),
            (Some(format), _) if format > FORMAT => Err("is from a newer sitewatt".to_owned()),
            _ => Err("is damaged".to_owned()),
        }
    }

    /// To the first name that is free. The files are tiny, so all are kept.
    fn move_aside(&self) -> io::Result<PathBuf> {
        let numbered = |number| self.0.with_file_name(format!("departures-damaged-{number}.json"));
        let free = (1..=u16::MAX).map(numbered).find(|path| !path.exists());
        let aside = free.ok_or(io::ErrorKind::AlreadyExists)?;
        fs::rename(&self.0, &aside).map(|()| aside)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORED: &str = include_str!("../../../../../tests/stored/departures-1.json");

    fn file_with(text: &str) -> (tempfile::TempDir, DeparturesFile) {
        let folder = tempfile::tempdir().unwrap();
        let file = DeparturesFile::within(folder.path());
        fs::write(&file.0, text).unwrap();
        (folder, file)
    }

    #[test]
    fn a_file_of_format_1_opens_whole_and_is_written_as_it_was() {
        let (_folder, file) = file_with(STORED);
        let entries = file.load().unwrap();
        assert_eq!(entries.chargers(), ["barn", "carport", "wallbox"]);
        assert_eq!(entries.readings("barn"), Some([-1.0, 0.0, 0.0]));
        assert_eq!(entries.readings("carport"), Some([1_798_182_000.0, 12_500.0, 0.0]));
        assert_eq!(entries.readings("wallbox"), Some([1_798_178_400.0, 0.0, 90.0]));
        fs::remove_file(&file.0).unwrap();
        file.save(&entries).unwrap();
        assert_eq!(fs::read_to_string(&file.0).unwrap(), STORED);
    }

    #[test]
    fn every_damaged_or_newer_file_is_kept_aside() {
        let (folder, file) = file_with("");
        let cases = [
            (&STORED[..40], "is damaged"),
            ("", "is damaged"),
            ("[1]", "is damaged"),
            (r#"{"format":1,"chargers":{"wallbox":{}}}"#, "is damaged"),
            (r#"{"format":2,"chargers":{}}"#, "is from a newer sitewatt"),
        ];
        let aside = |number: usize| folder.path().join(format!("departures-damaged-{number}.json"));
        for (number, (text, reason)) in (1..).zip(cases) {
            fs::write(&file.0, text).unwrap();
            let said = file.load().err().unwrap();
            assert!(said.contains(reason) && said.ends_with(aside(number).to_str().unwrap()));
            file.save(&Entries::default()).unwrap();
            assert!(file.load().is_ok());
        }
        for (number, (text, _)) in (1..).zip(cases) {
            assert_eq!(fs::read_to_string(aside(number)).unwrap(), text);
        }
    }

    #[test]
    fn a_save_moves_aside_what_the_start_could_not() {
        let (folder, file) = file_with("damaged");
        file.save(&Entries::default()).unwrap();
        let aside = folder.path().join("departures-damaged-1.json");
        assert_eq!(fs::read_to_string(aside).unwrap(), "damaged");
    }
}
