//! The iroh endpoint, and the services that help callers find it.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use iroh::address_lookup::{AddrFilter, PkarrPublisher};
use iroh::endpoint::{BindOpts, Builder, QuicTransportConfig};
use iroh::{Endpoint, RelayMap, RelayMode};
use iroh_mdns_address_lookup::MdnsAddressLookup;
use rnshook_client::hub;
use rnshook_client::protocol::Codec;
use rnshook_client::transport::{Network, Quic};
use rnshook_ticket::{Node, Route, SecretKey};

use super::session::{STRANGER_BYTES, STRANGER_TIME};
use super::tls;
use crate::group::{self, greet_member};
use crate::spoke::{Spoke, follow_invitations, greet_fellow};
use crate::state::Batch;
use crate::{Control, Reach, Relay};

pub(crate) struct Listener {
    pub(crate) endpoint: Endpoint,
    pub(crate) reach: Reach,
    /// The address at which the node listens for TLS.
    tls: Option<SocketAddr>,
}

impl Control {
    /// Serves ticket holders over QUIC, and over TLS if `reach` asks for that. It returns without
    /// waiting for any relay or look-up.
    pub async fn serve_quic(&self, reach: Reach) -> io::Result<()> {
        let node = &self.0;
        let kept: Option<u16> = node.store.get(PORT).map_err(io::Error::other)?;
        let asked = reach.bind.map(|address| address.port()).filter(|port| *port != 0);
        if let Err(failure) = follow_invitations(node, &reach) {
            tracing::error!(
                "the admin keys could not be brought in line with the config: {failure}"
            );
        }
        let relays = match &reach.relay {
            Some(Relay::Public) => RelayMode::Default.relay_map(),
            Some(Relay::Url(url)) => url.clone().into(),
            None => RelayMap::empty(),
        };
        let mut attempts = 0;
        let (endpoint, port) = loop {
            let port = asked.or(kept).unwrap_or_else(random_port);
            match builder(&node.key, &reach, &relays, port)?.bind().await {
                Ok(endpoint) => break (endpoint, port),
                Err(_) if asked.or(kept).is_none() && attempts < 20 => attempts += 1,
                Err(error) => {
                    let advice = "free it, or choose another address with `--bind`";
                    return Err(io::Error::other(format!(
                        "cannot listen on UDP port {port} ({error:#}); {advice}"
                    )));
                }
            }
        };
        if kept != Some(port) {
            node.commit_or_warn(Batch::default().put(PORT, &port));
        }
        if reach.stealth && !reach.bind.is_some_and(|own| own.ip().is_loopback()) {
            tracing::warn!(
                "`stealth` hides only the TLS port, and UDP port {port} tells any caller the node's id; block it, or set `bind = 127.0.0.1:0`"
            );
        }
        let tls = match reach.tls {
            Some(address) => Some(tls::listen(self, address, reach.stealth).await?),
            None => None,
        };
        let listener = Listener { endpoint: endpoint.clone(), reach: reach.clone(), tls };
        node.listener
            .set(listener)
            .map_err(|_| io::Error::other("the node already serves QUIC"))?;

        if !reach.hubs.is_empty() {
            Spoke::start(node, endpoint.clone(), relays, reach);
        }

        let control = self.clone();
        node.spawn(async move {
            while let Some(incoming) = endpoint.accept().await {
                // When crowded, have callers prove their address first, so that forged source
                // addresses cannot evict real callers.
                if !incoming.remote_addr_validated() && control.0.admission.is_crowded::<Quic>() {
                    let _ = incoming.retry();
                    continue;
                }
                let node = control.0.clone();
                control.serve_channel(async {
                    let connection =
                        tokio::time::timeout(STRANGER_TIME, incoming).await.ok()?.ok()?;
                    if connection.alpn() == hub::ALPN {
                        greet_fellow(node, Quic::accepted(connection)).await;
                        return None;
                    } else if connection.alpn() == group::ALPN {
                        greet_member(node, connection).await;
                        return None;
                    }
                    let codec = CODECS.into_iter().find(|codec| codec.alpn() == connection.alpn());
                    if codec.is_none() {
                        connection.close(UNKNOWN_VERSION.into(), SPOKEN.as_bytes());
                    }
                    Some((Quic::accepted(connection), codec?))
                });
            }
        });
        Ok(())
    }
}

