//! The node's identities, and what it has learnt of the mesh, on disk.
//!
//! Paths are kept under the state folder, in the layout that Python gives them, but with all their
//! announces in one file. Python's own paths are only read, so that `rnsd` can take its folder
//! back.

use std::collections::{HashMap, HashSet};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rns_core::packet::RawPacket;
use rns_core::transport::persistence::{PersistedPath, PersistedTunnel, TransportStateSnapshot};
use rns_crypto::OsRng;
use rns_crypto::identity::Identity;
use rns_net::announce_cache::AnnounceCache;
use rns_net::storage as format;

use crate::Config;
use crate::driver::pipeline::{Announce, Saved, SavedPath};
use crate::time::HOUR;

#[derive(Clone)]
pub(crate) struct Storage {
    /// Python's `storage`.
    pub(crate) python: PathBuf,
    /// Our tables.
    pub(crate) own: PathBuf,
    /// A file for each announce that a hook wants cached. Format 1 kept all announces there.
    announces: PathBuf,
}

impl Storage {
    pub(crate) fn of(folder: &Path) -> Self {
        let own = Config::state_folder(folder).join("reticulum");
        Self {
            python: folder.join("storage"),
            announces: own.join("cache/announces"),
            own: own.join("storage"),
        }
    }

    /// Reads the transport identity from the file that Python uses too, making it if there is none.
    pub(crate) fn transport_identity(&self) -> io::Result<Identity> {
        // rns-rs keeps it elsewhere.
        let of_rns_rs = || format::load_identity(&self.python.join("identities/identity")).ok();
        identity_at(&self.python.join("transport_identity"), of_rns_rs)
    }

    /// Loads the saved tables. All of it can be learnt again, so what cannot be read is left out
    /// with a warning.
    pub(crate) fn load(&self) -> Saved {
        let saved_at = |folder: &Path| folder.join("destination_table").metadata()?.modified();
        let (tables, announces) = match saved_at(&self.python).ok() > saved_at(&self.own).ok() {
            true => (&self.python, self.python.join("cache/announces")),
            false => (&self.own, self.announces.clone()),
        };
        let snapshot = format::load_transport_state(tables).unwrap_or_else(|error| {
            tracing::warn!("the paths in {} cannot be read: {error}", tables.display());
            TransportStateSnapshot::default()
        });
        let files = [ANNOUNCES, NEW_ANNOUNCES].map(|name| read_announces(&tables.join(name)));
        let singly = AnnounceCache::new(announces);
        let revive = |path: PersistedPath| {
            let alone = || parse(singly.get(&path.packet_hash).ok()??.0);
            let in_file = files.iter().find_map(|file| file.get(&path.packet_hash).cloned());
            let announce = in_file.or_else(alone)?;
            revive(path, announce)
        };
        let tunnel = |PersistedTunnel { tunnel_id, paths, .. }| {
            paths.into_iter().filter_map(revive).map(move |path| (tunnel_id, path))
        };
        let path = |path: PersistedPath| path.interface_hash.zip(revive(path));
        let known = self.own.join("known_destinations");
        Saved {
            paths: snapshot.paths.into_iter().filter_map(path).collect(),
            tunnels: snapshot.tunnels.into_iter().flat_map(tunnel).collect(),
            seen_packets: snapshot.packet_hashes,
            known: format::load_known_destinations(&known).unwrap_or_else(|error| {
                if error.kind() != io::ErrorKind::NotFound {
                    tracing::warn!("{} cannot be read: {error}", known.display());
                }
                Default::default()
            }),
        }
    }

    pub(crate) fn save(&self, saved: Saved) -> io::Result<()> {
        // Until the new tables are written, the old ones need the old announces.
        write_whole(&self.own.join(NEW_ANNOUNCES), &pack_announces(&saved))?;
        let tunnel = |paths: &[([u8; 32], SavedPath)]| PersistedTunnel {
            tunnel_id: paths[0].0,
            interface_hash: None,
            expires: paths.iter().map(|(_, path)| path.used).fold(0.0, f64::max) + 8.0 * HOUR,
            paths: paths.iter().map(|(_, path)| persisted(None, path.clone())).collect(),
        };
        let snapshot = TransportStateSnapshot {
            packet_hashes: saved.seen_packets,
            paths: saved
                .paths
                .into_iter()
                .map(|(name, path)| persisted(Some(name), path))
                .collect(),
            tunnels: saved.tunnels.chunk_by(|a, b| a.0 == b.0).map(tunnel).collect(),
        };
        format::save_transport_state(&snapshot, &self.own, false)?;
        std::fs::rename(self.own.join(NEW_ANNOUNCES), self.own.join(ANNOUNCES))?;
        format::save_known_destinations(&saved.known, &self.own.join("known_destinations"))?;
        self.empty_cache()
    }

