//! The state folder, and its one table of JSON records under keys such as `hook/NAME`.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use data_encoding::HEXLOWER;
use redb::backends::InMemoryBackend;
use redb::{
    Database, DatabaseError, ReadableDatabase, ReadableTable, StorageBackend, TableDefinition,
};
use rnshook_ticket::SecretKey;
use serde::de::DeserializeOwned;

use super::batch::Change;
use super::reserve::{self, Reserve};
use super::{Batch, StateError, lock};
use crate::failure::{Result, failed};

pub(crate) struct Store {
    folder: PathBuf,
    /// `None` after an IO error, from which redb recovers only by being opened again.
    database: Mutex<Option<Opened>>,
    /// `None` only while the store is being opened. Its lock is taken before the database's.
    reserve: Mutex<Option<Reserve>>,
    _lock: File,
}

struct Opened {
    database: Database,
    /// Whether this is a copy in memory, which serves only reads.
    is_copy: bool,
}

impl Store {
    /// Opens the folder, or makes it with a new key.
    pub(crate) fn open(folder: &Path) -> std::result::Result<(Self, SecretKey), StateError> {
        let io = |error| StateError::Io(folder.into(), error);
        let damaged = |reason: String| StateError::Damaged { folder: folder.into(), reason };
        fs::create_dir_all(folder).map_err(io)?;
        let handle = File::open(folder).map_err(io)?;
        handle.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StateError::InUse(folder.into()),
            TryLockError::Error(error) => io(error),
        })?;
        if handle.metadata().map_err(io)?.permissions().mode() & 0o777 != 0o700 {
            handle.set_permissions(fs::Permissions::from_mode(0o700)).map_err(io)?;
        }

        // The marker is written last, so a folder that has it has had a database.
        let marker = folder.join("format");
        let path = folder.join(DATABASE);
        match fs::read(&marker).map(|text| String::from_utf8_lossy(&text).trim().parse::<u32>()) {
            Ok(Ok(1..=FORMAT)) if path.exists() => {}
            Ok(Ok(1..=FORMAT)) => return Err(damaged(format!("{DATABASE} is missing"))),
            Ok(Ok(found)) if found > FORMAT => {
                return Err(StateError::Newer { folder: folder.into(), found });
            }
            Ok(_) => return Err(damaged("the file `format` holds no version".into())),
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(io(error)),
            Err(_) => {
                if !path.exists() {
                    if ["modules", "reticulum"].iter().any(|used| folder.join(used).exists()) {
                        return Err(damaged(format!("{DATABASE} is missing")));
                    }
                    create(folder).map_err(|error| io(io::Error::other(error)))?;
                }
                write_file(&marker, &[format!("{FORMAT}\n").as_bytes()]).map_err(io)?;
            }
        }

        // redb may panic on a file that is not what it wrote.
        let database = match std::panic::catch_unwind(|| {
            open_or_copy(builder().set_check_integrity_on_open(true), &path)
        }) {
            Ok(Ok(database)) => database,
            Ok(Err(DatabaseError::Storage(redb::StorageError::Io(error))))
                if error.raw_os_error().is_some() =>
            {
                return Err(io(error));
            }
            Ok(Err(error)) => return Err(damaged(error.to_string())),
            Err(_) => return Err(damaged(format!("{DATABASE} cannot be read"))),
        };
        if database.is_copy {
            tracing::warn!(
                "{} cannot be written, so changes are refused, except those that end something",
                folder.display()
            );
        }
        let database = Mutex::new(Some(database));
        let reserve = Mutex::new(None);
        let store = Self { folder: folder.into(), database, reserve, _lock: handle };
        let taken = store.get(reserve::TAKEN).map_err(|failure| damaged(failure.message))?;
        let reserve = Reserve::open(folder, taken.unwrap_or(0)).map_err(io)?;
        let reserve = reserve.ok_or_else(|| damaged("the file `reserve` cannot be read".into()))?;
        if let Err(error) = store.bring_up_to_date(&reserve) {
            tracing::warn!("no room can be set aside in {}: {error}", folder.display());
        }
        *lock(&store.reserve) = Some(reserve);
        let key: Option<String> =
            store.get(NODE_KEY).map_err(|_| damaged("the node's key cannot be read".into()))?;
        let key = key.and_then(|hex| HEXLOWER.decode(hex.as_bytes()).ok()?.try_into().ok());
        Ok((
            store,
            SecretKey::from_bytes(&key.ok_or_else(|| damaged("the node's key is missing".into()))?),
        ))
    }

    /// Format 2 adds the reserve, and fields that an earlier version would not enforce.
    fn bring_up_to_date(&self, reserve: &Reserve) -> io::Result<()> {
        let marker = self.folder.join("format");
        let text = format!("{FORMAT}\n");
        if fs::read(&marker)? != text.as_bytes() {
            // Overwrite it in place, which works on a full disk.
            let mut file = fs::OpenOptions::new().write(true).open(marker)?;
            file.write_all(text.as_bytes())?;
            file.set_len(text.len() as u64)?;
            file.sync_all()?;
        }
        reserve.set_aside()
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(crate) fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        let reserve = lock(&self.reserve);
        if let Some(reserve) = reserve.as_ref().filter(|reserve| reserve.replaces(key)) {
            let held = reserve.records().find(|(own, _)| *own == key);
            return held.map(|(_, json)| parse(key, json)).transpose();
        }
        let json = self.with(READ, |database| {
            Ok(database
                .begin_read()?
                .open_table(RECORDS)?
                .get(key)?
                .map(|json| json.value().to_vec()))
        })?;
        json.map(|json| parse(key, &json)).transpose()
    }

    /// The records whose keys start with `prefix`, each with the rest of its key.
    pub(crate) fn scan<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<(String, T)>> {
        let reserve = lock(&self.reserve);
        let read = |key: &str, json: &[u8]| Ok((key[prefix.len()..].to_owned(), parse(key, json)?));
        let mut records = self.with(READ, |database| {
            let table = database.begin_read()?.open_table(RECORDS)?;
            let mut records = Vec::new();
            for record in table.range(prefix..end_of(prefix).as_str())? {
                let (key, json) = record?;
                if !reserve.as_ref().is_some_and(|reserve| reserve.replaces(key.value())) {
                    records.push(read(key.value(), json.value()));
                }
            }
            Ok(records)
        })?;
        let held = reserve.iter().flat_map(Reserve::records);
        records
            .extend(held.filter(|(key, _)| key.starts_with(prefix)).map(|own| read(own.0, own.1)));
        records.into_iter().collect()
    }

    pub(crate) fn commit(&self, batch: &mut Batch) -> Result<()> {
        let mut reserve = lock(&self.reserve);
        let earlier = reserve.as_ref().map(Reserve::changes).unwrap_or_default();
        if let Err(failure) = self.with("write", |database| commit(database, &[&earlier, batch])) {
            let reserve = reserve.as_mut().filter(|_| batch.is_urgent);
            batch.is_in_reserve = reserve.is_some_and(|reserve| reserve.write(batch).is_ok());
            return if batch.is_in_reserve { Ok(()) } else { Err(failure) };
        }
        reserve.iter_mut().for_each(Reserve::forget_changes);
        // No checksum covers the bit that says which of redb's last two commits counts. After an
        // extra, empty commit, both of them contain this change.
        if batch.is_vital || !earlier.is_empty() {
            let _ = self.with("write", |database| commit(database, &[]));
        }
        Ok(())
    }

    /// Closes the database, so that the next start need not repair it.
    pub(crate) fn close(&self) {
        lock(&self.database).take();
    }

    fn with<T>(
        &self,
        verb: &str,
        work: impl FnOnce(&Database) -> std::result::Result<T, redb::Error>,
    ) -> Result<T> {
        let mut slot = lock(&self.database);
        let path = self.folder.join(DATABASE);
        let opened = match slot.take() {
            Some(opened) if !opened.is_copy || verb == READ => Ok(opened),
            _ if verb == READ => open_or_copy(&builder(), &path),
            _ => builder().open(path).map(|database| Opened { database, is_copy: false }),
        };
        let result = opened.map_err(redb::Error::from).and_then(|opened| {
            let value = work(&opened.database)?;
            *slot = Some(opened);
            Ok(value)
        });
        result.map_err(|error| {
            failed(format!("the node cannot {verb} its state, so nothing was changed: {error}"))
        })
    }
}

