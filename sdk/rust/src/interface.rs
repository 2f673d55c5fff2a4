//! Interfaces, their peers and their radios.

use core::net::{IpAddr, Ipv6Addr, SocketAddr};
use core::time::Duration;

use rnshook_abi::layout::BackbonePeerContext;

use crate::{Action, Text, backend};

/// One of the node's interfaces, by its id. Each peer of a listener is an interface of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Interface(pub u64);

impl Interface {
    /// The first 64 of the interfaces that run and are no peers: those of the config, and radios.
    pub fn all() -> impl Iterator<Item = Self> {
        let mut ids = [[0; 8]; 64];
        let count = backend::list_interfaces(ids.as_flattened_mut());
        ids.into_iter().take(count).map(|id| Self(u64::from_le_bytes(id)))
    }

    /// The interface with this name, if it is up and is no listener.
    pub fn find(name: &str) -> Option<Self> {
        backend::find_interface(name).map(Self)
    }

    /// Its name; empty if there is no such interface.
    pub fn name(self) -> Text<96> {
        let mut name = Text::new();
        name.len = backend::interface_name(self.0, &mut name.bytes);
        name
    }

    /// Its mode, by Reticulum's numbers.
    pub fn mode(self) -> Option<u8> {
        backend::interface_mode(self.0)
    }

    /// Its speed in bits a second, if known.
    pub fn bitrate(self) -> Option<u64> {
        backend::interface_bitrate(self.0)
    }

    /// Announces sent on it per 1,000 seconds.
    pub fn announce_rate(self) -> Option<u32> {
        backend::announce_rate(self.0)
    }

    /// The listener that it is a peer of, or the device that it is a radio of.
    pub fn listener(self) -> Option<Self> {
        backend::listener(self.0).map(Self)
    }

    /// Its address, if it is a listener's peer that has one.
    pub fn address(self) -> Option<SocketAddr> {
        let (ip, port) = backend::address(self.0)?;
        Some(SocketAddr::new(Ipv6Addr::from(ip).to_canonical(), port))
    }

    /// What a radio last reported: `rssi`, `noise_floor` and `interference` in dBm; `snr` in dB;
    /// `quality`, `airtime_short`, `airtime_long`, `channel_load_short`, `channel_load_long` and
    /// `battery` in percent; `charging`, 0 or 1; and `temperature` in degrees Celsius.
    pub fn reading(self, name: &str) -> Option<f32> {
        backend::reading(self.0, name).map(|hundredths| hundredths as f32 / 100.0)
    }

    /// How long a packet of this length takes on it. For LoRa, that includes the preamble.
    pub fn airtime(self, len: usize) -> Option<Duration> {
        backend::airtime(self.0, len).map(Duration::from_micros)
    }

    /// Closes a peer's connection. It needs the role `trusted`. Returns whether that was taken.
    pub fn kick(self) -> bool {
        backend::kick(self.0)
    }

    /// Injects a send on it. See [`host::inject`](crate::host::inject).
    pub fn send(self, packet: &[u8]) -> bool {
        backend::inject(Action::SendOnInterface { interface: self.0, packet })
    }
}

/// A peer of a listener.
#[derive(Debug)]
pub struct Peer(pub(crate) BackbonePeerContext);

impl Peer {
    /// Its address.
    pub fn address(&self) -> SocketAddr {
        let [a, b, c, d, ..] = self.0.peer_ip;
        let ip = if self.0.peer_ip_family == 4 {
            IpAddr::from([a, b, c, d])
        } else {
            IpAddr::from(self.0.peer_ip)
        };
        SocketAddr::new(ip, self.0.peer_port)
    }

    /// The listener.
    pub fn listener(&self) -> Interface {
        Interface(self.0.server_interface_id)
    }

    /// Its own interface, while it has one.
    pub fn interface(&self) -> Option<Interface> {
        Some(Interface(self.0.peer_interface_id)).filter(|interface| interface.0 != 0)
    }

    /// How long it was connected.
    pub fn connected_for(&self) -> Duration {
        Duration::from_secs(self.0.connected_for_secs)
    }

    /// Whether it sent anything.
    pub fn sent_data(&self) -> bool {
        self.0.had_received_data != 0
    }

    /// The level of its penalty, and how long its address is barred.
    pub fn penalty(&self) -> (u8, Duration) {
        (self.0.penalty_level, Duration::from_secs(self.0.blacklist_for_secs))
    }
}
