//! The made-up node in which `hook test` runs a hook. It answers as a live node would.

use std::net::{IpAddr, SocketAddr};

use rnshook_runtime::Engine;

use super::samples::{KNOWN, LINK};

/// Its interfaces have ids from 1.
pub(super) struct SampleNode(pub(super) Vec<Interface>);

#[derive(Default)]
pub(super) struct Interface {
    pub(super) name: String,
    pub(super) bitrate: Option<u64>,
    pub(super) listener: Option<u64>,
    pub(super) address: Option<SocketAddr>,
    pub(super) is_radio: bool,
}

pub(super) const LISTENER: u64 = 3;
pub(super) const PEER: u64 = 4;
pub(super) const PEER_ADDRESS: SocketAddr =
    SocketAddr::new(IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 7)), 4242);

impl Default for SampleNode {
    fn default() -> Self {
        let named = |name: &str, bitrate| Interface {
            name: name.into(),
            bitrate: Some(bitrate),
            ..Interface::default()
        };
        let peer = named("TCPServerInterface/Client-4", 10_000_000);
        Self(vec![
            Interface { is_radio: true, ..named("Sample LoRa", 1200) },
            named("Sample TCP", 10_000_000),
            named("Sample listener", 10_000_000),
            Interface { listener: Some(LISTENER), address: Some(PEER_ADDRESS), ..peer },
        ])
    }
}

impl SampleNode {
    /// The id of the listener with this name, which is added if there is none.
    pub(super) fn listener(&mut self, name: &str) -> u64 {
        let known = self.ids().find(|id| self.interface_name(*id) == Some(name));
        known.unwrap_or_else(|| self.add(Interface { name: name.into(), ..Interface::default() }))
    }

    /// Returns its id.
    pub(super) fn add(&mut self, interface: Interface) -> u64 {
        self.0.push(interface);
        self.0.len() as u64
    }

    fn ids(&self) -> impl Iterator<Item = u64> + use<> {
        1..=self.0.len() as u64
    }

    fn interface(&self, id: u64) -> Option<&Interface> {
        self.0.get(usize::try_from(id.checked_sub(1)?).ok()?)
    }

    /// Whether an interface carries packets. A listener does not; its peers do.
    fn carries_packets(&self, id: u64) -> bool {
        self.interface(id).is_some() && self.0.iter().all(|own| own.listener != Some(id))
    }
}

impl Engine for SampleNode {
    fn hops_to(&self, destination: &[u8; 16]) -> Option<u8> {
        (*destination == KNOWN).then_some(3)
    }

    fn next_hop(&self, destination: &[u8; 16]) -> Option<[u8; 16]> {
        (*destination == KNOWN).then_some([0xbb; 16])
    }

    fn is_blackholed(&self, identity: &[u8; 16]) -> bool {
        *identity == [0xdd; 16]
    }

    fn transport_identity(&self) -> Option<[u8; 16]> {
        Some([0xcc; 16])
    }

    fn interface_name(&self, id: u64) -> Option<&str> {
        self.interface(id).map(|own| own.name.as_str())
    }

    fn find_interface(&self, name: &str) -> Option<u64> {
        self.ids().find(|id| self.carries_packets(*id) && self.interface_name(*id) == Some(name))
    }

    fn interface_mode(&self, id: u64) -> Option<u8> {
        self.interface(id).map(|_| 1)
    }

    fn interface_bitrate(&self, id: u64) -> Option<u64> {
        self.interface(id)?.bitrate
    }

    fn interface_mtu(&self, id: u64) -> Option<usize> {
        self.carries_packets(id).then_some(500)
    }

    fn announce_rate(&self, id: u64) -> Option<i32> {
        self.interface(id).map(|_| 50)
    }

    fn link_state(&self, link: &[u8; 16]) -> Option<u8> {
        (*link == LINK).then_some(2)
    }

    fn interfaces(&self) -> Vec<u64> {
        self.ids().filter(|id| self.address_of(*id).is_none()).collect()
    }

    fn listener_of(&self, id: u64) -> Option<u64> {
        self.interface(id)?.listener
    }

    fn address_of(&self, id: u64) -> Option<SocketAddr> {
        self.interface(id)?.address
    }

    fn count_peers(&self, address: IpAddr, bits: u8) -> usize {
        let number = |ip| match ip {
            IpAddr::V4(ip) => ip.to_ipv6_mapped().to_bits(),
            IpAddr::V6(ip) => ip.to_bits(),
        };
        let shared = |own: SocketAddr| (number(own.ip()) ^ number(address)).leading_zeros();
        self.0
            .iter()
            .filter_map(|own| own.address)
            .filter(|own| shared(*own) >= bits.into())
            .count()
    }

    fn reading(&self, id: u64, name: &str) -> Option<f64> {
        let reading = READINGS.iter().find(|(own, _)| *own == name);
        reading.filter(|_| self.interface(id).is_some_and(|own| own.is_radio)).map(|own| own.1)
    }

    fn recall(&self, destination: &[u8; 16]) -> Option<[u8; 64]> {
        (*destination == KNOWN).then_some([0x55; 64])
    }

    fn own_destination(&self, _: &str, _: &str) -> Option<[u8; 16]> {
        Some([0xee; 16])
    }

    fn troubles(&self) -> String {
        "battery\tSample LoRa\t80\n".into()
    }
}

const READINGS: [(&str, f64); 11] = [
    ("rssi", -90.0),
    ("snr", 7.25),
    ("quality", 100.0),
    ("airtime_short", 2.5),
    ("airtime_long", 1.0),
    ("channel_load_short", 10.0),
    ("channel_load_long", 4.0),
    ("noise_floor", -110.0),
    ("battery", 80.0),
    ("charging", 0.0),
    ("temperature", 25.0),
];
