//! Each plugin's state, what was in force with it, and the clock that they refer to.
//!
//! | Key                            | Value                                                  |
//! |--------------------------------|--------------------------------------------------------|
//! | `state/<plugin>/<program>`     | What the plugin saved, deflated                        |
//! | `aside/<plugin>/<program>/<n>` | A state that was set aside. The first has no `/<n>`    |
//! | `clock`                        | Monotonic and Unix seconds, two big-endian doubles     |
//! | `in-force`                     | What the engine had in force, deflated                 |

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::database::{Database, Entry, catch_sled_panic, copy_tree};
use crate::deflate::{deflate, inflate};
use crate::folder::{self, Error};

const NAME: &str = "states";
/// Of one plugin.
const MOST_ASIDE: usize = 5;

/// The two clocks at the time of a save.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stamp {
    pub monotonic_s: f64,
    pub unix_s: f64,
}

/// A plugin's name in the site file, and what it calls itself.
pub type StateKey = (String, String);

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Contents {
    pub stamp: Option<Stamp>,
    pub states: BTreeMap<StateKey, Arc<[u8]>>,
    /// Each has a number, which rises for a plugin from 1.
    pub aside: BTreeMap<(StateKey, u32), Arc<[u8]>>,
    /// It has a format of its own.
    pub in_force: Option<Arc<[u8]>>,
}

/// It also holds the lock on the whole state folder.
pub struct Store {
    folder: PathBuf,
    lock: Option<File>,
    /// The database and what it holds. None after a failure, until the next call opens it again.
    open: Option<(Database, Contents)>,
    set_aside: Option<PathBuf>,
}

impl Store {
    /// Fails only if the folder is in use, or from a newer version. A failing disk shows later.
    pub fn claim(folder: &Path) -> Result<Self, Error> {
        let lock = match folder::lock(folder) {
            Err(Error::Disk { .. }) => None,
            claimed => Some(claimed?),
        };
        Ok(Self { folder: folder.to_owned(), lock, open: None, set_aside: None })
    }

    pub fn exists(folder: &Path) -> bool {
        folder.join(NAME).is_dir()
    }

    /// Where a damaged database was moved to, if one was found.
    pub fn set_aside(&self) -> Option<&Path> {
        self.set_aside.as_deref()
    }

    pub fn read(&mut self) -> Result<Contents, Error> {
        let open = self.take_open()?;
        Ok(self.open.insert(open).1.clone())
    }

    /// For a disk that is full or read-only, on which sled can open nothing.
    pub fn read_from_copy(&self) -> Option<Contents> {
        [std::env::temp_dir(), "/dev/shm".into()].iter().find_map(|place| {
            let scratch = tempfile::tempdir_in(place).ok()?;
            let copy = scratch.path().join(NAME);
            copy_tree(&self.folder.join(NAME), &copy).ok()?;
            Contents::read(&Database::open(&copy, &mut None).ok()?).ok()
        })
    }

    /// Writes what has changed, all or nothing, and returns once it would survive a power cut.
    pub fn save(&mut self, contents: Contents) -> Result<(), Error> {
        let (mut database, before) = self.take_open()?;
        let written = catch_sled_panic(|| {
            database.commit(contents.changes_from(&before)?)?;
            database.hold_within(contents.cap_bytes())
        });
        written.map_err(Error::disk(&self.folder))?;
        self.open = Some((database, contents));
        Ok(())
    }

    fn take_open(&mut self) -> Result<(Database, Contents), Error> {
        if let Some(open) = self.open.take() {
            return Ok(open);
        }
        if self.lock.is_none() {
            self.lock = Some(folder::lock(&self.folder)?);
        }
        let opened = catch_sled_panic(|| {
            folder::mark_format(&self.folder)?;
            let database = Database::open(&self.folder.join(NAME), &mut self.set_aside)?;
            Contents::read(&database).map(|contents| (database, contents))
        });
        opened.map_err(Error::disk(&self.folder))
    }
}

fn aside_key(((plugin, program), number): &(StateKey, u32)) -> String {
    match number {
        1 => format!("aside/{plugin}/{program}"),
        _ => format!("aside/{plugin}/{program}/{number}"),
    }
}

impl Contents {
    /// Keeps a state apart, unless it has that one already. A plugin's oldest make room.
    pub fn put_aside(&mut self, owner: StateKey, bytes: Arc<[u8]>) {
        let of_plugin = || self.aside.iter().filter(|(((plugin, _), _), _)| *plugin == owner.0);
        if of_plugin().any(|((other, _), kept)| *other == owner && *kept == bytes) {
            return;
        }
        let mut kept: Vec<_> = of_plugin().map(|(key, _)| key.clone()).collect();
        kept.sort_by_key(|(_, number)| std::cmp::Reverse(*number));
        let number = kept.first().map_or(1, |(_, last)| last.saturating_add(1));
        kept.iter().skip(MOST_ASIDE - 1).for_each(|old| drop(self.aside.remove(old)));
        self.aside.insert((owner, number), bytes);
    }