impl Listener {
    /// The node's routes. Those that outlast a change of address come first, since a ticket has
    /// room for only so many.
    pub(crate) fn routes(&self) -> Vec<Route> {
        let address = self.endpoint.addr();
        let reach = &self.reach;
        let relays = match &reach.relay {
            Some(Relay::Url(url)) => vec![url.clone()],
            // List all public relays: the nearest may change, and a client must try the one that
            // the node is connected to.
            Some(Relay::Public) => RelayMode::Default.relay_map().urls(),
            None => Vec::new(),
        };
        let mut routes: Vec<_> = relays.into_iter().map(Route::Relay).collect();
        routes.extend(reach.hubs.iter().map(|invitation| Route::Hub(invitation.hub().clone())));
        routes.extend(reach.dht.then_some(Route::Dht));
        routes.extend(reach.dns.as_ref().map(|(_, origin)| Route::Dns(origin.clone())));
        routes.extend(reach.mdns.then_some(Route::Mdns));
        routes.extend(reach.ssh_advertise.clone().map(Route::Ssh));
        let bound =
            self.endpoint.bound_sockets().into_iter().filter(|bound| !bound.ip().is_unspecified());
        let own: Vec<_> = reach
            .advertise
            .iter()
            .copied()
            .chain(bound)
            .chain(address.ip_addrs().copied())
            .collect();
        for route in self.tls_routes(&own).into_iter().chain(own.into_iter().map(Route::Address)) {
            if !routes.contains(&route) {
                routes.push(route);
            }
        }
        routes.truncate(Node::MAX_ROUTES - 1);
        routes
    }

    /// `own` are the node's addresses for QUIC.
    fn tls_routes(&self, own: &[SocketAddr]) -> Vec<Route> {
        let Some(bound) = self.tls else { return Vec::new() };
        if !self.reach.tls_advertise.is_empty() {
            return self.reach.tls_advertise.iter().cloned().map(Route::Tls).collect();
        } else if !bound.ip().is_unspecified() {
            return vec![Route::Tls(bound.into())];
        }
        // Where UDP is of no use, QUIC may be bound to loopback alone. So the addresses of the
        // network devices are considered too.
        let devices = netdev::get_interfaces().into_iter().filter(|device| device.is_up());
        let of_devices = devices.flat_map(|device| device.ip_addrs());
        let is_usable = |ip: &IpAddr| match ip {
            IpAddr::V4(ip) => !ip.is_loopback(),
            IpAddr::V6(ip) => bound.is_ipv6() && !ip.is_loopback() && !ip.is_unicast_link_local(),
        };
        let mut ips = Vec::new();
        for ip in own.iter().map(SocketAddr::ip).chain(of_devices).filter(is_usable) {
            if !ips.contains(&ip) && ips.len() < MOST_TLS_ROUTES {
                ips.push(ip);
            }
        }
        if ips.is_empty() {
            ips.push(Ipv4Addr::LOCALHOST.into());
        }
        ips.into_iter().map(|ip| Route::Tls(SocketAddr::new(ip, bound.port()).into())).collect()
    }

    pub(crate) fn relay_connected(&self) -> Option<bool> {
        let relays = || iroh::Watcher::get(&mut self.endpoint.home_relay_status());
        self.reach.relay.as_ref().map(|_| relays().iter().any(|relay| relay.is_connected()))
    }

    pub(crate) async fn close(&self) {
        let _ = tokio::time::timeout(Duration::from_millis(500), self.endpoint.close()).await;
    }
}

