//! What the pipeline knows, and hooks can look up.

use std::collections::{BTreeMap, HashMap};

use rns_net::{InterfaceId, LinkManager};

use super::Address;
use super::blackholes::Blackholes;
use super::engine::Engine;
use super::interfaces::InterfaceState;
use super::links::Link;
use super::paths::Paths;
use crate::interfaces::Role;
use crate::time::{Now, Time};

pub(super) struct Tables {
    pub(super) now: Now,
    pub(super) transport_id: Address,
    pub(super) engine: Engine,
    pub(super) interfaces: BTreeMap<InterfaceId, Box<InterfaceState>>,
    /// Those of them that lead to programs on the shared instance.
    pub(super) programs: Vec<InterfaceId>,
    pub(super) paths: Paths,
    /// Links through the node, and to and from it.
    pub(super) links: HashMap<Address, Link>,
    pub(super) own_links: LinkManager,
    pub(super) blackholes: Blackholes,
    /// When to drop the paths and links of interfaces that have left.
    pub(super) sweep_at: Option<Time>,
}

impl Tables {
    pub(super) fn new(engine: Engine, transport_id: Address, now: Now) -> Self {
        Self {
            now,
            transport_id,
            engine,
            interfaces: BTreeMap::new(),
            programs: Vec::new(),
            paths: Paths::default(),
            links: HashMap::new(),
            own_links: LinkManager::new(),
            blackholes: Blackholes::default(),
            sweep_at: None,
        }
    }

    pub(super) fn is_program(&self, id: InterfaceId) -> bool {
        self.programs.contains(&id)
    }

    /// The hops that a packet has come, given those on the wire. The shared instance is no hop.
    pub(super) fn hops_from(&self, id: InterfaceId, on_the_wire: u8) -> u8 {
        let role = self.interfaces.get(&id).map(|interface| interface.profile.role);
        on_the_wire + u8::from(!matches!(role, Some(Role::Program | Role::SharedInstance)))
    }

    /// The interfaces that a packet can leave on, and that `wanted` picks.
    pub(super) fn senders(
        &self,
        wanted: impl Fn(InterfaceId, &InterfaceState) -> bool,
    ) -> Vec<InterfaceId> {
        let picked = self.interfaces.iter().filter(|(id, own)| own.can_send() && wanted(**id, own));
        picked.map(|(id, _)| *id).collect()
    }

    fn interface(&self, id: u64) -> Option<&InterfaceState> {
        self.interfaces.get(&InterfaceId(id)).map(Box::as_ref)
    }
}

impl rnshook_runtime::Engine for Tables {
    fn hops_to(&self, destination: &Address) -> Option<u8> {
        self.paths.get(destination).map(|path| path.hops)
    }

    fn next_hop(&self, destination: &Address) -> Option<Address> {
        self.paths.get(destination).map(|path| path.next_hop)
    }

    fn is_blackholed(&self, identity: &Address) -> bool {
        self.blackholes.contains(identity)
    }

    fn transport_identity(&self) -> Option<Address> {
        Some(self.transport_id)
    }

    fn interface_name(&self, id: u64) -> Option<&str> {
        self.interface(id).map(|interface| interface.profile.name.as_str())
    }

    fn find_interface(&self, name: &str) -> Option<u64> {
        let mut usable = self.interfaces.iter().filter(|(_, own)| own.carries_packets());
        usable.find(|(_, interface)| interface.profile.name == name).map(|(id, _)| id.0)
    }

    fn interface_mode(&self, id: u64) -> Option<u8> {
        self.interface(id).map(|interface| interface.profile.common.mode as u8)
    }

    fn interface_bitrate(&self, id: u64) -> Option<u64> {
        self.interface(id).map(|interface| interface.profile.bitrate as u64)
    }

    fn interface_mtu(&self, id: u64) -> Option<usize> {
        self.interface(id).filter(|own| own.carries_packets()).map(|own| own.profile.mtu)
    }

    /// In thousandths a second.
    fn announce_rate(&self, id: u64) -> Option<i32> {
        self.interface(id).map(|own| (own.announces_out.rate(self.now.time) * 1000.0) as i32)
    }

    fn link_state(&self, link: &Address) -> Option<u8> {
        use rns_core::link::LinkState::{Active, Closed, Handshake, Pending, Stale};
        let own = self.own_links.link_state(link).map(|state| match state {
            Pending => 0,
            Handshake => 1,
            Active => 2,
            Stale => 3,
            Closed => 4,
        });
        own.or_else(|| self.links.get(link).map(|link| link.state as u8))
    }
}
