//! iroh's QUIC.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use iroh::dns::{DnsResolver, NameserverConfig};
use iroh::endpoint::{
    BindOpts, Builder, Connection, ConnectionError, QuicTransportConfig, Side, presets,
};
use iroh::{Endpoint, EndpointAddr, RelayMode, TransportAddr};
use rnshook_ticket::{Node, Route};
use rustls::crypto::ring::{self, kx_group};

use super::{Channel, Pending, Stream};
use crate::Error;
use crate::protocol::Codec;

/// The services that an endpoint may use. By default there are none but the system's resolver,
/// and that is asked only for a relay's or a look-up's name.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Network {
    /// The URL of an HTTP proxy for relays. If `None`, `HTTP_PROXY` and `HTTPS_PROXY` are honoured.
    pub proxy: Option<String>,
    /// A DNS server to use in place of the system's.
    pub dns_server: Option<SocketAddr>,
    /// `HOST:PORT` of DHT members to start from, in place of the public ones.
    pub dht_bootstrap: Vec<String>,
}

impl Network {
    /// The mDNS service under which nodes answer.
    pub const MDNS_SERVICE: &str = "rnshook";

    /// A look-up in the DHT. Given a key, it also publishes those addresses that the filter leaves.
    #[cfg(feature = "dht")]
    pub fn dht(
        &self,
        publisher: Option<(iroh::SecretKey, iroh::address_lookup::AddrFilter)>,
    ) -> io::Result<impl iroh::address_lookup::AddressLookup + use<>> {
        let mut builder = n0_mainline::DhtBuilder::default();
        if !self.dht_bootstrap.is_empty() {
            builder.bootstrap(&self.dht_bootstrap);
        }
        Ok(super::dht::DhtLookUp { dht: builder.build()?, publisher, publishing: None.into() })
    }

    /// Adds the look-up that `route` asks for, if it asks for one that is compiled in.
    fn look_up(&self, builder: Builder, route: &Route) -> Builder {
        match route {
            #[cfg(feature = "dht")]
            Route::Dht => match self.dht(None) {
                Ok(look_up) => builder.address_lookup(look_up),
                // The other routes may still do.
                Err(_) => builder,
            },
            #[cfg(feature = "dns")]
            Route::Dns(origin) => builder
                .address_lookup(iroh::address_lookup::DnsAddressLookup::builder(origin.clone())),
            #[cfg(feature = "mdns")]
            Route::Mdns => builder.address_lookup(
                iroh_mdns_address_lookup::MdnsAddressLookup::builder()
                    .service_name(Self::MDNS_SERVICE)
                    .advertise(false),
            ),
            _ => builder,
        }
    }

    /// An endpoint builder that contacts nobody until it is told to.
    pub fn builder(&self) -> io::Result<Builder> {
        let resolver = match self.dns_server {
            Some(server) => DnsResolver::builder()
                .add_nameserver_config(NameserverConfig::udp(server.ip()).with_port(server.port())),
            None => DnsResolver::builder().with_system_defaults(),
        };
        // Left alone, it would fall back on public resolvers.
        let builder =
            Endpoint::builder(presets::Minimal).dns_resolver(resolver.disable_fallback().build());
        // Left alone, it would begin with P-384: slower, and a round trip more for other clients.
        #[allow(deprecated, reason = "it is the provider that iroh itself uses")]
        let mut crypto = ring::default_provider();
        crypto.kx_groups = vec![kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
        let builder = builder.crypto_provider(crypto.into());
        Ok(match &self.proxy {
            // The URL may hold a password, so the error does not repeat it.
            Some(url) => builder
                .proxy_url(url.parse().map_err(|_| io::Error::other("the proxy is not a URL"))?),
            None => builder.proxy_from_env(),
        })
    }
}

/// One end of a QUIC connection.
#[derive(Debug)]
pub struct Quic {
    connection: Connection,
    /// A client's endpoint lives as long as its one connection.
    endpoint: Option<Endpoint>,
}

impl Quic {
    /// The node's end of a connection that it accepted.
    pub fn accepted(connection: Connection) -> Self {
        Self { connection, endpoint: None }
    }

    /// Tries all of a node's IP routes together, with a key made for this connection alone.
    pub async fn connect(node: &Node, network: &Network, codec: Codec) -> Result<Self, Error> {
        let failure = match Self::connect_at_once(node, network, codec).await {
            Err(failure) if node.routes.len() > 1 => failure,
            result => return result,
        };
        // Another node at a stale address fails the whole handshake, so each route gets its own.
        let alone = |route: &Route| {
            let (node, network) = (Node::new(node.id, vec![route.clone()]), network.clone());
            async move { Self::connect_at_once(&node, &network, codec).await }
        };
        let mut attempts: tokio::task::JoinSet<_> = node.routes.iter().map(alone).collect();
        while let Some(attempt) = attempts.join_next().await {
            if let Ok(Ok(connected)) = attempt {
                return Ok(connected);
            }
        }
        Err(failure)
    }

