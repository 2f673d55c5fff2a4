//! The peer's runtime, alone, on the module that the argument names.

#[path = "../../src/lib.rs"]
mod turns;

use std::hint::black_box;

use rns_hooks::{HookContext, HookManager, NullEngine, PacketContext};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("no module")?;
    let manager = HookManager::new()?;
    let mut chain = [manager.load_file("hook".into(), path.as_ref(), 0)?];
    let header = PacketContext {
        flags: 0,
        hops: 3,
        destination_hash: [0x55; 16],
        context: 0,
        packet_hash: [0; 32],
        interface_id: 1,
        data_offset: 0,
        data_len: turns::PACKET.len() as u32,
    };
    let context = HookContext::Packet { ctx: &header, raw: &turns::PACKET };
    turns::take_turns(|| {
        black_box(manager.run_chain(&mut chain, black_box(&context), &NullEngine, 0.0));
    });
    assert!(chain[0].enabled && chain[0].consecutive_traps == 0);
    Ok(())
}
