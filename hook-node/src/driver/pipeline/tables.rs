//! What the pipeline knows, and hooks can look up.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use rns_crypto::identity::Identity;
use rns_net::{InterfaceId, LinkManager};
use rnshook_runtime::Name;

use super::blackholes::Blackholes;
use super::engine::Engine;
use super::hooks::HookIdentities;
use super::interfaces::InterfaceState;
use super::links::Link;
use super::path_requests::PathRequests;
use super::path_table::PathTable;
use super::{Address, Destination};
use crate::bans::{Bans, Range};
use crate::interfaces::Role;
use crate::time::{Now, Time};

pub(super) type Interfaces = BTreeMap<InterfaceId, Box<InterfaceState>>;

pub(super) struct Tables {
    pub(super) now: Now,
    pub(super) transport_id: Address,
    pub(super) engine: Engine,
    pub(super) interfaces: Interfaces,
    /// The interfaces that lead to local programs on the shared instance.
    pub(super) programs: Vec<InterfaceId>,
    pub(super) paths: PathTable,
    /// Links through the node, and to and from it.
    pub(super) links: HashMap<Address, Link>,
    pub(super) own_links: LinkManager,
    pub(super) blackholes: Blackholes,
    pub(super) bans: Bans,
    pub(super) requests: PathRequests,
    pub(super) hook_identities: HookIdentities,
    /// The stopped hooks and why they stopped, as of the latest Tick or job.
    pub(super) stopped_hooks: Vec<(Name, &'static str)>,
    /// Peers that have left, and may still have paths.
    pub(super) departed: Vec<InterfaceId>,
    /// When to drop the links of interfaces that have left.
    pub(super) sweep_at: Option<Time>,
}

impl Tables {
    pub(super) fn new(engine: Engine, identity: &Identity, now: Now) -> Self {
        Self {
            now,
            transport_id: *identity.hash(),
            engine,
            interfaces: BTreeMap::new(),
            programs: Vec::new(),
            paths: PathTable::default(),
            links: HashMap::new(),
            own_links: LinkManager::new(),
            blackholes: Blackholes::default(),
            bans: Bans::default(),
            requests: PathRequests::default(),
            hook_identities: HookIdentities::new(identity.get_private_key().unwrap_or([0; 64])),
            stopped_hooks: Vec::new(),
            departed: Vec::new(),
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

    /// The interface's outgoing announces a second, times 1,000.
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

    fn interfaces(&self) -> Vec<u64> {
        let own = self.interfaces.iter().filter(|(_, own)| {
            let profile = &own.profile;
            (profile.parent.is_none() || profile.radio.is_some())
                && profile.name != crate::stack::SHARED_INSTANCE
        });
        own.map(|(id, _)| id.0).collect()
    }

    fn listener_of(&self, id: u64) -> Option<u64> {
        let profile = &self.interface(id)?.profile;
        profile.parent.filter(|_| profile.role != Role::Program).map(|parent| parent.0)
    }

    fn address_of(&self, id: u64) -> Option<SocketAddr> {
        self.interface(id)?.profile.place.as_ref()?.address()
    }

    fn is_peer(&self, id: u64) -> bool {
        self.interface(id).is_some_and(|own| own.profile.place.is_some())
    }

    fn count_peers(&self, address: IpAddr, bits: u8) -> usize {
        let range = Range::around(address, bits);
        self.places().filter(|(_, place)| place.is_in(&range)).count()
    }

    fn is_banned(&self, address: IpAddr) -> bool {
        self.bans.covers(address)
    }

    fn reading(&self, id: u64, name: &str) -> Option<f64> {
        let interface =
            self.interface(id).filter(|own| own.profile.radio.is_some() && own.is_up())?;
        interface.readings.as_ref()?.named().find(|(own, _)| *own == name).map(|(_, figure)| figure)
    }

    fn airtime(&self, id: u64, len: usize) -> Option<Duration> {
        let profile = &self.interface(id)?.profile;
        let len = len + profile.access.as_ref().map_or(0, |access| access.size);
        let of_radio = profile.radio.as_ref().map(|radio| radio.airtime(len));
        Duration::try_from_secs_f64(of_radio.unwrap_or(8.0 * len as f64 / profile.bitrate)).ok()
    }

    fn is_path_wanted(&self, destination: &Address) -> bool {
        self.requests.is_unanswered(destination)
    }

    fn recall(&self, destination: &Address) -> Option<[u8; 64]> {
        let announced = self.paths.get(destination).map(|path| path.announce.public_key());
        announced.or_else(|| self.paths.known.peek(destination).map(|known| known.public_key))
    }

    fn own_destination(&self, hook: &str, name: &str) -> Option<Address> {
        Some(Destination::hash_of(name, self.hook_identities.of(hook).hash()))
    }

    fn troubles(&self) -> String {
        self.list_troubles()
    }
}
