#![no_std]
use rns_hooks_sdk::prelude::*;
use stock::{Interfaces, LINK_LIFETIME, link_id};

about!(
    "Makes paths through some interfaces look longer, so that others are preferred. Direct neighbours keep their one hop, without which they could not be reached."
);

params! {
    /// The hops to add.
    add_hops: u8 = "2",
    /// The interfaces whose paths look longer.
    interfaces: Interfaces = "*",
    /// Only paths to these destinations.
    destinations: List<[u8; 16]> = "",
}

/// Links along a lengthened path. Reticulum expects their packets to have come as far as the
/// announce did, so those get the same hops added.
static LINKS: Map = Map::new("links");
const MAX_HOPS: u8 = 127;

#[hook(PostIngress)]
fn lengthen(packet: &mut Packet) -> Verdict {
    let added = match packet.destination_type() {
        DestinationType::Link => {
            LINKS.number(&key(packet.destination(), packet.interface())).inspect(|added| {
                LINKS.set(
                    &key(packet.destination(), packet.interface()),
                    &added.to_le_bytes(),
                    Some(LINK_LIFETIME),
                );
            })
        }
        _ => (packet.packet_type() == PacketType::Announce && is_lengthened(packet))
            .then_some(params().add_hops.into()),
    };
    added.map_or(Verdict::Continue, |added| {
        packet.set_hops(packet.hops().saturating_add(added as u8).min(MAX_HOPS))
    })
}

#[hook(PreEgress)]
fn remember_link(packet: &Packet) {
    if packet.packet_type() == PacketType::LinkRequest && is_lengthened(packet) {
        LINKS.set(
            &key(&link_id(packet), packet.interface()),
            &i64::from(params().add_hops).to_le_bytes(),
            Some(LINK_LIFETIME),
        );
    }
}

/// A packet names a transport node exactly when its destination is not a direct neighbour.
fn is_lengthened(packet: &Packet) -> bool {
    let params = params();
    packet.transport_id().is_some()
        && (params.destinations.is_empty() || params.destinations.contains(packet.destination()))
        && params.interfaces.contains(packet.interface())
}

fn key(link: &[u8; 16], interface: Interface) -> [u8; 24] {
    let mut key = [0; 24];
    key[..16].copy_from_slice(link);
    key[16..].copy_from_slice(&interface.0.to_le_bytes());
    key
}
