//! Identities whose announces are ignored.

use std::collections::BTreeMap;

use rns_core::hash::truncated_hash;

use super::{Address, Pipeline};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Blackhole {
    /// The identity of the node that made the entry.
    pub(crate) source: Address,
    /// In seconds since 1970.
    pub(crate) until: Option<f64>,
    pub(crate) reason: Option<String>,
}

#[derive(Default)]
pub(super) struct Blackholes(BTreeMap<Address, Blackhole>);

impl Blackholes {
    pub(super) fn contains(&self, identity: &Address) -> bool {
        self.0.contains_key(identity)
    }

    pub(super) fn contains_key_of(&self, public_key: &[u8; 64]) -> bool {
        !self.0.is_empty() && self.contains(&truncated_hash(public_key))
    }

    pub(super) fn expire(&mut self, unix: f64) {
        self.0.retain(|_, entry| entry.until.is_none_or(|until| unix < until));
    }
}

impl Pipeline {
    pub(crate) fn blackholes(&self) -> &BTreeMap<Address, Blackhole> {
        &self.tables.blackholes.0
    }

    /// Replaces the list, and drops the paths to those on it.
    pub(crate) fn set_blackholes(&mut self, entries: BTreeMap<Address, Blackhole>) {
        let mut blackholes = Blackholes(entries);
        blackholes.expire(self.tables.now.unix);
        if blackholes.0.keys().any(|identity| !self.tables.blackholes.contains(identity)) {
            self.drop_paths(|path| blackholes.contains_key_of(&path.announce.public_key()));
        }
        self.tables.blackholes = blackholes;
    }
}
