//! The settings by which a node is reached.

use std::net::SocketAddr;

use iroh::RelayUrl;
use rnshook_client::hub::Invitation;
use rnshook_client::transport::Network;
use rnshook_ticket::{HostPort, Route, SshHost};

/// How ticket holders reach the node. By default it listens on all addresses and contacts nobody.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Reach {
    /// Where to listen. Port 0 means one that is chosen once and then kept.
    pub bind: Option<SocketAddr>,
    /// A relay, to be reachable behind NAT.
    pub relay: Option<Relay>,
    /// Addresses that tickets should carry besides the node's own, such as a forwarded port.
    pub advertise: Vec<SocketAddr>,
    /// Publish the node's addresses in the Mainline DHT.
    pub dht: bool,
    /// Publish them to an `iroh-dns-server`: the URL that takes records, and the origin it serves.
    pub dns: Option<(String, String)>,
    /// Answer for them on the local network.
    pub mdns: bool,
    /// Proxy and look-up settings.
    pub network: Network,
    /// The hubs to join. The node trusts the admin key of each invitation for as long as it is
    /// here.
    pub hubs: Vec<Invitation>,
    /// Do not trust the admin keys of the invitations in `hubs`.
    pub distrusts_inviters: bool,
    /// Do not tell the hubs of hooks that have stopped and interfaces that are down.
    pub hides_health: bool,
    /// Where to take TLS connections too.
    pub tls: Option<SocketAddr>,
    /// The TLS addresses that tickets should carry, in place of the node's own.
    pub tls_advertise: Vec<HostPort>,
    /// Make the TLS port look like a web server to whoever does not know the node's id.
    pub stealth: bool,
    /// How `ssh` reaches the node's machine, for tickets to carry.
    pub ssh_advertise: Option<SshHost>,
}

/// Which relay to use.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Relay {
    /// The nearest of those that iroh's makers run.
    Public,
    /// This one.
    Url(RelayUrl),
}

/// Reads `public` or a URL.
impl std::str::FromStr for Relay {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            _ if text == "public" => Ok(Self::Public),
            Ok(Route::Relay(url)) => Ok(Self::Url(url)),
            _ => Err("a relay is `public`, or a URL such as https://relay.example.org"),
        }
    }
}
