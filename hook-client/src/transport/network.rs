//! What an endpoint uses to reach others: look-ups, a proxy, and certificates.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use iroh::dns::{DnsResolver, NameserverConfig};
use iroh::endpoint::{Builder, presets};
use iroh::tls::CaTlsConfig;
use iroh::{Endpoint, RelayUrl};
use iroh_relay::client::{ClientBuilder, ConnectError};
use iroh_relay::protos::handshake;
use rnshook_ticket::{Route, SecretKey};
use rustls::crypto::CryptoProvider;
use rustls::crypto::ring::{self, kx_group};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::proxy::{Proxy, host_of};
use super::relays::Relays;
use super::{Pending, bridge};
use crate::Error;

/// The services that an endpoint may use. By default there are none but the system's resolver,
/// and that is asked only for a relay's or a look-up's name.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Network {
    /// The URL of an HTTP or SOCKS proxy for relays and TLS. If `None`, `HTTP_PROXY`, `HTTPS_PROXY`
    /// and `ALL_PROXY` are honoured. The hosts of `NO_PROXY` are reached directly.
    pub proxy: Option<String>,
    /// Send nothing but through the proxy: no UDP and no look-up, whatever `NO_PROXY` says.
    pub proxy_only: bool,
    /// A DNS server to use in place of the system's.
    pub dns_server: Option<SocketAddr>,
    /// `HOST:PORT` of DHT members to start from, in place of the public ones.
    pub dht_bootstrap: Vec<String>,
    /// Authorities that may vouch for a relay, besides the public ones that are built in.
    authorities: Vec<CertificateDer<'static>>,
}

impl Network {
    /// The mDNS service under which nodes answer.
    pub const MDNS_SERVICE: &str = "rnshook";

    /// Also trusts the certificate authorities of `source`: `system`, or a PEM file.
    pub fn trust(&mut self, source: &Path) -> io::Result<()> {
        let shown = source.display();
        let found = if source == Path::new("system") {
            rustls_native_certs::load_native_certs().certs
        } else {
            let all = CertificateDer::pem_file_iter(source).and_then(Iterator::collect);
            all.map_err(|error| io::Error::other(format!("cannot read {shown}: {error}")))?
        };
        if rustls::RootCertStore::empty().add_parsable_certificates(found.clone()).0 == 0 {
            return Err(io::Error::other(format!("{shown} holds no certificate in PEM form")));
        }
        self.authorities.extend(found);
        Ok(())
    }

    /// The authorities that it trusts.
    pub fn certificates(&self) -> CaTlsConfig {
        CaTlsConfig::embedded().with_extra_roots(self.authorities.clone())
    }

    /// A member of the DHT, which only asks.
    #[cfg(feature = "dht")]
    pub(crate) fn dht_client(&self) -> io::Result<n0_mainline::Dht> {
        let mut builder = n0_mainline::DhtBuilder::default();
        if !self.dht_bootstrap.is_empty() {
            builder.bootstrap(&self.dht_bootstrap);
        }
        builder.build()
    }

    /// A look-up in the DHT. Given a key, it also publishes those addresses that the filter leaves.
    #[cfg(feature = "dht")]
    pub fn dht(
        &self,
        publisher: Option<(iroh::SecretKey, iroh::address_lookup::AddrFilter)>,
    ) -> io::Result<impl iroh::address_lookup::AddressLookup + use<>> {
        Ok(super::dht::DhtLookUp {
            dht: self.dht_client()?,
            network: self.clone(),
            publisher,
            publishing: None.into(),
        })
    }

    /// Adds the look-up that `route` asks for, if it asks for one that is compiled in.
    #[allow(unused_variables, reason = "only a look-up needs `relays`")]
    pub(crate) fn look_up(&self, builder: Builder, route: &Route, relays: &Relays) -> Builder {
        match route {
            _ if self.proxy_only => builder,
            #[cfg(feature = "dht")]
            Route::Dht => match self.dht(None) {
                Ok(look_up) => builder.address_lookup(relays.fed_by(look_up)),
                // The other routes may still work.
                Err(_) => builder,
            },
            #[cfg(feature = "dns")]
            Route::Dns(origin) => builder.address_lookup(
                relays.fed_by(iroh::address_lookup::DnsAddressLookup::builder(origin.clone())),
            ),
            #[cfg(feature = "mdns")]
            Route::Mdns => builder.address_lookup(
                relays.fed_by(
                    iroh_mdns_address_lookup::MdnsAddressLookup::builder()
                        .service_name(Self::MDNS_SERVICE)
                        .advertise(false),
                ),
            ),
            _ => builder,
        }
    }

