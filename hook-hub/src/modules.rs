//! Encrypted modules, a file each. A file's date is when an admin last asked for it to be kept.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use data_encoding::HEXLOWER;
use rnshook_client::hub::ops::{self, Member, ModuleHeld, ModulePiece};
use rnshook_client::hub::{Letter, ModuleKey};
use rnshook_client::protocol::{Code, Failure};
use rnshook_ticket::SecretKey;

use crate::failure::{Result, of_disk, refuse};
use crate::handlers::{Caller, not_a_member};
use crate::hub::{Hub, lock, now};
use crate::registry::Seat;
use crate::store::write_file;

pub(crate) struct Modules {
    folder: PathBuf,
    bytes: AtomicU64,
}

impl Modules {
    pub(crate) fn open(folder: &Path) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let modules = Self { folder: folder.into(), bytes: AtomicU64::new(0) };
        modules.tidy().map(|()| modules)
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }

    /// Removes those that are old or half written, and counts the rest.
    pub(crate) fn tidy(&self) -> io::Result<()> {
        let mut bytes = 0;
        for file in fs::read_dir(&self.folder)? {
            let file = file?;
            let about = file.metadata()?;
            let is_old = about.modified()?.elapsed().is_ok_and(|age| age > KEPT_FOR);
            if is_old || file.file_name().as_encoded_bytes().starts_with(b".tmp") {
                fs::remove_file(file.path())?;
            } else {
                bytes += about.len();
            }
        }
        self.bytes.store(bytes, Ordering::Relaxed);
        Ok(())
    }

    fn file(&self, id: &str) -> Result<File> {
        File::open(self.folder.join(id)).map_err(|error| match error.kind() {
            ErrorKind::NotFound => {
                Failure::new(Code::UnknownModule, "the hub holds no such module")
            }
            _ => of_disk(error),
        })
    }
}

impl Hub {
    pub(crate) fn put_module(&self, input: ops::ModulePut) -> Result<ModuleHeld> {
        parse_id(&input.id)?;
        let len = input.sealed.len() as u64;
        let _turn = lock(&self.changing);
        let old = self.modules.file(&input.id);
        if len == 0 {
            old?.set_modified(SystemTime::now()).map_err(of_disk)?;
        } else if len > ModuleKey::MAX_LEN {
            return refuse(Code::Invalid, "a module has at most 8 MiB");
        } else if self.free_space()
            + old.ok().and_then(|own| own.metadata().ok()).map_or(0, |own| own.len())
            < len
        {
            return refuse(
                Code::Busy,
                "the hub has no room left; its operator can raise `--space`",
            );
        } else {
            let written = write_file(&self.modules.folder, &input.id, &input.sealed);
            written.and_then(|()| self.modules.tidy()).map_err(of_disk)?;
            tracing::info!("the module {:.16} was stored, with {len} bytes", input.id);
        }
        Ok(make!(ModuleHeld { until: now() + KEPT_FOR.as_secs() }))
    }

    pub(crate) fn get_module(&self, caller: Caller, input: ops::ModuleGet) -> Result<ModulePiece> {
        parse_id(&input.id)?;
        lock(&self.registry).seat_of(&caller.key).ok_or_else(not_a_member)?;
        let mut file = self.modules.file(&input.id)?;
        let size = file.metadata().map_err(of_disk)?.len();
        let mut bytes = Vec::new();
        file.seek(SeekFrom::Start(input.offset.min(size))).map_err(of_disk)?;
        file.take(ModuleKey::PIECE as u64).read_to_end(&mut bytes).map_err(of_disk)?;
        tracing::debug!("{} bytes from {} of a module were sent", bytes.len(), input.offset);
        Ok(make!(ModulePiece { size, bytes: bytes.into() }))
    }

    /// Up to four connected members of the same admin that hold the module. The choice is random,
    /// so that no one member serves all.
    pub(crate) fn module_holders(
        &self,
        caller: Caller,
        input: ops::ModuleHolders,
    ) -> Result<Vec<Member>> {
        let id = parse_id(&input.id)?;
        let registry = lock(&self.registry);
        let own = registry.seat_of(&caller.key).ok_or_else(not_a_member)?;
        let is_holder = |seat: &&Seat| {
            let is_fellow = seat.offer.admin == own.offer.admin && seat.node != own.node;
            is_fellow && seat.session.is_some() && seat.holds_module(&id)
        };
        let mut holders: Vec<_> = registry.seats().filter(is_holder).collect();
        let [high, low, ..] = SecretKey::generate().to_bytes();
        let start = usize::from(u16::from_be_bytes([high, low])) % holders.len().max(1);
        holders.rotate_left(start);
        Ok(holders.into_iter().take(4).map(Seat::describe).collect())
    }
}

/// An id that passes is safe as a file's name.
fn parse_id(id: &str) -> Result<Vec<u8>> {
    match HEXLOWER.decode(id.as_bytes()) {
        Ok(bytes) if bytes.len() == 32 => Ok(bytes),
        _ => refuse(Code::Invalid, "a module's id is 64 hexadecimal digits"),
    }
}

/// Longer than any letter that names the module.
const KEPT_FOR: Duration = Duration::from_secs(Letter::MAX_LIFE.as_secs() + 24 * 60 * 60);
