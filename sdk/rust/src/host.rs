//! What a hook can ask of the node.

use core::net::IpAddr;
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

/// The connected peers whose address shares its first `prefix` bits with this one. A prefix is as
/// in CIDR: at most 32 for IPv4, and 128 for IPv6.
pub fn count_peers(address: IpAddr, prefix: u8) -> usize {
    let (address, bits) = as_ipv6(address, prefix);
    backend::count_peers(&address, bits)
}

/// Whether an address is banned.
pub fn is_banned(address: IpAddr) -> bool {
    backend::is_banned(&as_ipv6(address, 0).0)
}

/// Whether the node has asked for a path to a destination, and waits for it.
pub fn is_path_wanted(destination: &[u8; 16]) -> bool {
    backend::is_path_wanted(destination)
}

/// The public key of a destination's identity.
pub fn recall_identity(destination: &[u8; 16]) -> Option<[u8; 64]> {
    backend::recall_identity(destination)
}

/// One thing that is wrong with the node, or worth watching.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trouble<'a> {
    /// `interface` for one that is down, `hook` for one that has stopped, `ban`, or `battery` for
    /// each radio that has one. Later nodes may know more.
    pub kind: &'a str,
    /// The interface's or hook's name, or the banned addresses.
    pub subject: &'a str,
    /// The cause, the hook's status, the ban's reason, or the battery's percentage.
    pub detail: &'a str,
}

/// As many of the node's troubles as fit `room`. Of the bans, there are the newest 32. This and
/// all that follows needs the role `trusted`.
pub fn troubles(room: &mut [u8]) -> impl Iterator<Item = Trouble<'_>> {
    let len = backend::troubles(room).min(room.len());
    room[..len].split_inclusive(|byte| *byte == b'\n').filter_map(|line| {
        let (kind, rest) = str::from_utf8(line).ok()?.strip_suffix('\n')?.split_once('\t')?;
        rest.split_once('\t').map(|(subject, detail)| Trouble { kind, subject, detail })
    })
}

/// Shuts a range of addresses out of every listener, for no longer than the hook's `longest_ban`.
///
/// Like all that follows, it is done once the call has ended without a fault, and returns false if
/// it is invalid or past a limit.
pub fn ban(address: IpAddr, prefix: u8, time: Duration, reason: &str) -> bool {
    let (address, bits) = as_ipv6(address, prefix);
    backend::ban(&address, bits, time.as_secs().try_into().unwrap_or(i64::MAX), reason)
}

/// Asks the mesh for a path.
pub fn request_path(destination: &[u8; 16]) -> bool {
    backend::request_path(destination)
}

/// Sends up to 383 bytes. The node finds the path, and encrypts them.
pub fn send(destination: &[u8; 16], data: &[u8]) -> bool {
    backend::send(destination, data)
}

/// Announces the hook's own destination with a name such as `myapp.status`, and up to 300 bytes.
pub fn announce(name: &str, app_data: &[u8]) -> bool {
    backend::announce(name, app_data)
}

/// The hash of the hook's own destination with this name. Its messages come from `lxmf.delivery`.
pub fn own_destination(name: &str) -> Option<[u8; 16]> {
    backend::own_destination(name)
}

/// Sends an LXMF message, of up to 250 bytes with its title. The node tries for some hours.
pub fn send_message(destination: &[u8; 16], title: &str, text: &str) -> bool {
    backend::send_message(destination, title, text)
}

fn as_ipv6(address: IpAddr, prefix: u8) -> ([u8; 16], u8) {
    match address {
        IpAddr::V4(address) => (address.to_ipv6_mapped().octets(), prefix.saturating_add(96)),
        IpAddr::V6(address) => (address.octets(), prefix),
    }
}
