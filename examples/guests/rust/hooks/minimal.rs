#![no_std]
use rns_hooks_sdk::prelude::*;

#[hook(PreIngress)]
fn limit_hops(packet: &Packet) -> Verdict {
    if packet.hops() > 32 { Verdict::Drop } else { Verdict::Continue }
}
