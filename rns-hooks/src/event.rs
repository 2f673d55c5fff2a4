use std::net::SocketAddr;
use std::time::Duration;

use rnshook_abi::layout::NO_ACTION;

/// What happened at a point. It becomes the context that hooks read.
#[derive(Debug, Clone, Copy)]
pub struct Event<'a> {
    pub(crate) interface: u64,
    pub(crate) body: Body<'a>,
}

impl<'a> Event<'a> {
    /// A packet that is coming in.
    #[inline]
    pub fn packet(bytes: &'a [u8], interface: u64) -> Self {
        Self::dispatch(NO_ACTION, bytes, interface)
    }

    /// A packet that the action with this tag carries.
    #[inline]
    pub fn dispatch(action: u8, bytes: &'a [u8], interface: u64) -> Self {
        Self { interface, body: Body::Packet { bytes, action, signal: [0; 2] } }
    }

    /// For a packet that a radio has just heard: its RSSI in dBm, and its SNR in hundredths of a dB.
    #[inline]
    pub fn with_signal(mut self, rssi: i16, snr: i16) -> Self {
        if let Body::Packet { signal, .. } = &mut self.body {
            *signal = [rssi, snr];
        }
        self
    }

    /// A request for a tunnel, which is a payload and not yet a packet.
    pub fn tunnel(destination: &'a [u8; 16], data: &'a [u8], interface: u64) -> Self {
        Self { interface, body: Body::Tunnel { destination, data } }
    }

    /// A path that changed, or an announce that was passed on.
    pub fn path(destination: &'a [u8; 16], hops: u8, interface: u64) -> Self {
        Self { interface, body: Body::Announce { destination, hops, signer: None } }
    }

    /// An announce whose signature the caller has checked.
    pub fn announce(
        destination: &'a [u8; 16],
        hops: u8,
        interface: u64,
        public_key: &'a [u8; 64],
        name_hash: &'a [u8; 10],
        app_data: &'a [u8],
    ) -> Self {
        let signer = Some(Signer { public_key, name_hash, app_data });
        Self { interface, body: Body::Announce { destination, hops, signer } }
    }

    /// Something that happened to a link.
    pub fn link(id: &'a [u8; 16], destination: Option<&'a [u8; 16]>, interface: u64) -> Self {
        Self { interface, body: Body::Link { id, destination } }
    }

    /// Something that happened to an interface.
    pub fn interface(interface: u64) -> Self {
        Self { interface, body: Body::Interface }
    }

    /// Something that happened to a peer of the listener `listener`.
    pub fn peer(peer: &'a Peer, listener: u64) -> Self {
        Self { interface: listener, body: Body::Peer(peer) }
    }

    /// The driver's own tick.
    pub fn tick() -> Self {
        Self { interface: 0, body: Body::Tick { trigger: None } }
    }
}

/// A peer of a listener.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Peer {
    /// Its address.
    pub address: SocketAddr,
    /// Its own interface, while it has one.
    pub interface: Option<u64>,
    /// How long it was connected.
    pub connected_for: Duration,
    /// Whether it sent anything.
    pub sent_data: bool,
    /// The level of its penalty.
    pub penalty_level: u8,
    /// How long its address is barred.
    pub barred_for: Duration,
}

impl Peer {
    /// A peer of which only the address is known.
    pub fn new(address: SocketAddr) -> Self {
        Self {
            address,
            interface: None,
            connected_for: Duration::ZERO,
            sent_data: false,
            penalty_level: 0,
            barred_for: Duration::ZERO,
        }
    }
}

/// What a chain of hooks decided.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub enum Outcome<'a> {
    /// Go on unchanged.
    Pass,
    /// Discard it.
    Drop,
    /// Go on with this packet, which is valid and fits the interface.
    Replace(&'a [u8]),
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Body<'a> {
    Packet { bytes: &'a [u8], action: u8, signal: [i16; 2] },
    Tunnel { destination: &'a [u8; 16], data: &'a [u8] },
    Announce { destination: &'a [u8; 16], hops: u8, signer: Option<Signer<'a>> },
    Link { id: &'a [u8; 16], destination: Option<&'a [u8; 16]> },
    Interface,
    Peer(&'a Peer),
    Tick { trigger: Option<Trigger<'a>> },
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Signer<'a> {
    pub(crate) public_key: &'a [u8; 64],
    pub(crate) name_hash: &'a [u8; 10],
    pub(crate) app_data: &'a [u8],
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Trigger<'a> {
    pub(crate) payload: &'a [u8],
    pub(crate) label: &'a str,
}
