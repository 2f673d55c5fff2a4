//! iroh's QUIC.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use iroh::endpoint::{
    BindOpts, ConnectError, ConnectingError, Connection, ConnectionError, QuicTransportConfig, Side,
};
use iroh::{Endpoint, EndpointAddr, TransportAddr};
use rnshook_ticket::{Node, Pass, Route};

use super::network::in_words;
use super::relays::Relays;
use super::{Channel, Network, Pending, Stream};
use crate::Error;
use crate::protocol::Codec;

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
        Self::connect_with_pass(node, None, network, codec).await?.ok_or_else(no_answer)
    }

    /// As [`Self::connect`], from an endpoint that serves many connections, and with any ALPN. The
    /// endpoint must know the tokens of the relays, and uses none of the node's look-ups.
    pub async fn connect_from(
        endpoint: &Endpoint,
        node: &Node,
        alpn: &[u8],
    ) -> Result<Self, Error> {
        Self::shake_hands(endpoint, node, alpn).await?.ok_or_else(no_answer)
    }

    /// Returns `None` if QUIC has given up waiting for an answer, as it does after 30 s.
    async fn shake_hands(
        endpoint: &Endpoint,
        node: &Node,
        alpn: &[u8],
    ) -> Result<Option<Self>, Error> {
        match Box::pin(endpoint.connect(address_of(node), alpn)).await {
            Ok(connection) => Ok(Some(Self { connection, endpoint: None })),
            Err(ConnectError::Connecting {
                source: ConnectingError::ConnectionError { source: ConnectionError::TimedOut, .. },
                ..
            }) => Ok(None),
            Err(error) if format!("{error:#}").contains("UnknownIssuer") => {
                Err(unreachable(&"another node answers at its address"))
            }
            Err(error) => Err(unreachable(&error)),
        }
    }

    /// `pass` is shown to every relay, since a hub's relay requires one. Returns `None` if
    /// nothing answers.
    pub(crate) async fn connect_with_pass(
        node: &Node,
        pass: Option<Pass>,
        network: &Network,
        codec: Codec,
    ) -> Result<Option<Self>, Error> {
        let failure = match Self::connect_at_once(node, pass, network, codec).await {
            Err(failure) if node.routes.len() > 1 => failure,
            result => return result,
        };
        // If a different node answers at a stale address, the whole handshake fails. So try again
        // with a separate handshake for each route.
        let alone = |route: &Route| {
            let node = Node::new(node.id, vec![route.clone()]);
            let network = network.clone();
            async move { Self::connect_at_once(&node, pass, &network, codec).await }
        };
        let mut attempts: tokio::task::JoinSet<_> = node.routes.iter().map(alone).collect();
        while let Some(attempt) = attempts.join_next().await {
            if let Ok(Ok(Some(connected))) = attempt {
                return Ok(Some(connected));
            }
        }
        Err(failure)
    }

    async fn connect_at_once(
        node: &Node,
        pass: Option<Pass>,
        network: &Network,
        codec: Codec,
    ) -> Result<Option<Self>, Error> {
        let relays = Relays::new(pass);
        address_of(node).relay_urls().for_each(|url| relays.add(url));
        let transport = QuicTransportConfig::builder()
            .max_concurrent_bidi_streams(0u8.into())
            .max_concurrent_uni_streams(0u8.into());
        let transport = transport.send_window(1 << 20).build();
        let builder =
            network.builder().map_err(|error| unreachable(&error))?.transport_config(transport);
        let routes = node.routes.clone();
        let own = network.clone();
        let fed = relays.clone();
        let add =
            move || routes.iter().fold(builder, |builder, route| own.look_up(builder, route, &fed));
        // Joining the DHT looks up the names of its first members, which blocks.
        let mut builder = match node.routes.contains(&Route::Dht) {
            true => tokio::task::spawn_blocking(add).await.map_err(|error| unreachable(&error))?,
            false => add(),
        };
        // A look-up may name a relay too.
        if node.routes.iter().any(|route| {
            matches!(
                route,
                Route::Relay(_) | Route::Hub(_) | Route::Dht | Route::Dns(_) | Route::Mdns
            )
        }) {
            builder = builder.relay_mode(relays.mode());
        }
        if !network.proxy_only
            && node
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
        let endpoint = Network::bind(builder).await?;
        let connected = Self::shake_hands(&endpoint, node, codec.alpn()).await?;
        Ok(connected.map(|connected| Self { endpoint: Some(endpoint), ..connected }))
    }
}

fn address_of(node: &Node) -> EndpointAddr {
    let addresses = node.routes.iter().filter_map(|route| match route {
        Route::Address(address) => Some(TransportAddr::Ip(*address)),
        Route::Relay(url) => Some(TransportAddr::Relay(url.clone())),
        Route::Hub(hub) => Some(TransportAddr::Relay(hub.url().clone())),
        _ => None,
    });
    EndpointAddr::from_parts(node.id, addresses)
}

fn unreachable(error: &dyn std::fmt::Display) -> Error {
    Error::Unreachable(in_words(error))
}

fn no_answer() -> Error {
    Error::Unreachable("no answer".into())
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

    fn address(&self) -> Option<SocketAddr> {
        let paths = self.connection.paths();
        match paths.iter().find(|path| path.is_selected())?.remote_addr() {
            TransportAddr::Ip(address) => Some(*address),
            _ => None,
        }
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
