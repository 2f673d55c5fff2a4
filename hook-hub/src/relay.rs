//! iroh's relay with its certificate, and the hub's own endpoint on it.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::os::unix::fs::DirBuilderExt;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use iroh::endpoint::{QuicTransportConfig, presets};
use iroh::{Endpoint, RelayMode};
use iroh_relay::defaults::DEFAULT_RELAY_QUIC_PORT;
use iroh_relay::server::{
    AcmeConfig, CertConfig, QuicConfig, RelayConfig, RelayService, Server, ServerConfig, TlsConfig,
    reloading_resolver,
};
use rnshook_client::hub::ALPN;
use rnshook_client::transport::Network;
use rnshook_ticket::HubAddress;
use tokio::net::TcpListener;

use crate::args::Args;
use crate::gate::Gate;
use crate::hub::Hub;

pub(crate) struct Relay {
    pub(crate) address: HubAddress,
    server: Server,
    service: RelayService,
}

impl Relay {
    pub(crate) async fn start(arguments: &Args, hub: &Arc<Hub>) -> Result<Self> {
        let listen = arguments.listen();
        let mut relay = RelayConfig::new(listen);
        let mut config = ServerConfig::default();
        let mut ports = format!("TCP {listen}");
        if let Some(domain) = &arguments.domain {
            relay.tls = Some(TlsConfig::new(listen, certificate(arguments, domain).await?));
            // With TLS, plain HTTP serves only a check for captive portals, which nodes do without.
            relay.http_bind_addr = (Ipv4Addr::LOCALHOST, 0).into();
            // On this QUIC port, endpoints learn their public addresses, which hole punching needs.
            config.quic = Some(QuicConfig::new((listen.ip(), DEFAULT_RELAY_QUIC_PORT)));
            ports += &format!(" and UDP port {DEFAULT_RELAY_QUIC_PORT}");
        }
        relay.access = Arc::new(Gate(hub.clone()));
        relay.key_cache_capacity = Some(KEY_CACHE);
        config.relay = Some(relay);
        let server = Server::spawn(config).await.map_err(|error| {
            anyhow!("cannot listen on {ports} ({error:#}); choose another address with `--listen`")
        })?;

        let service = server.relay_service().context("the relay has not started")?.clone();
        let _ = hub.guests.relay.set(service.clone());
        let bound = server.https_addr().or(server.http_addr()).unwrap_or(listen);
        let url = match (&arguments.url, &arguments.domain) {
            (Some(url), _) => url.clone(),
            (None, Some(domain)) => format!("https://{domain}:{}", bound.port()),
            (None, None) => format!("http://{}", SocketAddr::new(own_ip(bound.ip()), bound.port())),
        };
        let address = HubAddress::new(hub.id(), &url)
            .context("`--url` must be an http or https URL of at most 220 characters")?;
        Ok(Self { address, server, service })
    }

    /// The endpoint at which the hub is called. It has no UDP socket, so only those whom the relay
    /// serves can reach it, and each member's calls keep that member on this relay.
    pub(crate) async fn own_endpoint(&self, hub: &Hub) -> Result<Endpoint> {
        // The hub reaches its relay by a separate plain listener on loopback, so it needs neither
        // its domain name nor its certificate for that.
        let door = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let url = format!("http://{}", door.local_addr()?).parse()?;
        let service = self.service.clone();
        tokio::spawn(async move {
            loop {
                match door.accept().await {
                    Ok((stream, _)) => {
                        let _ = stream.set_nodelay(true);
                        tokio::spawn(service.clone().handle_connection(stream, None, PATIENCE));
                    }
                    // Most likely the process is out of file descriptors, so wait for some.
                    Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
                }
            }
        });

        let transport = QuicTransportConfig::builder()
            .max_concurrent_bidi_streams(8u8.into())
            .max_concurrent_uni_streams(0u8.into())
            .datagram_receive_buffer_size(None)
            .receive_window(WINDOW.into())
            .send_window(WINDOW.into())
            .max_idle_timeout(Some(IDLE.try_into()?));
        let resolver = iroh::dns::DnsResolver::builder().disable_fallback().build();
        let endpoint = Endpoint::builder(presets::Minimal)
            .dns_resolver(resolver)
            .secret_key(hub.key.clone())
            .alpns(vec![ALPN.into()])
            .transport_config(transport.build())
            .clear_ip_transports()
            .relay_mode(RelayMode::Custom(iroh::RelayConfig::new(url, None).into()))
            .bind()
            .await?;
        let online = tokio::time::timeout(PATIENCE, endpoint.online()).await;
        online.context("the hub cannot reach its own relay over loopback")?;
        Ok(endpoint)
    }

    pub(crate) async fn failed(&mut self) {
        let _ = self.server.join().await;
    }
}

async fn certificate(arguments: &Args, domain: &str) -> Result<CertConfig> {
    let crypto = iroh_relay::tls::default_provider();
    let builder = rustls::ServerConfig::builder_with_provider(crypto.clone())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth();
    if let Some((chain, key)) = arguments.cert.clone().zip(arguments.cert_key.clone()) {
        let names = format!("{} and {}", chain.display(), key.display());
        let resolver = reloading_resolver(&crypto, chain, key, READ_AGAIN).await;
        let resolver = resolver.map_err(|error| anyhow!("cannot use {names}: {error:#}"))?;
        return Ok(CertConfig::Manual { server_config: builder.with_cert_resolver(resolver) });
    }

    let mut network = Network::default();
    arguments.acme_ca.iter().try_for_each(|source| network.trust(source))?;
    let cache = arguments.state.join("certificates");
    std::fs::DirBuilder::new().recursive(true).mode(0o700).create(&cache)?;
    let directory = arguments.acme_directory.clone();
    tracing::info!(
        "the certificate for {domain} comes from {}, which must reach port 443 under that name; an `acme` error below means that this has failed, and is tried again",
        directory.as_deref().unwrap_or("Let's Encrypt")
    );
    let acme_config = directory
        .map_or_else(|| AcmeConfig::letsencrypt(true), AcmeConfig::new)
        .domains(vec![domain.into()])
        .contact(arguments.acme_contact.iter().map(|own| format!("mailto:{own}")).collect())
        .cache_path(cache)
        .tls_config(network.certificates());
    Ok(CertConfig::LetsEncrypt { acme_config, server_config_builder: builder })
}

/// `bound`, or if that is unspecified, the address from which this machine would reach others.
fn own_ip(bound: IpAddr) -> IpAddr {
    // Connecting a UDP socket sends nothing, and the address is reserved for documentation.
    let routed = || {
        let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
        socket.connect((Ipv4Addr::new(192, 0, 2, 1), 9))?;
        socket.local_addr()
    };
    match bound.is_unspecified() {
        true => routed().map_or(Ipv4Addr::LOCALHOST.into(), |address| address.ip()),
        false => bound,
    }
}

const KEY_CACHE: usize = 4096;
const WINDOW: u32 = 512 << 10;
const PATIENCE: Duration = Duration::from_secs(30);
/// After this much silence either end gives a connection up. Both speak every 5 s.
const IDLE: Duration = Duration::from_secs(20);
const READ_AGAIN: Duration = Duration::from_secs(60 * 60);
