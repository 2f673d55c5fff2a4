//! What a hook can ask of the node.

use core::time::Duration;

use crate::{Action, backend};

/// Writes a line to the hook's log. The [`log!`](crate::log) macro formats one.
pub fn log(text: &str) {
    backend::log(text);
}

/// The same as [`log()`].
pub fn log_str(text: &str) {
    backend::log(text);
}

/// Sends an event of up to 1,024 bytes to those who follow the log. Returns whether it was taken.
pub fn emit_event(kind: &str, payload: &[u8]) -> bool {
    backend::emit_event(kind, payload)
}

/// Appends to the reply to a trigger, which holds 16 KiB. Returns whether it was taken.
pub fn reply(bytes: &[u8]) -> bool {
    backend::reply(bytes)
}

/// Ends the call as a fault. In start-up it refuses the load.
pub fn fail(reason: &str) -> ! {
    backend::fail(reason)
}

/// Has the driver carry out an action once the call has ended without a fault. It needs the role
/// `trusted`. Returns false if the action is invalid or past a limit.
pub fn inject(action: Action<&[u8]>) -> bool {
    backend::inject(action)
}

/// Whether the node has a path to a destination.
pub fn has_path(destination: &[u8; 16]) -> bool {
    backend::has_path(destination)
}

/// Hops to a destination.
pub fn hops_to(destination: &[u8; 16]) -> Option<u8> {
    backend::hops_to(destination)
}

/// The next hop to a destination.
pub fn next_hop(destination: &[u8; 16]) -> Option<[u8; 16]> {
    backend::next_hop(destination)
}

/// Whether an identity is blackholed.
pub fn is_blackholed(identity: &[u8; 16]) -> bool {
    backend::is_blackholed(identity)
}

/// The node's transport identity.
pub fn transport_identity() -> Option<[u8; 16]> {
    backend::transport_identity()
}

/// A link's state: 0 pending, 1 handshake, 2 active, 3 stale, 4 closed.
pub fn link_state(link: &[u8; 16]) -> Option<u8> {
    backend::link_state(link)
}

/// The time on a clock that never goes back, from some moment since the node started.
pub fn now() -> Duration {
    Duration::from_nanos(backend::monotonic_ns())
}

/// The time since 1970.
pub fn wall_clock() -> Duration {
    Duration::from_nanos(backend::wall_ns())
}

/// Random bytes from the operating system.
pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    backend::random(&mut bytes);
    bytes
}