    /// An endpoint builder that contacts nobody until it is told to.
    pub fn builder(&self) -> io::Result<Builder> {
        let builder = Endpoint::builder(presets::Minimal)
            .dns_resolver(self.resolver())
            .crypto_provider(crypto())
            .ca_tls_config(self.certificates());
        let builder = if self.proxy_only { builder.clear_ip_transports() } else { builder };
        Ok(self.proxy_for_iroh()?.into_iter().fold(builder, Builder::proxy_url))
    }

    fn proxy_for_iroh(&self) -> io::Result<Option<url::Url>> {
        let url_for = |proxy: Proxy| match proxy.suits_iroh() && !self.proxy_only {
            true => Ok(proxy.url),
            false => bridge::url_for(self),
        };
        Proxy::of(self)?.map(url_for).transpose()
    }

    /// Whether both make their TCP connections in the same way.
    pub(super) fn dials_like(&self, other: &Self) -> bool {
        self.proxy == other.proxy
            && self.proxy_only == other.proxy_only
            && self.dns_server == other.dns_server
            && self.authorities == other.authorities
    }

    /// Binds an endpoint. The future is boxed because iroh's is nested so deeply that any caller
    /// which awaited it directly would exceed the compiler's recursion limit.
    pub fn bind(builder: Builder) -> Pending<'static, Result<Endpoint, Error>> {
        let unreachable = |error| Error::Unreachable(in_words(&error));
        Box::pin(async move { builder.bind().await.map_err(unreachable) })
    }

    /// Connects to a relay only to learn why that fails, which an endpoint does not tell.
    pub(crate) async fn trouble_with(
        &self,
        relay: &RelayUrl,
        key: SecretKey,
        token: &str,
    ) -> Option<Trouble> {
        let mut builder = ClientBuilder::new(relay.clone(), key, self.resolver())
            .tls_client_config(self.certificates().client_config(crypto()).ok()?)
            .auth_token(token);
        if let Some(url) = self.proxy_for_iroh().ok()? {
            // iroh would tell only that the proxy has refused, and not why.
            if let Err(error) = self.dial(host_of(relay), relay.port_or_known_default()?).await {
                return Some(Trouble::Failed(format!("{relay}: {error}")));
            }
            builder = builder.proxy_url(url);
        }
        Some(match Box::pin(builder.connect()).await.err()? {
            ConnectError::Handshake {
                source: handshake::Error::ServerDeniedAuth { reason, .. },
                ..
            } => {
                Trouble::Refused(reason.chars().filter(|own| !own.is_control()).take(300).collect())
            }
            error if format!("{error:#}").contains("UnknownIssuer") => Trouble::Failed(format!(
                "the certificate of {relay} is from an authority that is not trusted; name that with `--ca`, or with `ca` in a node's config"
            )),
            error => Trouble::Failed(format!("{relay}: {}", in_words(&error))),
        })
    }

    pub(super) fn resolver(&self) -> DnsResolver {
        let resolver = match self.dns_server {
            _ if self.proxy_only => DnsResolver::builder(),
            Some(server) => DnsResolver::builder()
                .add_nameserver_config(NameserverConfig::udp(server.ip()).with_port(server.port())),
            None => DnsResolver::builder().with_system_defaults(),
        };
        // By default the resolver would fall back on public DNS servers.
        resolver.disable_fallback().build()
    }
}

/// An error of iroh's with its causes, but without the names of types that iroh puts among them,
/// such as `DialError::Io`.
pub(super) fn in_words(error: &dyn fmt::Display) -> String {
    let whole = format!("{error:#}");
    let is_type = |part: &str| part.contains("Error::") && !part.contains(' ');
    let words: Vec<_> = whole.split(": ").filter(|part| !is_type(part)).collect();
    if words.is_empty() { whole } else { words.join(": ") }
}

/// Why a relay does not serve an endpoint.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Trouble {
    #[error("the hub refuses: {0}")]
    Refused(String),
    #[error("{0}")]
    Failed(String),
}

/// The cryptography for TLS, with X25519 first. By default TLS would begin with P-384, which is
/// slower and costs other clients an extra round trip.
pub(super) fn crypto() -> Arc<CryptoProvider> {
    #[allow(deprecated, reason = "it is the provider that iroh itself uses")]
    let mut crypto = ring::default_provider();
    crypto.kx_groups = vec![kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
    crypto.into()
}