    async fn connect_at_once(node: &Node, network: &Network, codec: Codec) -> Result<Self, Error> {
        let unreachable = |error: &dyn std::fmt::Display| Error::Unreachable(format!("{error:#}"));
        let address = EndpointAddr::from_parts(
            node.id,
            node.routes.iter().filter_map(|route| match route {
                Route::Address(address) => Some(TransportAddr::Ip(*address)),
                Route::Relay(url) => Some(TransportAddr::Relay(url.clone())),
                _ => None,
            }),
        );
        let transport = QuicTransportConfig::builder()
            .max_concurrent_bidi_streams(0u8.into())
            .max_concurrent_uni_streams(0u8.into());
        let transport = transport.send_window(1 << 20).build();
        let mut builder =
            network.builder().map_err(|error| unreachable(&error))?.transport_config(transport);
        builder =
            node.routes.iter().fold(builder, |builder, route| network.look_up(builder, route));
        // A look-up may name a relay too.
        if node.routes.iter().any(|route| {
            matches!(route, Route::Relay(_) | Route::Dht | Route::Dns(_) | Route::Mdns)
        }) {
            builder = builder.relay_mode(RelayMode::custom(address.relay_urls().cloned()));
        }
        if node
            .routes
            .iter()
            .all(|route| matches!(route, Route::Address(address) if address.ip().is_loopback()))
        {
            // Bound to loopback, it tells the node no other address and probes none.
            builder = builder.clear_ip_transports();
            for local in [
                SocketAddr::from((Ipv4Addr::LOCALHOST, 0)),
                SocketAddr::from((Ipv6Addr::LOCALHOST, 0)),
            ] {
                let options = BindOpts::default().set_is_required(local.is_ipv4());
                builder = builder
                    .bind_addr_with_opts(local, options)
                    .map_err(|error| unreachable(&error))?;
            }
        }
        let endpoint = builder.bind().await.map_err(|error| unreachable(&error))?;
        match endpoint.connect(address, codec.alpn()).await {
            Ok(connection) => Ok(Self { connection, endpoint: Some(endpoint) }),
            Err(error) if format!("{error:#}").contains("UnknownIssuer") => {
                Err(unreachable(&"another node answers at its address"))
            }
            Err(error) => Err(unreachable(&error)),
        }
    }
}

impl Channel for Quic {
    fn stream(&self) -> Pending<'_, io::Result<Stream>> {
        Box::pin(async {
            let (send, receive) = match self.connection.side() {
                Side::Client => self.connection.open_bi().await?,
                Side::Server => self.connection.accept_bi().await?,
            };
            Ok((Box::new(receive) as _, Box::new(send) as _))
        })
    }

    fn binding(&self) -> io::Result<[u8; 32]> {
        let mut binding = [0; 32];
        let exported = self.connection.export_keying_material(&mut binding, EXPORTER_LABEL, b"");
        exported
            .map(|()| binding)
            .map_err(|_| io::Error::other("the connection has no exporter value"))
    }

    fn peer_key(&self) -> Option<[u8; 32]> {
        Some(*self.connection.remote_id().as_bytes())
    }

    fn admit(&self) {
        self.connection.set_max_concurrent_bi_streams(32u8.into());
        self.connection.set_receive_window((1u32 << 20).into());
    }

    fn close<'a>(&'a self, refusal: Option<&'a str>) -> Pending<'a, ()> {
        self.connection
            .close(refusal.map_or(0, |_| REFUSED).into(), refusal.unwrap_or_default().as_bytes());
        Box::pin(async {
            if let Some(endpoint) = &self.endpoint {
                // The node should hear of the close, but waiting for its answer can take seconds.
                let _ = tokio::time::timeout(Duration::from_millis(1), endpoint.close()).await;
            }
        })
    }

    fn refusal(&self) -> Option<String> {
        match self.connection.close_reason()? {
            ConnectionError::ApplicationClosed(close) if close.error_code == REFUSED.into() => {
                Some(String::from_utf8_lossy(&close.reason).into_owned())
            }
            _ => None,
        }
    }

    fn describe(&self) -> String {
        let paths = self.connection.paths();
        match paths.iter().find(|path| path.is_selected()).map(|path| path.remote_addr().clone()) {
            Some(TransportAddr::Ip(address)) => format!("direct, to {address}"),
            Some(TransportAddr::Relay(url)) => format!("relayed, through {url}"),
            _ => "QUIC".into(),
        }
    }
}

const EXPORTER_LABEL: &[u8] = b"EXPORTER-rnshook-ticket";
/// The QUIC error code with which a node closes a connection whose ticket has ended.
const REFUSED: u32 = 3;
