//! A packet's way past the hooks, without a node: as `rns-ctl hook test` shows it.
//!
//! The stages are the driver's own. Only routing is left out, so the caller says where the packet
//! goes, and an announce needs no true signature.

use rnshook_runtime::{Action, Event, Point, packet};

pub use super::stages::Hooks;
use super::stages::{self, DELIVER, Stage};

/// Runs the hooks for a packet that arrives on an interface. `signal` is its RSSI in dBm and its
/// SNR in hundredths of a dB.
pub fn receive(packet: &[u8], interface: u64, signal: [i16; 2], hooks: &mut impl Hooks) {
    let Some(packet) = stages::INGRESS.pass(packet, interface, signal, hooks).apply(packet.into())
    else {
        return;
    };
    if let Some(Action::AnnounceReceived {
        destination,
        public_key,
        name_hash,
        hops,
        app_data,
        ..
    }) = packet::announced(&packet, interface)
    {
        let app_data = app_data.unwrap_or_default();
        let event =
            Event::announce(&destination, hops, interface, &public_key, &name_hash, &app_data);
        show(Point::AnnounceReceived, &event, hooks);
    } else if let Some((link, (destination, _))) =
        packet::link_id(&packet).zip(packet::identify(&packet))
    {
        show(Point::LinkRequestReceived, &Event::link(&link, Some(&destination), interface), hooks);
    }
}

/// Runs the hooks for a packet that leaves on an interface.
pub fn send(packet: &[u8], interface: u64, hooks: &mut impl Hooks) {
    dispatch(stages::SENDING, packet, interface, interface, hooks);
}

/// Runs the hooks for a packet that is broadcast by a node with this one interface.
pub fn broadcast(packet: &[u8], interface: u64, hooks: &mut impl Hooks) {
    dispatch(stages::BROADCASTING, packet, 0, interface, hooks);
}

/// Runs the hooks for a packet from an interface that is delivered to the node itself.
pub fn deliver(packet: &[u8], interface: u64, hooks: &mut impl Hooks) {
    dispatch(stages::DELIVERING, packet, interface, interface, hooks);
}

/// `named` is the interface that the stage's hooks are shown, and `out` the one on which the packet
/// leaves.
fn dispatch(
    stage: Stage,
    packet: &[u8],
    named: u64,
    out: u64,
    hooks: &mut impl Hooks,
) -> Option<()> {
    let mut packet = stage.pass(packet, named, [0; 2], hooks).apply(packet.into())?;
    if stage.action != DELIVER {
        packet = stages::egress(stage.action).pass(&packet, out, [0; 2], hooks).apply(packet)?;
    }
    show(Point::PostDispatch, &Event::dispatch(stage.action, &packet, named), hooks);
    Some(())
}

fn show(point: Point, event: &Event<'_>, hooks: &mut impl Hooks) {
    if hooks.is_attached(point) {
        let _ = hooks.run(point, event);
    }
}
