//! What the pipeline has learnt, in the form in which it outlasts a restart.

use std::collections::HashMap;
use std::sync::Arc;

use rns_crypto::sha256::sha256;
use rns_net::{InterfaceId, KnownDestination};

use super::paths::{Nonce, Path, lifetime};
use super::{Address, Announce, Page, Pipeline, tunnels};
use crate::interfaces::Profile;
use crate::time::{MINUTE, Now, Time};

#[derive(Default)]
pub(crate) struct Saved {
    /// Each path, with the hash of its interface's name.
    pub(crate) paths: Vec<([u8; 32], SavedPath)>,
    /// Each path, with the id of its tunnel. The paths of one tunnel are adjacent.
    pub(crate) tunnels: Vec<([u8; 32], SavedPath)>,
    pub(crate) seen_packets: Vec<[u8; 32]>,
    pub(crate) known: HashMap<Address, KnownDestination>,
}

/// Its times are in seconds since 1970.
#[derive(Clone)]
pub(crate) struct SavedPath {
    pub(crate) announce: Arc<Announce>,
    pub(crate) next_hop: Address,
    pub(crate) hops: u8,
    pub(crate) used: f64,
    pub(crate) expires: f64,
    pub(crate) nonces: Vec<Nonce>,
}

/// Saved paths whose interface has not appeared yet, by the hash of its name.
#[derive(Default)]
pub(super) struct Waiting {
    paths: HashMap<[u8; 32], Vec<SavedPath>>,
    until: Time,
}

impl Waiting {
    pub(super) fn expire(&mut self, now: Time) {
        if now > self.until {
            self.paths = HashMap::new();
        }
    }
}

impl Saved {
    /// Adds what [`Pipeline::paths_to_save`] gave.
    pub(crate) fn add_paths(&mut self, paths: Vec<(Arc<Profile>, SavedPath)>) {
        let named =
            |(interface, path): (Arc<Profile>, _)| (sha256(interface.name.as_bytes()), path);
        self.paths.extend(paths.into_iter().map(named));
    }
}

impl SavedPath {
    pub(crate) fn destination(&self) -> Address {
        self.announce.destination
    }

    fn of(path: &Path, used: Time, now: Now) -> Self {
        Self {
            announce: path.announce.clone(),
            next_hop: path.next_hop,
            hops: path.hops,
            used: now.unix_of(used),
            expires: now.unix_of(path.expires),
            nonces: path.nonces.clone(),
        }
    }

    fn revive(self, interface: InterfaceId, now: Now) -> Path {
        // A machine without a clock may start in the past.
        let used = now.time_of(self.used).min(now.time);
        Path {
            announce: self.announce,
            next_hop: self.next_hop,
            hops: self.hops,
            interface,
            learnt: used,
            used,
            expires: now.time_of(self.expires),
            nonces: self.nonces,
            is_unresponsive: false,
        }
    }
}

impl Pipeline {
    /// A number that stays the same while there is nothing new to save.
    pub(crate) fn changes(&self) -> u64 {
        self.tables.paths.changes
    }

    /// A page of the paths to save, each with the profile of its interface.
    pub(crate) fn paths_to_save(
        &self,
        after: Option<Address>,
    ) -> Page<Address, (Arc<Profile>, SavedPath)> {
        self.tables.paths.page(after, |path| {
            let profile = &self.tables.interfaces.get(&path.interface)?.profile;
            let saved = || (profile.clone(), SavedPath::of(path, path.used, self.tables.now));
            profile.has_lasting_name.then(saved)
        })
    }

    pub(crate) fn tunnels_to_save(
        &self,
        after: Option<tunnels::Key>,
    ) -> Page<tunnels::Key, ([u8; 32], SavedPath)> {
        Page::of(&self.tunnels.paths, after, |(tunnel, _), path| {
            Some((*tunnel, SavedPath::of(path, path.learnt, self.tables.now)))
        })
    }

    /// What is to be saved besides [`Self::paths_to_save`] and [`Self::tunnels_to_save`]. The
    /// hashes of seen packets are many, so they are saved only when the node stops.
    pub(crate) fn rest_to_save(&self, is_stopping: bool) -> Saved {
        let tables = &self.tables;
        let waiting = self.saved.paths.iter();
        let waiting =
            waiting.flat_map(|(name, paths)| paths.iter().map(|own| (*name, own.clone())));
        Saved {
            paths: waiting.collect(),
            tunnels: Vec::new(),
            seen_packets: if is_stopping { tables.engine.seen_packets() } else { Vec::new() },
            known: tables.paths.known.iter().map(|(hash, known)| (*hash, known.clone())).collect(),
        }
    }

    /// Loads saved state. Each path is restored when its interface is added. As in Python, only a
    /// transport node restores paths.
    pub(crate) fn restore(&mut self, mut saved: Saved) {
        let now = self.tables.now;
        self.tables.paths.known.extend(saved.known);
        if !self.settings.is_transport {
            return;
        }
        self.tables.engine.restore_seen_packets(saved.seen_packets);
        saved.paths.sort_by(|(_, a), (_, b)| a.used.total_cmp(&b.used));
        for (name, path) in saved.paths {
            self.saved.paths.entry(name).or_default().push(path);
        }
        self.saved.until = now.time + WAIT_FOR_INTERFACE;
        for (tunnel, path) in saved.tunnels {
            let path = path.revive(InterfaceId(0), now);
            self.tunnels.remember(tunnel, &path, self.settings.most_paths);
        }
    }

    pub(super) fn restore_paths_of(&mut self, id: InterfaceId) {
        let now = self.tables.now;
        let interface = self.tables.interfaces.get(&id);
        let profile = interface.map(|interface| interface.profile.clone());
        let Some(profile) = profile.filter(|own| own.has_lasting_name) else { return };
        // The second name is the one under which `rnsd` saves an interface's paths.
        for name in [&profile.name, &profile.python.full] {
            for saved in self.saved.paths.remove(&sha256(name.as_bytes())).unwrap_or_default() {
                let path = saved.revive(id, now);
                if now.time - path.learnt <= lifetime(profile.common.mode)
                    && self.tables.paths.get(&path.announce.destination).is_none()
                    && !self.destinations.contains(&path.announce.destination)
                    && !self.tables.blackholes.contains_key_of(&path.announce.public_key())
                {
                    self.set_path(path);
                }
            }
        }
    }
}

const WAIT_FOR_INTERFACE: f64 = 10.0 * MINUTE;
