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
}

/// An engine that knows nothing.
#[derive(Debug, Clone, Copy)]
pub struct NoEngine;

impl Engine for NoEngine {}
