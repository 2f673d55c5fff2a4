//! What hooks can look up: the driver's engine, and what we track beside it.

use std::collections::BTreeMap;

use hashlink::LruCache;
use rns_hooks::EngineAccess;
use rnshook_runtime::Engine;

pub(super) struct Tables {
    pub(super) interfaces: BTreeMap<u64, Interface>,
    /// The engine tells only of the node's own links, not of those through it.
    pub(super) links: LruCache<[u8; 16], Link>,
}

impl Default for Tables {
    fn default() -> Self {
        Self { interfaces: BTreeMap::new(), links: LruCache::new(MAX_LINKS) }
    }
}

pub(super) struct Interface {
    pub(super) name: String,
    pub(super) online: bool,
    pub(super) mtu: usize,
    pub(super) bitrate: Option<u64>,
}

impl Interface {
    /// Whether it leads to a program on the shared instance.
    pub(super) fn is_local(&self) -> bool {
        self.name.starts_with("LocalInterface")
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Link {
    pub(super) state: LinkState,
    pub(super) interface: u64,
    pub(super) destination: Option<[u8; 16]>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum LinkState {
    #[default]
    Pending = 0,
    Active = 2,
    Closed = 4,
}

pub(super) struct View<'a> {
    pub(super) engine: &'a dyn EngineAccess,
    pub(super) tables: &'a Tables,
}

impl Engine for View<'_> {
    fn has_path(&self, destination: &[u8; 16]) -> bool {
        self.engine.has_path(destination)
    }

    fn hops_to(&self, destination: &[u8; 16]) -> Option<u8> {
        self.engine.hops_to(destination)
    }

    fn next_hop(&self, destination: &[u8; 16]) -> Option<[u8; 16]> {
        self.engine.next_hop(destination)
    }

    fn is_blackholed(&self, identity: &[u8; 16]) -> bool {
        self.engine.is_blackholed(identity)
    }

    fn transport_identity(&self) -> Option<[u8; 16]> {
        self.engine.identity_hash()
    }

    fn interface_name(&self, id: u64) -> Option<&str> {
        self.tables.interfaces.get(&id).map(|interface| interface.name.as_str())
    }

    fn find_interface(&self, name: &str) -> Option<u64> {
        let mut online = self.tables.interfaces.iter().filter(|(_, interface)| interface.online);
        online.find(|(_, interface)| interface.name == name).map(|(id, _)| *id)
    }

    fn interface_mode(&self, id: u64) -> Option<u8> {
        self.engine.interface_mode(id)
    }

    fn interface_bitrate(&self, id: u64) -> Option<u64> {
        self.tables.interfaces.get(&id)?.bitrate
    }

    fn interface_mtu(&self, id: u64) -> Option<usize> {
        self.tables
            .interfaces
            .get(&id)
            .filter(|interface| interface.online)
            .map(|interface| interface.mtu)
    }

    fn announce_rate(&self, id: u64) -> Option<i32> {
        self.engine.announce_rate(id)
    }

    fn link_state(&self, link: &[u8; 16]) -> Option<u8> {
        self.engine
            .link_state(link)
            .or_else(|| self.tables.links.peek(link).map(|link| link.state as u8))
    }
}

const MAX_LINKS: usize = 8192;