/// Opens the database. That takes a write, so on a full or read-only disk it opens a copy in memory
/// instead.
fn open_or_copy(
    builder: &redb::Builder,
    path: &Path,
) -> std::result::Result<Opened, DatabaseError> {
    use io::ErrorKind::{QuotaExceeded, ReadOnlyFilesystem, StorageFull};
    match builder.open(path) {
        Err(DatabaseError::Storage(redb::StorageError::Io(error)))
            if matches!(error.kind(), QuotaExceeded | ReadOnlyFilesystem | StorageFull) =>
        {
            let bytes = fs::read(path)?;
            let copy = InMemoryBackend::new();
            copy.set_len(bytes.len() as u64)?;
            copy.write(0, &bytes)?;
            Ok(Opened { database: builder.create_with_backend(copy)?, is_copy: true })
        }
        database => Ok(Opened { database: database?, is_copy: false }),
    }
}

/// Replaces a file whole, or not at all. Only its owner can read it.
pub(crate) fn write_file(path: &Path, parts: &[&[u8]]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    parts.iter().try_for_each(|part| file.as_file_mut().write_all(part))?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    File::open(folder)?.sync_all()
}

fn create(folder: &Path) -> std::result::Result<(), redb::Error> {
    let draft = folder.join("state.new");
    File::create(&draft)?.set_permissions(fs::Permissions::from_mode(0o600))?;
    let key = HEXLOWER.encode(&SecretKey::generate().to_bytes());
    commit(&builder().create(&draft)?, &[Batch::default().put(NODE_KEY, &key)])?;
    fs::rename(draft, folder.join(DATABASE))?;
    Ok(File::open(folder)?.sync_all()?)
}

fn commit(database: &Database, batches: &[&Batch]) -> std::result::Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // Without this, damage to the last commit would silently bring back the one before.
    transaction.set_two_phase_commit(true);
    let mut table = transaction.open_table(RECORDS)?;
    for (key, change) in batches.iter().flat_map(|batch| &batch.changes) {
        match change {
            Change::Put(json) => drop(table.insert(key.as_str(), json.as_slice())?),
            Change::Delete => drop(table.remove(key.as_str())?),
            Change::DeleteBelow => {
                table.retain_in(key.as_str()..end_of(key).as_str(), |_, _| false)?
            }
        }
    }
    drop(table);
    Ok(transaction.commit()?)
}

fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(512 << 10);
    builder
}

fn parse<T: DeserializeOwned>(key: &str, json: &[u8]) -> Result<T> {
    serde_json::from_slice(json)
        .map_err(|error| failed(format!("the record `{key}` cannot be read: {error}")))
}

fn end_of(prefix: &str) -> String {
    format!("{prefix}{}", char::MAX)
}

const READ: &str = "read";
const FORMAT: u32 = 2;
const DATABASE: &str = "state.redb";
const NODE_KEY: &str = "node/key";
const RECORDS: TableDefinition<'_, &str, &[u8]> = TableDefinition::new("records");
