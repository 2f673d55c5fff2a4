#![no_std]
use rns_hooks_sdk::prelude::*;
use stock::{Interfaces, Kind};

about!("Sends a copy of incoming packets, unchanged, out on another interface.");

params! {
    /// The name of the interface that gets the copies. Required.
    to: &'static str = "",
    /// Only packets that come in on these interfaces.
    from: Interfaces = "*",
    /// Only these types: data, announce, link_request, proof, path_request.
    types: List<Kind> = "",
}

static MIRRORED: Counter = Counter::new("mirrored");
/// The interface was down, or the packet was too long for it.
static MISSED: Counter = Counter::new("missed");
static HAS_WARNED: State<bool> = State::new(false);

#[init]
fn check() -> Result<(), &'static str> {
    if params().to.is_empty() {
        Err("set the parameter `to` to the interface that gets the copies")
    } else {
        Ok(())
    }
}

#[hook(PreIngress)]
fn mirror(packet: &Packet) {
    let params = params();
    if !Kind::selects(&params.types, packet) || !params.from.contains(packet.interface()) {
        return;
    }
    match Interface::find(params.to) {
        Some(to) if to == packet.interface() => {}
        Some(to) if !packet.is_cut() && to.send(packet.bytes()) => MIRRORED.add(1),
        Some(_) => MISSED.add(1),
        None => {
            MISSED.add(1);
            if !HAS_WARNED.with(|has| core::mem::replace(has, true)) {
                log!("warning: no interface named `{}` is up to take copies", params.to);
            }
        }
    }
}
