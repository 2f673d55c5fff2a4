//! The way to each known destination, and the announce that told of it.

use std::collections::BTreeSet;
use std::sync::Arc;

use hashlink::{LinkedHashMap, LruCache};
use rns_core::packet::RawPacket;
use rns_core::transport::pathfinder::timebase_from_random_blob;
use rns_net::{InterfaceId, KnownDestination};
use rnshook_runtime::abi::{Header, PacketType};

use super::{Address, Pipeline};
use crate::config::Mode;
use crate::time::{DAY, HOUR, Time};

/// An announce as it arrived.
pub(crate) struct Announce {
    pub(crate) packet: Box<[u8]>,
    pub(crate) hash: [u8; 32],
    pub(crate) destination: Address,
    /// The transport node that passed it on, or else the destination itself.
    pub(super) sender: Address,
    /// Five random bytes, and then the second in which it was made.
    pub(super) nonce: Nonce,
    payload_start: usize,
}

pub(super) type Nonce = [u8; 10];

impl Announce {
    /// `None` if the packet is no announce, or too short for one. Its signature is not looked at.
    pub(crate) fn new(packet: RawPacket) -> Option<Self> {
        let header = Header::parse(&packet.raw)?;
        let is_announce = header.packet_type() == PacketType::Announce;
        Some(Self {
            hash: packet.packet_hash,
            destination: packet.destination_hash,
            sender: packet.transport_id.unwrap_or(packet.destination_hash),
            nonce: *header.payload.get(74..).filter(|_| is_announce)?.first_chunk()?,
            payload_start: packet.raw.len() - header.payload.len(),
            packet: packet.raw.into(),
        })
    }

    pub(super) fn wire_hops(&self) -> u8 {
        self.packet[1]
    }

    pub(super) fn is_path_response(&self) -> bool {
        self.packet[self.payload_start - 1] == PATH_RESPONSE
    }

    pub(super) fn has_ratchet(&self) -> bool {
        self.packet[0] & HAS_RATCHET != 0
    }

    pub(super) fn payload(&self) -> &[u8] {
        &self.packet[self.payload_start..]
    }

    pub(crate) fn public_key(&self) -> [u8; 64] {
        std::array::from_fn(|index| self.payload()[index])
    }

    pub(crate) fn identity(&self) -> Address {
        rns_core::hash::truncated_hash(&self.public_key())
    }

    pub(crate) fn ratchet(&self) -> Option<&[u8]> {
        self.payload().get(84..116).filter(|_| self.has_ratchet())
    }

    pub(super) fn name_hash(&self) -> &[u8] {
        &self.payload()[64..74]
    }

    /// What follows the key, the name, the nonce, any ratchet and the signature.
    pub(crate) fn app_data(&self) -> &[u8] {
        self.payload().get(if self.has_ratchet() { 180 } else { 148 }..).unwrap_or_default()
    }

    /// By its maker's clock, which may be wrong.
    pub(super) fn made(&self) -> u64 {
        timebase_from_random_blob(&self.nonce)
    }

    /// The packet with which the node `via` passes it on.
    pub(super) fn passed_on(&self, via: &Address, hops: u8, as_response: bool) -> Arc<[u8]> {
        let flags = IN_TRANSPORT | self.packet[0] & (HAS_RATCHET | 0x0f);
        let context = if as_response { PATH_RESPONSE } else { 0 };
        [&[flags, hops][..], via, &self.destination, &[context], self.payload()].concat().into()
    }
}

#[derive(Clone)]
pub(super) struct Path {
    pub(super) announce: Arc<Announce>,
    pub(super) next_hop: Address,
    pub(super) hops: u8,
    pub(super) interface: InterfaceId,
    pub(super) learnt: Time,
    /// After this, any new announce replaces it. It lasts longer while it is in use.
    pub(super) expires: Time,
    /// Of the destination's latest announces, so that none can be replayed.
    pub(super) nonces: Vec<Nonce>,
    /// Whether a link along it has failed to come up.
    pub(super) is_unresponsive: bool,
}

impl Path {
    /// When the newest of its announces was made.
    pub(super) fn made(&self) -> u64 {
        self.nonces.iter().map(timebase_from_random_blob).max().unwrap_or(0)
    }
}

