use std::fmt;
use std::net::{IpAddr, SocketAddr};

use data_encoding::HEXLOWER;
use iroh_base::RelayUrl;

use crate::{HostPort, HubAddress, PublicKey, SshHost};

/// A node that accepts a ticket, and hints on how to reach it.
///
/// The id is signed. The routes are not, so anybody can bring them up to date.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Node {
    /// Its key.
    pub id: PublicKey,
    /// Ways to try.
    pub routes: Vec<Route>,
}

impl Node {
    /// The most routes that a ticket holds for one node.
    pub const MAX_ROUTES: usize = 16;

    /// A node with these routes.
    pub fn new(id: PublicKey, routes: Vec<Route>) -> Self {
        Self { id, routes }
    }
}

/// One way to reach a node. As text, the forms that `from_str` documents.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// Directly, over UDP.
    Address(SocketAddr),
    /// Through an iroh relay.
    Relay(RelayUrl),
    /// Look its address up in the Mainline DHT.
    Dht,
    /// Look its address up under this DNS origin.
    Dns(String),
    /// Look its address up on the local network.
    Mdns,
    /// Over a Reticulum link to this destination.
    Reticulum([u8; 16]),
    /// Through the relay of a hub, which also keeps the node's mail.
    Hub(HubAddress),
    /// Over TLS, on this TCP port.
    Tls(HostPort),
    /// Through the user's own `ssh`, to this `[USER@]HOST`.
    Ssh(SshHost),
    /// A kind from a later version. It is kept, and not tried.
    #[non_exhaustive]
    Unknown {
        /// The kind's number.
        kind: u8,
        /// Its data.
        data: Vec<u8>,
    },
}

impl Route {
    pub(crate) const MAX_DATA: usize = 255;

    pub(crate) fn to_wire(&self) -> (u8, Vec<u8>) {
        match self {
            Self::Address(address) => {
                let mut data = match address.ip() {
                    IpAddr::V4(ip) => ip.octets().to_vec(),
                    IpAddr::V6(ip) => ip.octets().to_vec(),
                };
                data.extend(address.port().to_be_bytes());
                (0, data)
            }
            Self::Relay(url) => (1, url.to_string().into_bytes()),
            Self::Dht => (2, Vec::new()),
            Self::Dns(origin) => (3, origin.clone().into_bytes()),
            Self::Mdns => (4, Vec::new()),
            Self::Reticulum(destination) => (5, destination.to_vec()),
            Self::Hub(address) => (6, address.to_wire()),
            Self::Tls(place) => (7, place.to_string().into_bytes()),
            Self::Ssh(host) => (8, host.to_string().into_bytes()),
            Self::Unknown { kind, data } => (*kind, data.clone()),
        }
    }

    /// A route that cannot be read is no reason to lose the others, so it becomes `Unknown`.
    pub(crate) fn from_wire(kind: u8, data: Vec<u8>) -> Self {
        let text = str::from_utf8(&data).ok();
        let known = match kind {
            0 => data.split_last_chunk().and_then(|(ip, port)| {
                let v4 = <[u8; 4]>::try_from(ip).map(IpAddr::from);
                let ip = v4.or_else(|_| <[u8; 16]>::try_from(ip).map(IpAddr::from)).ok()?;
                Some(Self::Address(SocketAddr::new(ip, u16::from_be_bytes(*port))))
            }),
            1 => text.and_then(relay),
            2 => Some(Self::Dht),
            3 => text.and_then(dns),
            4 => Some(Self::Mdns),
            5 => data.as_slice().try_into().ok().map(Self::Reticulum),
            6 => HubAddress::from_wire(&data).map(Self::Hub),
            7 => text.and_then(|text| text.parse().ok()).map(Self::Tls),
            8 => text.and_then(|text| text.parse().ok()).map(Self::Ssh),
            _ => None,
        };
        known.unwrap_or(Self::Unknown { kind, data })
    }
}

/// Reads `IP:PORT`, a relay's `http(s)://` URL, `dht`, `dns:ORIGIN`, `mdns`, `reticulum:HASH`,
/// `hub:ID@URL`, `tls:HOST:PORT` or `ssh:[USER@]HOST`.
impl std::str::FromStr for Route {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let route = match text.split_once(':') {
            None if text == "dht" => Some(Self::Dht),
            None if text == "mdns" => Some(Self::Mdns),
            Some(("dns", origin)) => dns(origin),
            Some(("reticulum", hash)) => HEXLOWER
                .decode(hash.as_bytes())
                .ok()
                .and_then(|hash| hash.try_into().ok())
                .map(Self::Reticulum),
            Some(("hub", _)) => text.parse().ok().map(Self::Hub),
            Some(("tls", place)) => place.parse().ok().map(Self::Tls),
            Some(("ssh", host)) => host.parse().ok().map(Self::Ssh),
            Some(("http" | "https", _)) => relay(text),
            _ => text.parse().ok().map(Self::Address),
        };
        route.ok_or("a route is IP:PORT, a relay's URL, dht, dns:ORIGIN, mdns, reticulum:HASH, hub:ID@URL, tls:HOST:PORT or ssh:HOST")
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Relay(url) => url.fmt(f),
            Self::Dht => f.write_str("dht"),
            Self::Dns(origin) => write!(f, "dns:{origin}"),
            Self::Mdns => f.write_str("mdns"),
            Self::Reticulum(destination) => write!(f, "reticulum:{}", HEXLOWER.encode(destination)),
            Self::Hub(address) => address.fmt(f),
            Self::Tls(place) => write!(f, "tls:{place}"),
            Self::Ssh(host) => write!(f, "ssh:{host}"),
            Self::Unknown { kind, .. } => write!(f, "unknown route of kind {kind}"),
        }
    }
}

fn relay(text: &str) -> Option<Route> {
    relay_url(text).map(Route::Relay)
}

pub(crate) fn relay_url(text: &str) -> Option<RelayUrl> {
    let url: RelayUrl = text.parse().ok()?;
    (matches!(url.scheme(), "http" | "https") && url.as_str().len() <= Route::MAX_DATA)
        .then_some(url)
}

fn dns(origin: &str) -> Option<Route> {
    crate::host::is_name(origin).then(|| Route::Dns(origin.into()))
}