fn builder(key: &SecretKey, reach: &Reach, relays: &RelayMap, port: u16) -> io::Result<Builder> {
    // These limits apply until the connection has shown a ticket.
    let transport = QuicTransportConfig::builder()
        .max_concurrent_bidi_streams(2u8.into())
        .max_concurrent_uni_streams(0u8.into())
        .receive_window((2 * STRANGER_BYTES as u32).into())
        .datagram_receive_buffer_size(None)
        .send_window(256 << 10);
    // When iroh refuses an ALPN, the client is left waiting. So later protocol versions are
    // accepted, and then closed with a reason.
    let later = (2..=9).flat_map(|n| [format!("rnshook/{n}"), format!("rnshook-json/{n}")]);
    let spoken = CODECS.into_iter().map(|codec| codec.alpn().to_vec());
    let for_fellows = (!reach.hubs.is_empty()).then(|| hub::ALPN.to_vec());
    let alpns = spoken
        .chain(for_fellows)
        .chain([group::ALPN.to_vec()])
        .chain(later.map(String::into_bytes))
        .collect();
    let mut builder = reach
        .network
        .builder()?
        .secret_key(key.clone())
        .alpns(alpns)
        .transport_config(transport.build())
        .clear_ip_transports();
    let addresses = reach
        .bind
        .map_or(vec![Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()], |address| {
            vec![address.ip()]
        });
    for (index, ip) in addresses.into_iter().enumerate() {
        let options = BindOpts::default().set_is_required(index == 0);
        builder = builder
            .bind_addr_with_opts(SocketAddr::new(ip, port), options)
            .map_err(io::Error::other)?;
    }
    builder = reach.advertise.iter().copied().fold(builder, Builder::external_addr);
    builder = builder.relay_mode(match reach.relay.is_some() || !reach.hubs.is_empty() {
        true => RelayMode::Custom(relays.clone()),
        false => RelayMode::Disabled,
    });
    // With a relay, that is all a caller needs, and the node's addresses stay unpublished.
    let published =
        || if reach.relay.is_some() { AddrFilter::relay_only() } else { AddrFilter::unfiltered() };
    if reach.dht {
        builder = builder.address_lookup(reach.network.dht(Some((key.clone(), published())))?);
    }
    if let Some((url, _)) = &reach.dns {
        let url = url
            .parse()
            .map_err(|error| io::Error::other(format!("the DNS server's URL is wrong: {error}")))?;
        builder = builder.address_lookup(PkarrPublisher::builder(url).addr_filter(published()));
    }
    if reach.mdns {
        builder = builder
            .address_lookup(MdnsAddressLookup::builder().service_name(Network::MDNS_SERVICE));
    }
    Ok(builder)
}

fn random_port() -> u16 {
    let [high, low, ..] = *SecretKey::generate().public().as_bytes();
    port_from(u16::from_be_bytes([high, low]))
}

/// A port below the system's ephemeral range, so that it is still free after a reboot, and below
/// 29716 and 29717, which an `AutoInterface` needs.
fn port_from(random: u16) -> u16 {
    20_000 + random % 9_000
}

/// The QUIC error code, and the reason, for a client that offers only later versions.
const UNKNOWN_VERSION: u32 = 4;
const SPOKEN: &str = "this node speaks only rnshook/1 and rnshook-json/1; upgrade it";
const PORT: &str = "node/port";
const MOST_TLS_ROUTES: usize = 3;
pub(super) const CODECS: [Codec; 2] = [Codec::Binary, Codec::Json];

#[cfg(test)]
mod tests {
    #[test]
    fn a_chosen_port_is_neither_ephemeral_nor_an_auto_interfaces() {
        for port in (0..=u16::MAX).map(super::port_from) {
            assert!((1024..32768).contains(&port) && ![29716, 29717].contains(&port), "{port}");
        }
    }
}
