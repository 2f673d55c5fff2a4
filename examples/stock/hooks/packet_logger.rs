#![no_std]
use rns_hooks_sdk::prelude::*;
use stock::{Interfaces, Kind};

about!(
    "Logs a line for each packet that comes in, or at the packet points that it is attached to.",
    role = observer
);

params! {
    /// Only these types: data, announce, link_request, proof, path_request.
    types: List<Kind> = "",
    /// Only packets for these destinations.
    destinations: List<[u8; 16]> = "",
    /// Only packets on these interfaces.
    interfaces: Interfaces = "*",
    /// Log one in this many.
    every: u32 = "1",
}

static SEEN: State<u32> = State::new(0);

#[hook(PreIngress, AnyPacket)]
fn log_packet(packet: &Packet) {
    let params = params();
    let selected = Kind::selects(&params.types, packet)
        && (params.destinations.is_empty() || params.destinations.contains(packet.destination()))
        && params.interfaces.contains(packet.interface());
    if !selected
        || SEEN.with(|seen| core::mem::replace(seen, (*seen + 1) % params.every.max(1))) != 0
    {
        return;
    }
    log!(
        "{} {} {} hops={} bytes={} interface={}",
        packet.point().map_or("?", Point::name),
        Kind::of(packet).name(),
        Hex(packet.destination()),
        packet.hops(),
        packet.frame_len(),
        packet.interface().name()
    );
}