    fn read(database: &Database) -> io::Result<Self> {
        // What cannot be inflated is refused by its reader, and harms nothing else.
        let unpack =
            |packed: sled::IVec| inflate(&packed).unwrap_or_else(|_| packed.to_vec()).into();
        let states = |prefix: &str| -> io::Result<BTreeMap<_, _>> {
            let decode = |(key, packed): Entry| {
                let key = String::from_utf8_lossy(&key[prefix.len()..]);
                let (plugin, program) = key.split_once('/').unwrap_or((&key, ""));
                ((plugin.to_owned(), program.to_owned()), unpack(packed))
            };
            database.scan(prefix.as_bytes()).map(|entry| entry.map(decode)).collect()
        };
        let stamp = database.get(b"clock")?.and_then(|bytes| {
            let ([monotonic, unix], []) = bytes.as_chunks() else { return None };
            let [monotonic_s, unix_s] = [*monotonic, *unix].map(f64::from_be_bytes);
            Some(Stamp { monotonic_s, unix_s })
        });
        let in_force = database.get(b"in-force")?.map(unpack);
        let numbered = |((plugin, rest), bytes): (StateKey, _)| {
            let (program, number) = rest.split_once('/').unwrap_or((&rest, "1"));
            (((plugin, program.to_owned()), number.parse().unwrap_or(1)), bytes)
        };
        let aside = states("aside/")?.into_iter().map(numbered).collect();
        Ok(Self { stamp, states: states("state/")?, aside, in_force })
    }

    fn changes_from(&self, before: &Self) -> io::Result<sled::Batch> {
        let mut batch = sled::Batch::default();
        if let Some(Stamp { monotonic_s, unix_s }) = self.stamp {
            batch.insert("clock", [monotonic_s, unix_s].map(f64::to_be_bytes).concat());
        }
        if let Some(bytes) = self.in_force.as_ref().filter(|_| self.in_force != before.in_force) {
            batch.insert("in-force", deflate(bytes)?);
        }
        for ((plugin, program), bytes) in changed(&self.states, &before.states) {
            batch.insert(format!("state/{plugin}/{program}").as_bytes(), deflate(bytes)?);
        }
        for (key, bytes) in changed(&self.aside, &before.aside) {
            batch.insert(aside_key(key).as_bytes(), deflate(bytes)?);
        }
        for key in before.aside.keys().filter(|key| !self.aside.contains_key(key)) {
            batch.remove(aside_key(key).as_bytes());
        }
        Ok(batch)
    }

    /// States are never dropped, so this only bounds what sled wastes.
    fn cap_bytes(&self) -> u64 {
        let states = self.states.values().chain(self.aside.values()).chain(&self.in_force);
        64 * states.map(|bytes| bytes.len() as u64).sum::<u64>()
    }
}

fn changed<'a, K: Ord>(
    now: &'a BTreeMap<K, Arc<[u8]>>,
    before: &BTreeMap<K, Arc<[u8]>>,
) -> impl Iterator<Item = (&'a K, &'a Arc<[u8]>)> {
    now.iter().filter(|(key, bytes)| before.get(key) != Some(bytes))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::database::tests::patiently;

    fn contents(state: &[u8]) -> Contents {
        let states = [(("droop".to_owned(), "frequency-response".to_owned()), state.into())].into();
        let stamp = Some(Stamp { monotonic_s: 12.5, unix_s: 1.8e9 });
        Contents { stamp, states, in_force: Some(state.into()), ..Contents::default() }
    }

    #[test]
    fn what_was_saved_last_is_read_back_by_one_gateway_at_a_time() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = Store::claim(folder.path()).unwrap();
        store.save(contents(b"free")).and_then(|()| store.save(contents(b"latched"))).unwrap();
        assert!(matches!(Store::claim(folder.path()), Err(Error::InUse(_))));
        drop(store);
        let mut store = Store::claim(folder.path()).unwrap();
        assert_eq!(store.read_from_copy(), Some(contents(b"latched")));
        assert_eq!((patiently(|| store.read()), store.set_aside()), (contents(b"latched"), None));
    }

    #[test]
    fn the_last_five_different_states_that_were_set_aside_are_kept() {
        let (folder, mut contents) = (tempfile::tempdir().unwrap(), contents(b"now"));
        let mut store = Store::claim(folder.path()).unwrap();
        for state in [1, 2, 2, 3, 4, 5, 6, 7] {
            contents.put_aside(("droop".into(), format!("program-{}", state % 2)), [state].into());
            store.save(contents.clone()).unwrap();
        }
        let read = store.read_from_copy().unwrap().aside;
        let mut kept: Vec<_> =
            read.iter().map(|((_, number), bytes)| (*number, bytes[0])).collect();
        kept.sort();
        assert_eq!((kept, read), (vec![(3, 3), (4, 4), (5, 5), (6, 6), (7, 7)], contents.aside));
    }

    #[test]
    fn a_newer_store_is_refused_untouched() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("FORMAT"), "2\n").unwrap();
        assert!(matches!(Store::claim(folder.path()), Err(Error::Newer { found: 2, .. })));
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
