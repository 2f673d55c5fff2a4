//! The keys and ratchets that programs on the shared instance find when they start.
//!
//! Python's programs read `storage/known_destinations` and `storage/ratchets`, and leave the writing
//! to the shared instance. They tell it which destinations they use, so that it keeps those longer.

use std::collections::{HashMap, HashSet};
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use data_encoding::HEXLOWER;
use rns_core::hash::truncated_hash;
use rns_core::msgpack::{self, Value};

use super::python::{IntoValue, fields};
use crate::driver::pipeline::{Address, Announce, Pipeline, Saved};
use crate::lock;
use crate::stack::Stack;
use crate::time::{DAY, MINUTE, unix_now};

pub(crate) struct Identities {
    stack: Arc<Stack>,
    /// The entries that are to outlast their paths. All others are read from the path table when
    /// the list is written.
    kept: Mutex<HashMap<Address, Known>>,
    /// Locked while the files are being written.
    written: Mutex<Written>,
}

#[derive(Default)]
struct Written {
    /// When the ratchets were last written, in seconds since 1970.
    at: f64,
    /// A digest of the list's entries, so that an unchanged list is not written again.
    digest: u64,
}

#[derive(Clone, Copy)]
pub(super) enum Usage {
    Used,
    /// It is kept until it is released.
    Retained,
    Released,
}

/// An entry of Python's list. Its times are in seconds since 1970.
#[derive(Clone)]
struct Known {
    heard: f64,
    packet_hash: Value,
    public_key: Vec<u8>,
    app_data: Value,
    /// When a program last used the destination, or [`NEVER`], or [`RETAINED`].
    used: f64,
}

const NEVER: f64 = 0.0;
const RETAINED: f64 = -1.0;

impl Known {
    fn of(announce: &Announce, heard: f64, used: f64) -> Self {
        let has_data = announce.ratchet().is_some() || !announce.app_data().is_empty();
        Self {
            heard,
            packet_hash: Value::Bin(announce.hash.into()),
            public_key: announce.public_key().into(),
            app_data: has_data.then(|| announce.app_data().to_vec()).into_value(),
            used,
        }
    }

    fn read(entry: &Value) -> Option<Self> {
        let [heard, packet_hash, public_key, app_data, rest @ ..] = entry.as_array()? else {
            return None;
        };
        Some(Self {
            heard: heard.as_number()?,
            packet_hash: packet_hash.clone(),
            public_key: public_key.as_bin()?.into(),
            app_data: app_data.clone(),
            used: rest.first().and_then(Value::as_number).unwrap_or(NEVER),
        })
    }

    fn packed(self) -> Vec<u8> {
        let Self { heard, packet_hash, public_key, app_data, used } = self;
        let heard = Value::Float(heard);
        let used = Value::Float(used);
        msgpack::pack(&Value::Array(vec![
            heard,
            packet_hash,
            Value::Bin(public_key),
            app_data,
            used,
        ]))
    }

    /// Whether it stays although its destination has no path.
    fn lasts(&self, now: f64) -> bool {
        self.used == RETAINED || now - self.used < 8.75 * DAY || now - self.heard < 6.0 * MINUTE
    }
}

impl Identities {
    /// It blocks.
    pub(super) fn load(stack: Arc<Stack>, saved: &Saved) -> Self {
        let identities = Self { stack, kept: Mutex::default(), written: Mutex::default() };
        if identities.stack.settings.shared.is_some() {
            let restored = saved.paths.iter().filter(|_| identities.stack.settings.is_transport);
            let restored: HashSet<_> = restored.map(|(_, path)| path.destination()).collect();
            let list = std::fs::read(identities.list()).unwrap_or_default();
            let is_needed = |(destination, known): &(Address, Known)| {
                known.used != NEVER || !restored.contains(destination)
            };
            *lock(&identities.kept) = entries(&list).filter(is_needed).collect();
        }
        identities
    }

    /// Returns whether anything was noted.
    pub(super) async fn note_use(&self, destination: Address, usage: Usage) -> io::Result<bool> {
        let heard = self.stack.driver.ask(move |own| own.heard(&destination)).await?;
        let mut kept = lock(&self.kept);
        if let Some((announce, heard)) = heard {
            kept.entry(destination).or_insert_with(|| Known::of(&announce, heard, NEVER));
        }
        let Some(known) = kept.get_mut(&destination) else { return Ok(false) };
        known.used = match usage {
            Usage::Used if known.used == RETAINED => return Ok(false),
            Usage::Used | Usage::Released => unix_now(),
            Usage::Retained => RETAINED,
        };
        Ok(true)
    }

    /// Retains every destination of an identity, and returns whether it has any.
    pub(super) async fn retain(&self, identity: Address) -> io::Result<bool> {
        let heard = self.stack.driver.list(Pipeline::all_heard).await?;
        let mut kept = lock(&self.kept);
        for (announce, heard) in heard.iter().filter(|(own, _)| own.identity() == identity) {
            kept.insert(announce.destination, Known::of(announce, *heard, RETAINED));
        }
        let own = kept.values_mut().filter(|known| truncated_hash(&known.public_key) == identity);
        Ok(own.map(|known| known.used = RETAINED).count() > 0)
    }

    pub(super) async fn keep_sharing(self: Arc<Self>) {
        loop {
            tokio::time::sleep(Duration::from_secs(5 * 60)).await;
            let identities = self.clone();
            let _ = tokio::task::spawn_blocking(move || identities.share(true)).await;
        }
    }