pub(super) struct Paths {
    /// The one that was announced longest ago is first.
    table: LinkedHashMap<Address, Path>,
    /// Keys that no path tells of: those that were stored, or that a hook gave.
    pub(super) known: LruCache<Address, KnownDestination>,
    /// How many gave way to newer ones for lack of room.
    pub(super) evicted: u64,
}

impl Default for Paths {
    fn default() -> Self {
        Self { table: LinkedHashMap::new(), known: LruCache::new(MOST_KNOWN), evicted: 0 }
    }
}

impl Paths {
    pub(super) fn get(&self, destination: &Address) -> Option<&Path> {
        self.table.get(destination)
    }

    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&Address, &Path)> {
        self.table.iter()
    }

    pub(super) fn mark_unresponsive(&mut self, destination: &Address) {
        if let Some(path) = self.table.get_mut(destination) {
            path.is_unresponsive = true;
        }
    }
}

impl Pipeline {
    pub(super) fn set_path(&mut self, path: Path, used: Time) {
        let (tables, destination) = (&mut self.tables, path.announce.destination);
        tables.engine.set_path(destination, &path, used);
        tables.paths.table.insert(destination, path);
        if tables.paths.table.len() > self.settings.most_paths
            && let Some((oldest, _)) = tables.paths.table.pop_front()
        {
            tables.engine.drop_path(&oldest);
            tables.paths.evicted += 1;
        }
    }

    /// A link's proof has shown how far the destination truly is.
    pub(super) fn correct_hops(&mut self, destination: &Address, hops: u8) {
        let tables = &mut self.tables;
        if let Some(path) = tables.paths.table.get_mut(destination).filter(|own| own.hops != hops) {
            path.hops = hops;
            tables.engine.set_path(*destination, path, tables.now.time);
        }
    }

    /// Returns whether there was one.
    pub(crate) fn drop_path(&mut self, destination: &Address) -> bool {
        self.tables.engine.drop_path(destination);
        self.tables.paths.table.remove(destination).is_some()
    }

    /// Returns how many there were.
    pub(crate) fn drop_paths_via(&mut self, next_hop: &Address) -> usize {
        self.drop_paths(|path| path.next_hop == *next_hop)
    }

    pub(super) fn drop_paths(&mut self, is_doomed: impl Fn(&Path) -> bool) -> usize {
        let doomed = self.tables.paths.iter().filter(|(_, path)| is_doomed(path));
        let doomed: Vec<_> = doomed.map(|(destination, _)| *destination).collect();
        doomed.iter().filter(|destination| self.drop_path(destination)).count()
    }

    pub(super) fn drop_orphaned_paths(&mut self) {
        let present: BTreeSet<_> = self.tables.interfaces.keys().copied().collect();
        self.drop_paths(|path| !present.contains(&path.interface));
    }

    pub(super) fn expire_paths(&mut self) {
        let (now, interfaces) = (self.now(), &self.tables.interfaces);
        let has_expired = |(_, id, used): &(Address, InterfaceId, Time)| {
            let unused = now - *used;
            unused > lifetime(Mode::Roaming)
                && interfaces.get(id).is_none_or(|own| unused > lifetime(own.profile.common.mode))
        };
        let expired: Vec<_> = self.tables.engine.path_uses().filter(has_expired).collect();
        for (destination, ..) in expired {
            self.drop_path(&destination);
        }
    }

    /// A destination's public key, and its hops.
    pub(crate) fn recall(&self, destination: &Address) -> Option<([u8; 64], u8)> {
        self.tables.paths.get(destination).map(|path| (path.announce.public_key(), path.hops))
    }
}

/// For how long a path through an interface of this mode holds.
pub(super) fn lifetime(mode: Mode) -> f64 {
    match mode {
        Mode::Roaming => 6.0 * HOUR,
        Mode::AccessPoint => DAY,
        _ => 7.0 * DAY,
    }
}

pub(super) const PATH_RESPONSE: u8 = rns_core::constants::CONTEXT_PATH_RESPONSE;
/// The flags of a packet that names the next transport node.
pub(super) const IN_TRANSPORT: u8 = 0x50;
const HAS_RATCHET: u8 = 0x20;
const MOST_KNOWN: usize = 8192;
