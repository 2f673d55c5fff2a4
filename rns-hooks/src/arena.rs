//! Writes an event into a guest's arena.

use std::net::IpAddr;

use rnshook_abi::layout::{
    AnnounceContext, BackbonePeerContext, InterfaceContext, LinkContext, PacketContext, TickContext,
};
use rnshook_abi::{ContextKind, DestinationType, Header};

use crate::event::{Body, Peer, Signer, Trigger};
use crate::host::Call;

/// Writes the context of `call`. Variable data that does not fit is cut.
///
/// `arena` is at least `MIN_ARENA_LEN` long, which holds any header.
#[inline(always)]
pub(crate) fn write(arena: &mut [u8], call: &Call<'_>, with_hash: bool) {
    let Body::Packet { bytes, action, signal } = call.event.body else {
        return write_rare(arena, call);
    };
    let mut context = packet_context(arena, call, bytes);
    context.action = action;
    [context.rssi, context.snr] = signal;
    match Header::parse(bytes) {
        Some(header) => {
            context.flags = header.flags;
            context.hops = header.hops;
            context.destination_hash = *header.destination;
            context.context = header.context;
            context.payload_offset = (bytes.len() - header.payload.len()) as u32;
            context.packet_type = header.packet_type() as u8;
            context.destination_type = header.destination_type() as u8;
            context.write(arena);
        }
        None => context.write(arena),
    }
    if with_hash {
        write_hash(arena, call);
    }
}

#[inline(never)]
fn write_hash(arena: &mut [u8], call: &Call<'_>) {
    let hash = call.packet_hash().unwrap_or_default();
    put(arena, std::mem::offset_of!(PacketContext, packet_hash) as u32, &hash);
}

/// The bytes of arena that a trigger needs.
pub(crate) fn trigger_len(trigger: &Trigger<'_>) -> usize {
    TickContext::SIZE + trigger.label.len() + trigger.payload.len()
}

#[inline(never)]
fn write_rare(arena: &mut [u8], call: &Call<'_>) {
    let point = call.point as u32;
    let interface = call.event.interface;
    match call.event.body {
        Body::Packet { .. } => {}
        Body::Tunnel { destination, data } => {
            let mut context = packet_context(arena, call, data);
            context.destination_hash = *destination;
            context.destination_type = DestinationType::Plain as u8;
            context.action = TUNNEL_SYNTHESIZE;
            context.write(arena);
        }
        Body::Announce { destination, hops, signer } => {
            let mut context = AnnounceContext::ZERO;
            context.context_type = ContextKind::Announce as u32;
            context.point = point;
            context.interface_id = interface;
            context.destination_hash = *destination;
            context.hops = hops;
            context.app_data_offset = AnnounceContext::SIZE as u32;
            if let Some(Signer { public_key, name_hash, app_data }) = signer {
                context.verified = 1;
                context.identity_hash = crate::packet::identity_hash(public_key);
                context.public_key = *public_key;
                context.name_hash = *name_hash;
                context.app_data_len = put(arena, context.app_data_offset, app_data);
            }
            context.write(arena);
        }
        Body::Link { id, destination } => {
            let mut context = LinkContext::ZERO;
            context.context_type = ContextKind::Link as u32;
            context.point = point;
            context.interface_id = interface;
            context.link_id = *id;
            context.destination_hash = destination.copied().unwrap_or_default();
            context.write(arena);
        }
        Body::Interface => {
            let mut context = InterfaceContext::ZERO;
            context.context_type = ContextKind::Interface as u32;
            context.point = point;
            context.interface_id = interface;
            context.write(arena);
        }
        Body::Peer(peer) => peer_context(peer, point, interface).write(arena),
        Body::Tick { trigger } => {
            let mut context = TickContext::ZERO;
            context.context_type = ContextKind::Tick as u32;
            context.point = point;
            context.triggered = trigger.is_some().into();
            let Trigger { payload, label } = trigger.unwrap_or(Trigger { payload: &[], label: "" });
            context.payload_offset = TickContext::SIZE as u32;
            context.payload_len = put(arena, context.payload_offset, payload);
            context.label_offset = context.payload_offset + context.payload_len;
            context.label_len = put(arena, context.label_offset, label.as_bytes());
            context.write(arena);
        }
    }
}

#[inline(always)]
fn packet_context(arena: &mut [u8], call: &Call<'_>, bytes: &[u8]) -> PacketContext {
    let mut context = PacketContext::ZERO;
    context.point = call.point as u32;
    context.interface_id = call.event.interface;
    context.data_offset = PacketContext::SIZE as u32;
    context.data_len = put(arena, context.data_offset, bytes);
    context.frame_len = bytes.len() as u32;
    context
}

fn peer_context(peer: &Peer, point: u32, listener: u64) -> BackbonePeerContext {
    let mut context = BackbonePeerContext::ZERO;
    context.context_type = ContextKind::BackbonePeer as u32;
    context.point = point;
    context.server_interface_id = listener;
    context.peer_interface_id = peer.interface.unwrap_or(0);
    context.peer_port = peer.address.port();
    context.had_received_data = peer.sent_data.into();
    context.connected_for_secs = peer.connected_for.as_secs();
    context.penalty_level = peer.penalty_level;
    context.blacklist_for_secs = peer.barred_for.as_secs();
    match peer.address.ip() {
        IpAddr::V4(ip) => {
            context.peer_ip_family = 4;
            context.peer_ip[..4].copy_from_slice(&ip.octets());
        }
        IpAddr::V6(ip) => (context.peer_ip_family, context.peer_ip) = (6, ip.octets()),
    }
    context
}

/// Copies as much of `data` as fits at `offset`, and returns that length.
#[inline(always)]
fn put(arena: &mut [u8], offset: u32, data: &[u8]) -> u32 {
    let room = &mut arena[offset as usize..];
    let len = data.len().min(room.len());
    room[..len].copy_from_slice(&data[..len]);
    len as u32
}

const TUNNEL_SYNTHESIZE: u8 =
    rnshook_abi::Action::TunnelSynthesize { interface: 0, data: (), destination: [0; 16] }.tag();
