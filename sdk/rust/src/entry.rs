//! From the host's call to a hook's function.
//!
//! # Safety
//! Each function here may be called only by the export that the host is calling, and only once:
//! the arena then holds a context of its kind, and nothing else refers to it.
#![expect(unsafe_code, reason = "the host writes the arena behind Rust's back")]
#![allow(
    missing_docs,
    clippy::missing_safety_doc,
    clippy::undocumented_unsafe_blocks,
    reason = "the module's comment holds for each"
)]

use rnshook_abi::ContextKind;
use rnshook_abi::layout::{
    AnnounceContext, HookResult, InterfaceContext, PacketContext, TickContext,
};

use crate::{Announce, Interface, Link, Packet, Peer, Tick, Verdict};

const ARENA_LEN: usize = 8192;
static mut ARENA: [u64; ARENA_LEN / 8] = [0; ARENA_LEN / 8];
static mut RESULT: HookResult = HookResult::ZERO;

#[unsafe(no_mangle)]
extern "C" fn __rns_abi_version() -> i32 {
    rnshook_abi::ABI_VERSION
}

#[unsafe(no_mangle)]
extern "C" fn __rns_arena() -> *mut u8 {
    (&raw mut ARENA).cast()
}

#[unsafe(no_mangle)]
extern "C" fn __rns_arena_len() -> usize {
    ARENA_LEN
}

#[inline(always)]
pub unsafe fn packet(hook: impl FnOnce(&mut Packet<'_>) -> Verdict, always_pointer: bool) -> u32 {
    let mut result = HookResult::ZERO;
    // `on_hook` may have been attached to a point of another kind.
    if !always_pointer || unsafe { *context::<u32>() } == ContextKind::Packet as u32 {
        let context = unsafe { context::<PacketContext>() };
        let buffer = unsafe { bytes(context.data_offset, ARENA_LEN as u32 - context.data_offset) };
        let mut packet = Packet { context, buffer, len: context.data_len as usize };
        let verdict = hook(&mut packet);
        if verdict != Verdict::Modify && !always_pointer {
            return verdict as u32;
        }
        result.verdict = verdict as u32;
        result.modified_data_offset = packet.buffer.as_ptr() as u32;
        result.modified_data_len = packet.len as u32;
    }
    unsafe { RESULT = result };
    (&raw const RESULT) as u32
}

#[inline(always)]
pub unsafe fn announce(hook: impl FnOnce(&mut Announce<'_>) -> Verdict, _: bool) -> u32 {
    let context = unsafe { context::<AnnounceContext>() };
    hook(&mut Announce {
        context,
        app_data: unsafe { bytes(context.app_data_offset, context.app_data_len) },
    }) as u32
}

#[inline(always)]
pub unsafe fn tick(hook: impl FnOnce(&mut Tick<'_>) -> Verdict, _: bool) -> u32 {
    let context = unsafe { context::<TickContext>() };
    let (payload, label) = unsafe {
        (
            bytes(context.payload_offset, context.payload_len),
            bytes(context.label_offset, context.label_len),
        )
    };
    hook(&mut Tick {
        triggered: context.triggered != 0,
        payload,
        label: str::from_utf8(label).unwrap_or_default(),
    }) as u32
}

#[inline(always)]
pub unsafe fn link(hook: impl FnOnce(&mut Link) -> Verdict, _: bool) -> u32 {
    hook(&mut Link(unsafe { *context() })) as u32
}

#[inline(always)]
pub unsafe fn interface(hook: impl FnOnce(&mut Interface) -> Verdict, _: bool) -> u32 {
    hook(&mut Interface(unsafe { context::<InterfaceContext>() }.interface_id)) as u32
}

#[inline(always)]
pub unsafe fn peer(hook: impl FnOnce(&mut Peer) -> Verdict, _: bool) -> u32 {
    hook(&mut Peer(unsafe { *context() })) as u32
}

#[inline(always)]
unsafe fn context<'a, T>() -> &'a T {
    unsafe { &*(&raw const ARENA).cast() }
}

#[inline(always)]
unsafe fn bytes<'a>(offset: u32, len: u32) -> &'a mut [u8] {
    unsafe {
        core::slice::from_raw_parts_mut(
            (&raw mut ARENA).cast::<u8>().add(offset as usize),
            len as usize,
        )
    }
}
