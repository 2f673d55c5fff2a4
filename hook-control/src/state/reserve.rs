//! A file that sets room aside, so that revoking and stopping things work when the disk is full.
//!
//! It holds the changes that the database has not taken yet. They count for every read, and go into
//! the database with its next write.

use std::collections::BTreeMap;
use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::batch::Change;
use super::store::write_file;
use super::{Batch, audit};

pub(super) struct Reserve {
    path: PathBuf,
    held: Held,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Held {
    /// Counts the writes to the reserve. The database stores the last number that it has taken in.
    number: u64,
    /// Prefixes whose records are gone, unless `records` has them.
    cleared: Vec<String>,
    /// Each is JSON, or `None` for one that is gone.
    records: BTreeMap<String, Option<String>>,
}

impl Reserve {
    /// `taken` is the number in the database. `None` if the file is damaged.
    pub(super) fn open(folder: &Path, taken: u64) -> io::Result<Option<Self>> {
        let path = folder.join("reserve");
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            Ok(bytes) if bytes.is_empty() => return Ok(None),
            bytes => bytes?,
        };
        let copies: Vec<_> = bytes.chunks(COPY).map(read_copy).collect();
        if !copies.is_empty() && copies.iter().all(Option::is_none) {
            return Ok(None);
        }
        let held = copies.into_iter().flatten().filter(|held| held.number > taken);
        let held = held.max_by_key(|held| held.number);
        Ok(Some(Self { path, held: held.unwrap_or(Held { number: taken, ..Held::default() }) }))
    }

    /// Writes the file at its full size, unless it has that size already.
    pub(super) fn set_aside(&self) -> io::Result<()> {
        if self.path.metadata().is_ok_and(|file| file.len() == 2 * COPY as u64) {
            return Ok(());
        }
        let mut copy = sealed(&self.held)?;
        // Pad with 0xff, since a file system might allocate no blocks for zeros.
        copy.resize(COPY, 0xff);
        write_file(&self.path, &[&copy, &copy])
    }

    /// Adds a batch. Only its first audit entry is kept, which is that of its own change if it has
    /// one, and only while the reserve is less than a quarter full.
    pub(super) fn write(&mut self, batch: &Batch) -> io::Result<()> {
        let mut held = Held { number: self.held.number + 1, ..self.held.clone() };
        let mut takes_entry = sealed(&held)?.len() < COPY / 4;
        for (key, change) in &batch.changes {
            if key.starts_with(audit::PREFIX) && !std::mem::take(&mut takes_entry) {
                continue;
            }
            let record = match change {
                Change::Put(json) => Some(String::from_utf8_lossy(json).into()),
                Change::Delete => None,
                Change::DeleteBelow => {
                    held.records.retain(|own, _| !own.starts_with(key));
                    held.cleared.push(key.clone());
                    continue;
                }
            };
            held.records.insert(key.clone(), record);
        }
        let copy = sealed(&held)?;
        let file = OpenOptions::new().write(true).open(&self.path)?;
        // The two copies are written one after the other, so that one is intact if the power fails.
        for start in [0, COPY as u64] {
            file.write_all_at(&copy, start)?;
            file.sync_data()?;
        }
        self.held = held;
        Ok(())
    }

    /// The changes that the database lacks, with the number that marks them as taken.
    pub(super) fn changes(&self) -> Batch {
        let mut batch = Batch::default();
        let Held { number, cleared, records } = &self.held;
        cleared.iter().for_each(|prefix| _ = batch.delete_below(prefix));
        batch.changes.extend(records.iter().map(|(key, json)| {
            (key.clone(), json.clone().map_or(Change::Delete, |json| Change::Put(json.into())))
        }));
        if !batch.is_empty() {
            batch.put(TAKEN, number);
        }
        batch
    }

    pub(super) fn forget_changes(&mut self) {
        self.held = Held { number: self.held.number, ..Held::default() };
    }

    /// Whether the database's record under this key is out of date.
    pub(super) fn replaces(&self, key: &str) -> bool {
        let Held { cleared, records, .. } = &self.held;
        records.contains_key(key) || cleared.iter().any(|prefix| key.starts_with(prefix))
    }

    pub(super) fn records(&self) -> impl Iterator<Item = (&str, &[u8])> {
        let records = self.held.records.iter();
        records.filter_map(|(key, json)| Some((key.as_str(), json.as_ref()?.as_bytes())))
    }
}

/// A copy is the hash of its JSON, the length of that in four bytes, and the JSON.
fn sealed(held: &Held) -> io::Result<Vec<u8>> {
    let json = serde_json::to_vec(held)?;
    let len = (json.len() as u32).to_le_bytes();
    let copy = [blake3::hash(&json).as_bytes(), &len[..], &json].concat();
    if copy.len() <= COPY { Ok(copy) } else { Err(io::Error::other("its reserve is full too")) }
}

fn read_copy(copy: &[u8]) -> Option<Held> {
    let (hash, rest) = copy.split_first_chunk::<{ blake3::OUT_LEN }>()?;
    let (len, rest) = rest.split_first_chunk()?;
    let json = rest.get(..u32::from_le_bytes(*len) as usize)?;
    serde_json::from_slice(json).ok().filter(|_| blake3::hash(json) == *hash)
}

pub(super) const TAKEN: &str = "node/reserve";
/// The bytes of each of the two copies.
const COPY: usize = 512 << 10;
