//! The state folder: the hub's key, and one table of CBOR records under keys such as `member/NAME`.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, anyhow, bail};
use data_encoding::HEXLOWER;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};
use rnshook_client::protocol::Codec;
use rnshook_ticket::SecretKey;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::failure::{Result, of_disk};
use crate::hub::lock;

pub(crate) struct Store {
    path: PathBuf,
    /// `None` after an error, from which redb recovers only by being opened again.
    database: Mutex<Option<Database>>,
    _lock: File,
}

/// Writes that happen together or not at all.
#[derive(Default)]
pub(crate) struct Batch(Vec<(String, Option<Vec<u8>>)>);

impl Batch {
    pub(crate) fn put(&mut self, key: String, value: &impl Serialize) -> &mut Self {
        let bytes = Codec::Binary.encode_body(value).expect("plain data always encodes");
        self.0.push((key, Some(bytes)));
        self
    }

    pub(crate) fn delete(&mut self, key: String) -> &mut Self {
        self.0.push((key, None));
        self
    }
}

impl Store {
    /// Opens the folder, or makes it with a new key.
    pub(crate) fn open(folder: &Path) -> anyhow::Result<(Self, SecretKey)> {
        let shown = folder.display();
        let made = fs::DirBuilder::new().recursive(true).mode(0o700).create(folder);
        let handle = made.and_then(|()| File::open(folder));
        let handle = handle.with_context(|| format!("cannot use {shown}"))?;
        match handle.try_lock() {
            Err(TryLockError::WouldBlock) => bail!("another hub is already running on {shown}"),
            locked => locked.with_context(|| format!("cannot use {shown}"))?,
        }
        let path = folder.join("hub.redb");
        match fs::read_to_string(folder.join("format")) {
            Ok(format) if format.trim() == FORMAT => {}
            Ok(_) => bail!("{shown} is damaged, or has a format that needs a newer rnshook-hub"),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                create(folder, &path).with_context(|| format!("cannot write in {shown}"))?;
            }
            Err(error) => bail!("cannot use {shown}: {error}"),
        }
        let key = fs::read_to_string(folder.join("key")).ok();
        let key = key.and_then(|hex| HEXLOWER.decode(hex.trim().as_bytes()).ok()?.try_into().ok());
        let key = key.ok_or_else(|| anyhow!("the file `key` in {shown} is missing or damaged"))?;
        // redb may panic on a file that is not what it wrote.
        let opened = std::panic::catch_unwind(|| builder().open(&path));
        let opened = opened.map_err(|_| anyhow!("it is damaged")).and_then(|own| Ok(own?));
        let database = opened.with_context(|| format!("cannot open {}", path.display()))?;
        let store = Self { path, database: Mutex::new(Some(database)), _lock: handle };
        Ok((store, SecretKey::from_bytes(&key)))
    }

    pub(crate) fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        let value = self.with(|database| {
            let table = database.begin_read()?.open_table(RECORDS)?;
            let value = table.get(key)?;
            Ok(value.map(|bytes| Codec::Binary.decode_body(bytes.value())))
        });
        value?.transpose().map_err(of_disk)
    }

    /// The records whose keys start with `prefix`, each with the rest of its key.
    pub(crate) fn scan<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<(String, T)>> {
        let end = format!("{prefix}{}", char::MAX);
        let records = self.with(|database| {
            let mut records = Vec::new();
            for record in database.begin_read()?.open_table(RECORDS)?.range(prefix..end.as_str())? {
                let (key, bytes) = record?;
                let rest = key.value()[prefix.len()..].to_owned();
                records.push(Codec::Binary.decode_body(bytes.value()).map(|value| (rest, value)));
            }
            Ok(records)
        });
        records?.into_iter().map(|record| record.map_err(of_disk)).collect()
    }

    /// When it returns, the batch is on disk.
    pub(crate) fn commit(&self, batch: &Batch) -> Result<()> {
        if batch.0.is_empty() { Ok(()) } else { self.with(|database| commit(database, batch)) }
    }

    fn with<T>(
        &self,
        work: impl FnOnce(&Database) -> std::result::Result<T, redb::Error>,
    ) -> Result<T> {
        let mut slot = lock(&self.database);
        let database = slot.take().map_or_else(|| builder().open(&self.path), Ok);
        let database = database.map_err(of_disk)?;
        let value = work(&database).map_err(of_disk)?;
        *slot = Some(database);
        Ok(value)
    }
}

/// Replaces a file whole, or not at all. Only its owner can read it.
pub(crate) fn write_file(folder: &Path, name: &str, bytes: &[u8]) -> std::io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(folder.join(name))?;
    File::open(folder)?.sync_all()
}

/// The marker is written last, and nothing that an earlier attempt left is replaced.
fn create(folder: &Path, database: &Path) -> anyhow::Result<()> {
    if !folder.join("key").exists() {
        let key = HEXLOWER.encode(&SecretKey::generate().to_bytes());
        write_file(folder, "key", format!("{key}\n").as_bytes())?;
    }
    if !database.exists() {
        write_file(folder, "hub.new", b"")?;
        commit(&builder().create(folder.join("hub.new"))?, &Batch::default())?;
        fs::rename(folder.join("hub.new"), database)?;
    }
    Ok(write_file(folder, "format", format!("{FORMAT}\n").as_bytes())?)
}

fn commit(database: &Database, batch: &Batch) -> std::result::Result<(), redb::Error> {
    let transaction = database.begin_write()?;
    let mut table = transaction.open_table(RECORDS)?;
    for (key, value) in &batch.0 {
        match value {
            Some(bytes) => drop(table.insert(key.as_str(), bytes.as_slice())?),
            None => drop(table.remove(key.as_str())?),
        }
    }
    drop(table);
    Ok(transaction.commit()?)
}

fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(4 << 20);
    builder
}

const FORMAT: &str = "1";
const RECORDS: TableDefinition<'_, &str, &[u8]> = TableDefinition::new("records");