    /// Deletes the cached announces. Call it only once the tables have been saved.
    pub(crate) fn empty_cache(&self) -> io::Result<()> {
        match std::fs::remove_dir_all(&self.announces) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed,
        }
    }

    /// Keeps an announce until the tables are next saved.
    pub(crate) fn cache(&self, announce: &Announce) -> io::Result<()> {
        std::fs::create_dir_all(&self.announces)?;
        AnnounceCache::new(self.announces.clone()).store(&announce.hash, &announce.packet, None)
    }
}

/// Reads the identity at `path`. If there is no file, first writes the identity that `earlier`
/// finds, or else a new one.
pub(crate) fn identity_at(
    path: &Path,
    earlier: impl Fn() -> Option<Identity>,
) -> io::Result<Identity> {
    let failed =
        |verb, error| io::Error::other(format!("cannot {verb} {}: {error}", path.display()));
    if !path.exists() {
        let key = earlier().unwrap_or_else(|| Identity::new(&mut OsRng)).get_private_key();
        let key = key.ok_or_else(|| io::Error::other("the identity has no private key"))?;
        let written = draft(path, &key).and_then(|file| Ok(file.persist_noclobber(path)?));
        // Another program may have made one meanwhile.
        if let (Err(error), false) = (written, path.exists()) {
            return Err(failed("write", error));
        }
    }
    format::load_identity(path).map_err(|error| failed("read", error))
}

/// Replaces a file all at once, with one that only its owner can read.
pub(crate) fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    draft(path, bytes)?.persist(path).map(drop).map_err(Into::into)
}

fn draft(path: &Path, bytes: &[u8]) -> io::Result<tempfile::NamedTempFile> {
    let folder = path.parent().unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    Ok(file)
}

/// Packs the paths' announces, each as its length in two bytes, big-endian, and then the packet.
fn pack_announces(saved: &Saved) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut packed = HashSet::new();
    for (_, SavedPath { announce, .. }) in saved.paths.iter().chain(&saved.tunnels) {
        if packed.insert(&announce.hash) {
            bytes.extend((announce.packet.len() as u16).to_be_bytes());
            bytes.extend_from_slice(&announce.packet);
        }
    }
    bytes
}

/// Reads the announces, by their hashes. A damaged one is harmless, as no path names its hash.
fn read_announces(file: &Path) -> HashMap<[u8; 32], Arc<Announce>> {
    let bytes = std::fs::read(file).unwrap_or_else(|error| {
        if error.kind() != io::ErrorKind::NotFound {
            tracing::warn!("{} cannot be read: {error}", file.display());
        }
        Vec::new()
    });
    let mut announces = HashMap::new();
    let mut rest = &bytes[..];
    while let Some((len, after)) = rest.split_first_chunk()
        && let Some((packet, after)) = after.split_at_checked(u16::from_be_bytes(*len).into())
    {
        announces.extend(parse(packet.into()).map(|announce| (announce.hash, announce)));
        rest = after;
    }
    announces
}

fn parse(packet: Vec<u8>) -> Option<Arc<Announce>> {
    Announce::new(RawPacket::unpack_owned(packet).ok()?).map(Arc::new)
}

fn revive(path: PersistedPath, announce: Arc<Announce>) -> Option<SavedPath> {
    (announce.hash == path.packet_hash).then_some(SavedPath {
        announce,
        next_hop: path.received_from,
        hops: path.hops,
        used: path.timestamp,
        expires: path.expires,
        nonces: path.random_blobs,
    })
}

fn persisted(interface_hash: Option<[u8; 32]>, path: SavedPath) -> PersistedPath {
    PersistedPath {
        destination_hash: path.destination(),
        timestamp: path.used,
        received_from: path.next_hop,
        hops: path.hops,
        expires: path.expires,
        packet_hash: path.announce.hash,
        random_blobs: path.nonces,
        interface_hash,
    }
}

const ANNOUNCES: &str = "announces";
const NEW_ANNOUNCES: &str = "announces.new";
