//! A stand-in for the node, and contexts to give a hook in native tests.
//!
//! Each thread has a host of its own, so tests do not disturb each other; a [`State`](crate::State)
//! is shared, as any static is. Nothing here applies the node's limits. To try those, run the
//! built module with `rns-ctl hook test`.

pub(crate) mod backend;
mod mesh;

use core::cell::RefCell;
use core::net::SocketAddr;
use core::time::Duration;
use std::boxed::Box;
use std::collections::{BTreeMap, BTreeSet};
use std::string::String;
use std::vec::Vec;

use rnshook_abi::layout::{
    AnnounceContext, BackbonePeerContext, LinkContext, NO_ACTION, PacketContext,
};

pub use self::mesh::Ban;
use crate::{Action, Announce, Header, Interface, Link, Packet, PacketType, Peer, Tick};

/// What the hook can look up, and what it has done.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Host {
    /// The parameters that are set.
    pub params: BTreeMap<&'static str, &'static str>,
    /// The time on both clocks.
    pub now: Duration,
    /// Each interface's name and bitrate, by its id.
    pub interfaces: BTreeMap<u64, (&'static str, Option<u64>)>,
    /// The hops and the next hop to each destination.
    pub paths: BTreeMap<[u8; 16], (u8, [u8; 16])>,
    /// Each link's state.
    pub links: BTreeMap<[u8; 16], u8>,
    /// The blackholed identities.
    pub blackholed: BTreeSet<[u8; 16]>,
    /// The transport identity.
    pub identity: Option<[u8; 16]>,
    /// Each entry's value and time of expiry, by its map's name and its key.
    pub maps: BTreeMap<(String, Vec<u8>), MapValue>,
    /// The counters.
    pub counters: BTreeMap<String, u64>,
    /// The lines logged.
    pub logs: Vec<String>,
    /// The events emitted.
    pub events: Vec<(String, Vec<u8>)>,
    /// The actions injected.
    pub actions: Vec<Action<Vec<u8>>>,
    /// The reply.
    pub reply: Vec<u8>,
    /// The listener and the address of each interface that is a peer.
    pub peers: BTreeMap<u64, (u64, SocketAddr)>,
    /// The interfaces that are listeners even while they have no peer.
    pub listeners: BTreeSet<u64>,
    /// What radios have reported, by the interface and the name.
    pub readings: BTreeMap<(u64, &'static str), f64>,
    /// The public key of each destination's identity.
    pub keys: BTreeMap<[u8; 16], [u8; 64]>,
    /// The destinations that the node or the hook has asked the path to.
    pub wanted_paths: BTreeSet<[u8; 16]>,
    /// The kind, the subject and the detail of each of the node's troubles.
    pub troubles: Vec<[&'static str; 3]>,
    /// The peers that were kicked.
    pub kicked: Vec<u64>,
    /// The bans that were made.
    pub bans: Vec<Ban>,
    /// The packets that were sent, each with its destination.
    pub sent: Vec<([u8; 16], Vec<u8>)>,
    /// The names and the app data that were announced.
    pub announced: Vec<(String, Vec<u8>)>,
    /// The messages that were sent: each one's destination, title and text.
    pub messages: Vec<([u8; 16], String, String)>,
    handles: Vec<String>,
}

/// A map entry's value, and when it expires.
pub type MapValue = (Vec<u8>, Option<Duration>);

/// Runs `work` on this thread's host.
pub fn host<R>(work: impl FnOnce(&mut Host) -> R) -> R {
    std::thread_local!(static HOST: RefCell<Host> = RefCell::default());
    HOST.with_borrow_mut(work)
}

/// A packet for a single destination that comes in on interface 1, with no hops.
pub fn packet(kind: PacketType, destination: [u8; 16], payload: &[u8]) -> Packet<'static> {
    raw_packet(&[&[kind as u8, 0][..], &destination, &[0], payload].concat(), Interface(1), true)
}

/// Any packet. Its [`hash`](Packet::hash) is a stand-in, equal for equal payloads.
///
/// # Panics
/// If the bytes are not a packet.
pub fn raw_packet(bytes: &[u8], interface: Interface, incoming: bool) -> Packet<'static> {
    let header = Header::parse(bytes).expect("the bytes are a packet");
    let mut context = PacketContext::ZERO;
    context.flags = header.flags;
    context.hops = header.hops;
    context.context = header.context;
    context.packet_type = header.packet_type() as u8;
    context.destination_type = header.destination_type() as u8;
    context.destination_hash = *header.destination;
    context.interface_id = interface.0;
    context.data_len = bytes.len() as u32;
    context.frame_len = bytes.len() as u32;
    context.payload_offset = (bytes.len() - header.payload.len()) as u32;
    (context.action, context.point) = if incoming {
        (NO_ACTION, crate::Point::PreIngress as u32)
    } else {
        (0, crate::Point::PreEgress as u32)
    };
    header
        .payload
        .iter()
        .enumerate()
        .for_each(|(index, byte)| context.packet_hash[index % 32] ^= byte);
    let mut buffer = Vec::from(bytes);
    buffer.resize(bytes.len().max(8000), 0);
    Packet { context: Box::leak(Box::new(context)), buffer: buffer.leak(), len: bytes.len() }
}

/// The same packet as a radio heard it, with this RSSI in dBm and SNR in dB.
pub fn heard(packet: Packet<'_>, rssi: i16, snr: f32) -> Packet<'_> {
    let mut context = *packet.context;
    context.rssi = rssi;
    context.snr = (snr * 100.0).round() as i16;
    Packet { context: Box::leak(Box::new(context)), ..packet }
}

/// An announce that came in on interface 1.
pub fn announce(
    destination: [u8; 16],
    identity: [u8; 16],
    name_hash: [u8; 10],
    hops: u8,
    app_data: &[u8],
) -> Announce<'_> {
    let mut context = AnnounceContext::ZERO;
    context.destination_hash = destination;
    context.identity_hash = identity;
    context.name_hash = name_hash;
    context.hops = hops;
    context.interface_id = 1;
    context.verified = 1;
    Announce { context: Box::leak(Box::new(context)), app_data }
}

/// A link that was asked for on interface 1.
pub fn link(id: [u8; 16], destination: [u8; 16]) -> Link {
    let mut context = LinkContext::ZERO;
    context.link_id = id;
    context.destination_hash = destination;
    context.interface_id = 1;
    Link(context)
}

/// A peer of the interface with id 1, which is a listener from then on.
pub fn peer(address: SocketAddr) -> Peer {
    host(|host| host.listeners.insert(1));
    let mut context = BackbonePeerContext::ZERO;
    context.server_interface_id = 1;
    context.peer_port = address.port();
    (context.peer_ip_family, context.peer_ip) = match address {
        SocketAddr::V4(address) => (4, (u128::from(address.ip().to_bits()) << 96).to_be_bytes()),
        SocketAddr::V6(address) => (6, address.ip().octets()),
    };
    Peer(context)
}

/// The node's own tick.
pub fn tick() -> Tick<'static> {
    Tick { triggered: false, payload: &[], label: "" }
}

/// A trigger.
pub fn trigger<'a>(payload: &'a [u8], label: &'a str) -> Tick<'a> {
    Tick { triggered: true, payload, label }
}