    /// Writes the files, if the node is a shared instance. It blocks.
    pub(crate) fn share(&self, and_forget: bool) {
        if self.stack.settings.shared.is_some()
            && let Err(error) = self.write(and_forget)
        {
            tracing::warn!("{} cannot be brought up to date: {error}", self.list().display());
        }
    }

    fn write(&self, and_forget: bool) -> io::Result<()> {
        let mut written = lock(&self.written);
        let now = unix_now();
        let heard = self.stack.driver.list_blocking(Pipeline::all_heard)?;
        let mut present: HashSet<_> = heard.iter().map(|(own, _)| own.destination).collect();
        let kept = {
            let mut kept = lock(&self.kept);
            for (announce, heard) in &heard {
                if let Some(known) = kept.get_mut(&announce.destination) {
                    *known = Known::of(announce, *heard, known.used);
                }
            }
            kept.retain(|own, known| !and_forget || known.lasts(now) || present.contains(own));
            kept.clone()
        };
        let others = heard.iter().filter(|(own, _)| !kept.contains_key(&own.destination));
        let others = others.map(|(own, heard)| (own.destination, Known::of(own, *heard, NEVER)));
        let all = || kept.clone().into_iter().chain(others.clone());
        present.extend(kept.keys());

        let digest = all().map(|(own, known)| digest(&own, &known)).fold(0, u64::wrapping_add);
        if digest == written.digest {
            return Ok(());
        }
        self.write_list(present.len(), all())?;
        // The clock may have been set back since.
        let since = if written.at <= now { written.at - MINUTE } else { 0.0 };
        self.write_ratchets(heard.iter().filter(|(_, heard)| *heard >= since), &present)?;
        *written = Written { at: now, digest };
        Ok(())
    }

    fn write_list(
        &self,
        len: usize,
        all: impl Iterator<Item = (Address, Known)>,
    ) -> io::Result<()> {
        let draft = tempfile::NamedTempFile::new_in(&self.stack.storage.python)?;
        let mut file = BufWriter::new(draft.as_file());
        file.write_all(&[LONG_MAP])?;
        file.write_all(&(len as u32).to_be_bytes())?;
        for (destination, known) in all {
            file.write_all(&msgpack::pack(&destination.into_value()))?;
            file.write_all(&known.packed())?;
        }
        file.into_inner()?.sync_all()?;
        publish(draft, self.list())
    }

    fn write_ratchets<'a>(
        &self,
        new: impl Iterator<Item = &'a (Arc<Announce>, f64)>,
        present: &HashSet<Address>,
    ) -> io::Result<()> {
        let folder = self.stack.storage.python.join("ratchets");
        std::fs::create_dir_all(&folder)?;
        for (announce, heard) in new {
            let Some(ratchet) = announce.ratchet() else { continue };
            let path = folder.join(HEXLOWER.encode(&announce.destination));
            let old = std::fs::read(&path).ok().and_then(|own| msgpack::unpack_exact(&own).ok());
            if old.is_none_or(|old| old.map_get("ratchet").and_then(Value::as_bin) != Some(ratchet))
            {
                let entry = Value::Map(fields! { "ratchet": ratchet.to_vec(), "received": *heard });
                let mut draft = tempfile::NamedTempFile::new_in(&self.stack.storage.python)?;
                draft.write_all(&msgpack::pack(&entry))?;
                publish(draft, path)?;
            }
        }
        for file in std::fs::read_dir(&folder)? {
            let file = file?;
            let name = HEXLOWER.decode(file.file_name().as_encoded_bytes()).unwrap_or_default();
            if Address::try_from(name).is_ok_and(|destination| !present.contains(&destination)) {
                std::fs::remove_file(file.path())?;
            }
        }
        Ok(())
    }

    fn list(&self) -> PathBuf {
        self.stack.storage.python.join("known_destinations")
    }
}

/// Moves a draft to `path`, readable by all. Other users' programs need it, and it contains only
/// what was announced in public.
fn publish(draft: tempfile::NamedTempFile, path: PathBuf) -> io::Result<()> {
    use std::os::unix::fs::PermissionsExt;
    draft.as_file().set_permissions(std::fs::Permissions::from_mode(0o644))?;
    draft.persist(path).map(drop).map_err(Into::into)
}

fn digest(destination: &Address, known: &Known) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    let facts = (destination, known.packet_hash.as_bin(), known.used.to_bits());
    BuildHasherDefault::<DefaultHasher>::default().hash_one(facts)
}

/// The list's entries, one at a time, as far as it can be read.
fn entries(list: &[u8]) -> impl Iterator<Item = (Address, Known)> {
    let header = match list.first() {
        Some(0x80..=0x8f) => 1,
        Some(0xde) => 3,
        Some(&LONG_MAP) => 5,
        _ => list.len(),
    };
    let mut rest = list.get(header..).unwrap_or_default();
    let mut next = move || {
        let (value, len) = msgpack::unpack(rest).ok()?;
        rest = rest.get(len..)?;
        Some(value)
    };
    std::iter::from_fn(move || next().zip(next())).filter_map(|(destination, entry)| {
        Some((destination.as_bin()?.try_into().ok()?, Known::read(&entry)?))
    })
}

/// In MessagePack, a map whose length follows in four bytes.
const LONG_MAP: u8 = 0xdf;
