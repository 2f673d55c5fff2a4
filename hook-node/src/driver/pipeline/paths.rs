//! The way to each known destination, and the announce that told of it.

use std::sync::Arc;

use rns_core::packet::RawPacket;
use rns_core::transport::pathfinder::timebase_from_random_blob;
use rns_net::InterfaceId;
use rnshook_runtime::abi::{Header, PacketType};

use super::tables::Interfaces;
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

    /// When the announce was made, in seconds by its maker's clock, which may be wrong.
    pub(super) fn made(&self) -> u64 {
        timebase_from_random_blob(&self.nonce)
    }

    /// The packet that the transport node `via` sends to pass this announce on.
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
    /// When it was learnt, or within seconds of when a packet last took it.
    pub(super) used: Time,
    /// After this, any new announce replaces the path. The path is not dropped while it is in use.
    pub(super) expires: Time,
    /// The nonces of the destination's latest announces, so that none can be replayed.
    pub(super) nonces: Vec<Nonce>,
    /// Whether a link along it has failed to come up.
    pub(super) is_unresponsive: bool,
}

impl Path {
    fn has_expired(&self, interfaces: &Interfaces, now: Time) -> bool {
        let unused = now - self.used;
        let mode = || interfaces.get(&self.interface).map(|own| own.profile.common.mode);
        unused > lifetime(Mode::Roaming) && mode().is_none_or(|mode| unused > lifetime(mode))
    }

    /// When the newest of its announces was made.
    pub(super) fn made(&self) -> u64 {
        self.nonces.iter().map(timebase_from_random_blob).max().unwrap_or(0)
    }
}

impl Pipeline {
    pub(super) fn set_path(&mut self, path: Path) {
        self.tables.engine.drop_path(&path.announce.destination);
        self.tables.paths.insert(path);
        if self.tables.paths.len() > self.settings.most_paths
            && let Some(oldest) = self.tables.paths.oldest()
        {
            self.drop_path(&oldest);
            self.tables.paths.evicted += 1;
        }
    }

    /// Tells the engine of the path that a packet is about to take, if there is one.
    #[inline]
    pub(super) fn lend_path(&mut self, destination: &Address) {
        let tables = &mut self.tables;
        if !tables.engine.has_path(destination)
            && let Some(path) = tables.paths.get_mut(destination)
            && !path.has_expired(&tables.interfaces, tables.now.time)
        {
            path.used = tables.now.time;
            tables.engine.lend_path(*destination, path);
        }
    }

    /// A link's proof has shown how far the destination truly is.
    pub(super) fn correct_hops(&mut self, destination: &Address, hops: u8) {
        if let Some(path) = self.tables.paths.get_mut(destination).filter(|own| own.hops != hops) {
            path.hops = hops;
            self.tables.engine.drop_path(destination);
        }
    }

    /// Returns whether there was one.
    pub(crate) fn drop_path(&mut self, destination: &Address) -> bool {
        self.tables.engine.drop_path(destination);
        self.tables.paths.remove(destination)
    }

    /// Drops the paths through a next hop, and returns how many there were.
    pub(crate) fn drop_paths_via(&mut self, next_hop: &Address) -> usize {
        self.drop_paths(|path| path.next_hop == *next_hop)
    }

    pub(super) fn drop_paths(&mut self, is_doomed: impl Fn(&Path) -> bool) -> usize {
        let doomed = self.tables.paths.iter().filter(|(_, path)| is_doomed(path));
        let doomed: Vec<_> = doomed.map(|(destination, _)| *destination).collect();
        doomed.iter().filter(|destination| self.drop_path(destination)).count()
    }

    /// Drops up to `most` of the paths through an interface, and returns how many.
    pub(super) fn drop_paths_behind(&mut self, interface: InterfaceId, most: usize) -> usize {
        let doomed: Vec<_> = self.tables.paths.behind(interface).take(most).collect();
        doomed.iter().filter(|destination| self.drop_path(destination)).count()
    }

    /// Drops a page of the paths through peers that have left.
    pub(super) fn drop_orphaned_paths(&mut self) {
        let mut room = super::page::ENTRIES;
        while room > 0
            && let Some(&peer) = self.tables.departed.last()
        {
            room -= self.drop_paths_behind(peer, room);
            self.tables.departed.pop_if(|_| room > 0);
        }
    }

    /// Drops the expired paths in the next page of the table.
    pub(super) fn expire_paths(&mut self) {
        let now = self.now();
        let interfaces = &self.tables.interfaces;
        let expired = self.tables.paths.page(self.expired_up_to, |path| {
            path.has_expired(interfaces, now).then_some(path.announce.destination)
        });
        self.expired_up_to = expired.next;
        expired.items.iter().for_each(|destination| _ = self.drop_path(destination));
    }

    /// A destination's public key, and its hops.
    pub(crate) fn recall(&self, destination: &Address) -> Option<([u8; 64], u8)> {
        self.tables.paths.get(destination).map(|path| (path.announce.public_key(), path.hops))
    }
}

/// For how many seconds a path through an interface of this mode is valid.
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
