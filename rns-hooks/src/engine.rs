use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

/// What hooks can look up in the driver that runs them. Each method answers "unknown" unless it
/// is overridden.
#[expect(unused_variables, reason = "the names document the parameters")]
pub trait Engine {
    /// Whether there is a path to a destination.
    fn has_path(&self, destination: &[u8; 16]) -> bool {
        self.hops_to(destination).is_some()
    }

    /// Hops to a destination.
    fn hops_to(&self, destination: &[u8; 16]) -> Option<u8> {
        None
    }

    /// The next hop to a destination.
    fn next_hop(&self, destination: &[u8; 16]) -> Option<[u8; 16]> {
        None
    }

    /// Whether an identity is blackholed.
    fn is_blackholed(&self, identity: &[u8; 16]) -> bool {
        false
    }

    /// The node's transport identity.
    fn transport_identity(&self) -> Option<[u8; 16]> {
        None
    }

    /// An interface's name.
    fn interface_name(&self, id: u64) -> Option<&str> {
        None
    }

    /// The interface with this name.
    fn find_interface(&self, name: &str) -> Option<u64> {
        None
    }

    /// An interface's mode, by Reticulum's numbers.
    fn interface_mode(&self, id: u64) -> Option<u8> {
        None
    }

    /// An interface's speed in bits a second.
    fn interface_bitrate(&self, id: u64) -> Option<u64> {
        None
    }

    /// The longest packet an interface carries. Actions may only name interfaces that have one.
    fn interface_mtu(&self, id: u64) -> Option<usize> {
        None
    }

    /// Announces sent on an interface per 1,000 seconds.
    fn announce_rate(&self, id: u64) -> Option<i32> {
        None
    }

    /// A link's state: 0 pending, 1 handshake, 2 active, 3 stale, 4 closed.
    fn link_state(&self, link: &[u8; 16]) -> Option<u8> {
        None
    }

    /// The interfaces, leaving out those that are peers of another interface.
    fn interfaces(&self) -> Vec<u64> {
        Vec::new()
    }

    /// Whether an interface is a connection that somebody has made to the node.
    fn is_peer(&self, id: u64) -> bool {
        self.address_of(id).is_some()
    }

    /// The listener or device that an interface is a peer or radio of.
    fn listener_of(&self, id: u64) -> Option<u64> {
        None
    }

    /// A peer's address.
    fn address_of(&self, id: u64) -> Option<SocketAddr> {
        None
    }

    /// Counts the connected peers whose address shares its first `bits` bits with `address`, both
    /// in their IPv6 form.
    fn count_peers(&self, address: IpAddr, bits: u8) -> usize {
        0
    }

    /// Whether an address is banned.
    fn is_banned(&self, address: IpAddr) -> bool {
        false
    }

    /// What a radio last reported under this name.
    fn reading(&self, id: u64, name: &str) -> Option<f64> {
        None
    }

    /// How long a packet of this length takes on an interface.
    fn airtime(&self, id: u64, len: usize) -> Option<Duration> {
        let bitrate = self.interface_bitrate(id).filter(|bitrate| *bitrate > 0)?;
        Some(Duration::from_secs_f64(8.0 * len as f64 / bitrate as f64))
    }

    /// Whether the node has asked for a path, and waits for it.
    fn is_path_wanted(&self, destination: &[u8; 16]) -> bool {
        false
    }

    /// The public key of a destination's identity.
    fn recall(&self, destination: &[u8; 16]) -> Option<[u8; 64]> {
        None
    }

    /// The hash of a hook's own destination with this name.
    fn own_destination(&self, hook: &str, name: &str) -> Option<[u8; 16]> {
        None
    }

    /// What is wrong with the node: lines of a kind, a subject and a detail, with tabs between.
    fn troubles(&self) -> String {
        String::new()
    }
}

/// An engine that knows nothing.
#[derive(Debug, Clone, Copy)]
pub struct NoEngine;

impl Engine for NoEngine {}
