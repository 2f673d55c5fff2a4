use std::net::IpAddr;
use std::time::Duration;

/// Something that a hook has asked the node to do. Unlike an [`Action`](crate::Action), it may take
/// time, so a driver does it when it can.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Deed {
    /// Close a peer's connection.
    #[non_exhaustive]
    Kick {
        /// The peer.
        interface: u64,
    },
    /// Shut out a range of addresses.
    #[non_exhaustive]
    Ban {
        /// An address in the range.
        address: IpAddr,
        /// How many bits of its IPv6 form the range shares.
        bits: u8,
        /// For how long.
        duration: Duration,
        /// Why, as printable text.
        reason: String,
    },
    /// Ask the mesh for a path.
    #[non_exhaustive]
    RequestPath {
        /// To where.
        destination: [u8; 16],
    },
    /// Find a path, encrypt, and send one packet.
    #[non_exhaustive]
    Send {
        /// To where.
        destination: [u8; 16],
        /// What, before it is encrypted.
        data: Vec<u8>,
    },
    /// Announce a destination of the hook's own identity.
    #[non_exhaustive]
    Announce {
        /// The application and its aspects, with dots between them.
        name: String,
        /// What the announce carries.
        app_data: Vec<u8>,
    },
    /// Send an LXMF message from the hook's own identity.
    #[non_exhaustive]
    Message {
        /// An `lxmf.delivery` destination.
        destination: [u8; 16],
        /// Its title.
        title: Vec<u8>,
        /// Its text.
        text: Vec<u8>,
    },
}
