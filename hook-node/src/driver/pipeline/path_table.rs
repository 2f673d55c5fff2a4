//! The table of paths. Routine upkeep never scans the whole table at once.

use std::collections::{BTreeMap, BTreeSet};

use hashlink::LruCache;
use rns_net::{InterfaceId, KnownDestination};

use super::paths::Path;
use super::{Address, Page};

pub(super) struct PathTable {
    /// Each path, with its key in `by_age`. A hash table would stall the driver each time it
    /// doubled.
    paths: BTreeMap<Address, (Path, u64)>,
    by_age: BTreeMap<u64, Address>,
    by_interface: BTreeSet<(InterfaceId, Address)>,
    /// Public keys that did not come with a path: they were loaded from storage or given by a hook.
    pub(super) known: LruCache<Address, KnownDestination>,
    /// How many paths were dropped to make room for newer ones.
    pub(super) evicted: u64,
    /// It rises whenever there is something new to save.
    pub(super) changes: u64,
}

impl Default for PathTable {
    fn default() -> Self {
        Self {
            paths: BTreeMap::new(),
            by_age: BTreeMap::new(),
            by_interface: BTreeSet::new(),
            known: LruCache::new(MOST_KNOWN),
            evicted: 0,
            changes: 0,
        }
    }
}

impl PathTable {
    pub(super) fn get(&self, destination: &Address) -> Option<&Path> {
        self.paths.get(destination).map(|(path, _)| path)
    }

    /// The caller must not change the path's interface, because `by_interface` indexes it.
    pub(super) fn get_mut(&mut self, destination: &Address) -> Option<&mut Path> {
        let (path, _) = self.paths.get_mut(destination)?;
        self.changes += 1;
        Some(path)
    }

    pub(super) fn len(&self) -> usize {
        self.paths.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&Address, &Path)> {
        self.paths.iter().map(|(destination, (path, _))| (destination, path))
    }

    pub(super) fn page<T>(
        &self,
        after: Option<Address>,
        mut pick: impl FnMut(&Path) -> Option<T>,
    ) -> Page<Address, T> {
        Page::of(&self.paths, after, |_, (path, _)| pick(path))
    }

    /// The destination that was announced longest ago.
    pub(super) fn oldest(&self) -> Option<Address> {
        self.by_age.values().next().copied()
    }

    pub(super) fn behind(&self, interface: InterfaceId) -> impl Iterator<Item = Address> {
        let all = (interface, [0; 16])..=(interface, [0xff; 16]);
        self.by_interface.range(all).map(|(_, destination)| *destination)
    }

    pub(super) fn insert(&mut self, path: Path) {
        let destination = path.announce.destination;
        self.remove(&destination);
        self.changes += 1;
        self.by_age.insert(self.changes, destination);
        self.by_interface.insert((path.interface, destination));
        self.paths.insert(destination, (path, self.changes));
    }

    /// Returns whether there was one.
    pub(super) fn remove(&mut self, destination: &Address) -> bool {
        let Some((path, age)) = self.paths.remove(destination) else { return false };
        self.changes += 1;
        self.by_age.remove(&age);
        self.by_interface.remove(&(path.interface, *destination));
        true
    }

    pub(super) fn mark_unresponsive(&mut self, destination: &Address) {
        if let Some(path) = self.get_mut(destination) {
            path.is_unresponsive = true;
        }
    }
}

const MOST_KNOWN: usize = 8192;
