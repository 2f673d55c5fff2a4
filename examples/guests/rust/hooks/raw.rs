//! A hook that is written straight against the ABI, without the SDK's macros.
#![no_std]
use rns_hooks_sdk::*;

#[unsafe(no_mangle)]
pub extern "C" fn on_pre_ingress(address: u32) -> u32 {
    // SAFETY: at a packet point the host passes the address of a `PacketContext`.
    let context = unsafe { &*(address as *const PacketContext) };
    if context.hops <= 32 {
        return VERDICT_CONTINUE;
    }
    host::log_str("too far");
    VERDICT_DROP
}
