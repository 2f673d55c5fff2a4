//! Does with a packet what its ending says: drop, halt, modify, echo or broadcast it.
#![no_std]

use rns_hooks_sdk::{HookResult, PacketContext, VERDICT_HALT, action, context, host};

static mut RESULT: Option<HookResult> = None;
static mut REPLACEMENT: [u8; 500] = [0; 500];
static mut ACTION: [u8; 32] = [0; 32];

#[unsafe(no_mangle)]
extern "C" fn on_hook(header: &PacketContext) -> &'static HookResult {
    // SAFETY: the host put the packet behind its header. Calls come one at a time, so nothing
    // else refers to the statics.
    let (packet, slot, replacement, encoded) = unsafe {
        let statics = (&raw mut RESULT, &raw mut REPLACEMENT, &raw mut ACTION);
        (context::packet_data(header), &mut *statics.0, &mut *statics.1, &mut *statics.2)
    };
    let address = packet.as_ptr() as u32;
    let len = packet.len() as u32;
    let pass = HookResult::continue_result();
    slot.insert(match packet {
        [.., b'=', b'd'] => {
            let line = "the gate is shut";
            let log_offset = line.as_ptr() as u32;
            let log_len = line.len() as u32;
            HookResult { log_offset, log_len, ..HookResult::drop_result() }
        }
        [.., b'=', b'h'] => HookResult { verdict: VERDICT_HALT, ..pass },
        [head @ .., b'=', b'm'] => {
            replacement[..head.len()].copy_from_slice(head);
            replacement[head.len()..][..9].copy_from_slice(b"=MODIFIED");
            HookResult::modify_result(replacement.as_ptr() as u32, head.len() as u32 + 9)
        }
        [.., b'=', b'e'] => {
            let len = action::encode_send_on_interface(encoded, header.interface_id, address, len);
            assert!(host::inject_action_raw(&encoded[..len]));
            pass
        }
        [.., b'=', b'b'] => {
            action::encode_broadcast(encoded, address, len, header.interface_id, true);
            let inject_actions_offset = encoded.as_ptr() as u32;
            HookResult {
                inject_actions_offset,
                inject_actions_count: 1,
                ..HookResult::drop_result()
            }
        }
        _ => pass,
    })
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    core::arch::wasm32::unreachable()
}
