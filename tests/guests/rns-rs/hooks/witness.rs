//! Logs each kind of context as the SDK's own types read it, and what its look-ups answer.
#![no_std]

use core::fmt::{self, Write};

use rns_hooks_sdk::context::*;
use rns_hooks_sdk::{HookResult, host};

static mut RESULT: Option<HookResult> = None;

#[unsafe(no_mangle)]
extern "C" fn on_hook(context: *const u8) -> &'static HookResult {
    let mut line = Line { bytes: [0; 400], len: 0 };
    // SAFETY: the first field says which layout the host wrote.
    let written = unsafe {
        match context_type(context) {
            CTX_TYPE_PACKET => packet(&mut line, &*context.cast()),
            CTX_TYPE_ANNOUNCE => announce(&mut line, &*context.cast()),
            CTX_TYPE_INTERFACE => interface(&mut line, &*context.cast()),
            CTX_TYPE_LINK => link(&mut line, &*context.cast()),
            CTX_TYPE_BACKBONE_PEER => peer(&mut line, &*context.cast()),
            _ => write!(line, "tick {}", Hex(&host::get_transport_identity().unwrap())),
        }
    };
    written.unwrap();
    host::log_str(core::str::from_utf8(&line.bytes[..line.len]).unwrap());
    let slot = &raw mut RESULT;
    // SAFETY: calls come one at a time, so nothing else refers to the static.
    unsafe { &mut *slot }.insert(HookResult::continue_result())
}

fn packet(line: &mut Line, packet: &PacketContext) -> fmt::Result {
    // SAFETY: the host put the packet behind its header.
    host::emit_event("packet", unsafe { packet_data(packet) });
    let PacketContext { flags, hops, context, interface_id, .. } = *packet;
    let destination = Hex(&packet.destination_hash);
    let hash = Hex(&packet.packet_hash);
    write!(line, "packet {flags} {hops} {destination} {context} {hash} {interface_id}")
}

fn announce(line: &mut Line, announce: &AnnounceContext) -> fmt::Result {
    let AnnounceContext { hops, interface_id, ref destination_hash, .. } = *announce;
    write!(line, "announce {} {hops} {interface_id}", Hex(destination_hash))?;
    if host::has_path(destination_hash) {
        let hops = host::get_hops(destination_hash).unwrap();
        write!(line, " {hops} via {}", Hex(&host::get_next_hop(destination_hash).unwrap()))?;
    }
    Ok(())
}

fn interface(line: &mut Line, interface: &InterfaceContext) -> fmt::Result {
    let id = interface.interface_id;
    let mut name = [0; 64];
    let len = host::get_interface_name(id, &mut name).unwrap();
    let name = core::str::from_utf8(&name[..len]).unwrap();
    write!(line, "interface {id} {name} {:?}", host::get_interface_mode(id))
}

fn link(line: &mut Line, link: &LinkContext) -> fmt::Result {
    write!(line, "link {} {}", Hex(&link.link_id), link.interface_id)
}

fn peer(line: &mut Line, peer: &BackbonePeerContext) -> fmt::Result {
    let BackbonePeerContext { peer_ip_family, peer_port, peer_interface_id, .. } = *peer;
    let address = Hex(&peer.peer_ip[..4]);
    write!(line, "peer {peer_ip_family} {address} {peer_port} {peer_interface_id}")
}

struct Line {
    bytes: [u8; 400],
    len: usize,
}

impl Write for Line {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = self.bytes.get_mut(self.len..self.len + text.len()).ok_or(fmt::Error)?;
        room.copy_from_slice(text.as_bytes());
        self.len += text.len();
        Ok(())
    }
}

struct Hex<'a>(&'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    core::arch::wasm32::unreachable()
}
