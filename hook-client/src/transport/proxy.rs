//! TCP connections: direct, or through an HTTP or SOCKS proxy.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use data_encoding::BASE64;
use hyper_util::client::proxy::matcher::Matcher;
use percent_encoding::percent_decode_str;
use rustls::pki_types::ServerName;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio_rustls::TlsConnector;
use tokio_socks::TargetAddr;
use tokio_socks::tcp::Socks5Stream;
use url::Url;

use super::head::Head;
use super::network::crypto;
use super::{Network, Pipe};

/// The proxy that a [`Network`] and the environment ask for. Its URL may hold a password, so no
/// error repeats it.
#[derive(Clone, PartialEq)]
pub(super) struct Proxy {
    pub(super) url: Url,
    /// The hosts to reach directly, as `NO_PROXY` lists them.
    exempt: String,
}

impl Proxy {
    pub(super) fn of(network: &Network) -> io::Result<Option<Self>> {
        let variable = |name: &&str| std::env::var(name).ok().filter(|own| !own.is_empty());
        let given = network.proxy.as_deref().map(parse).transpose()?;
        let from_environment =
            || URL_VARIABLES.iter().filter_map(variable).find_map(|own| parse(&own).ok());
        let url = given.or_else(from_environment);
        if !network.proxy_only {
            let exempt = ["NO_PROXY", "no_proxy"].iter().find_map(variable).unwrap_or_default();
            return Ok(url.map(|url| Self { url, exempt }));
        }
        let url = url.ok_or_else(|| io::Error::other("`--proxy-only` needs `--proxy`"))?;
        match known_address(host_of(&url)) {
            Some(_) => Ok(Some(Self { url, exempt: String::new() })),
            None => Err(io::Error::other(
                "with `--proxy-only` no name is looked up, so give the proxy's IP address",
            )),
        }
    }

    /// Whether iroh can use this proxy directly. iroh supports only HTTP proxies, and cannot exempt
    /// hosts from them.
    pub(super) fn suits_iroh(&self) -> bool {
        self.url.scheme().starts_with("http") && self.exempt.is_empty()
    }

    fn is_for(&self, host: &str, port: u16) -> bool {
        // The matcher is asked only whether the host is exempt, so any proxy will do for it.
        let matcher = Matcher::builder().all("http://proxy").no(self.exempt.as_str()).build();
        let uri = format!("https://{}", authority(host, port)).parse();
        uri.ok().is_none_or(|uri| matcher.intercept(&uri).is_some())
    }

    fn login(&self) -> Option<[String; 2]> {
        let parts = [self.url.username(), self.url.password().unwrap_or_default()];
        let decode = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
        (!parts[0].is_empty()).then(|| parts.map(decode))
    }

    async fn connect(&self, network: &Network, host: &str, port: u16) -> io::Result<Box<dyn Pipe>> {
        let own_port = self.url.port_or_known_default().unwrap_or(SOCKS_PORT);
        let socket = network.dial_directly(host_of(&self.url), own_port).await;
        let socket = socket
            .map_err(|error| io::Error::other(format!("the proxy is not reached: {error}")))?;
        match self.url.scheme() {
            "http" => self.through_http(socket, host, port).await,
            "https" => {
                let config = network.certificates().client_config(crypto());
                let connector = TlsConnector::from(Arc::new(config.map_err(io::Error::other)?));
                let name = ServerName::try_from(host_of(&self.url).to_owned());
                let socket = connector.connect(name.map_err(io::Error::other)?, socket).await?;
                self.through_http(socket, host, port).await
            }
            scheme => {
                let target = match host.parse() {
                    Ok(ip) => TargetAddr::Ip(SocketAddr::new(ip, port)),
                    Err(_) if scheme == "socks5" && !network.proxy_only => {
                        TargetAddr::Ip(network.addresses(host, port).await?[0])
                    }
                    Err(_) => TargetAddr::Domain(host.into(), port),
                };
                self.through_socks(socket, target).await
            }
        }
    }

    async fn through_http(
        &self,
        mut socket: impl Pipe,
        host: &str,
        port: u16,
    ) -> io::Result<Box<dyn Pipe>> {
        let login = self.login().map(|login| {
            format!("Proxy-Authorization: Basic {}\r\n", BASE64.encode(login.join(":").as_bytes()))
        });
        let target = authority(host, port);
        let login = login.unwrap_or_default();
        let request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{login}\r\n");
        socket.write_all(request.as_bytes()).await?;
        socket.flush().await?;
        match Head::read(&mut socket).await?.status() {
            200..300 => Ok(Box::new(socket)),
            status => Err(io::Error::other(format!("the proxy refuses, with status {status}"))),
        }
    }

    async fn through_socks(
        &self,
        socket: TcpStream,
        target: TargetAddr<'_>,
    ) -> io::Result<Box<dyn Pipe>> {
        let connected = match self.login() {
            Some([user, password]) => {
                Socks5Stream::connect_with_password_and_socket(socket, target, &user, &password)
                    .await
            }
            None => Socks5Stream::connect_with_socket(socket, target).await,
        };
        let refusal = |error| io::Error::other(format!("the proxy refuses: {error}"));
        Ok(Box::new(connected.map_err(refusal)?.into_inner()))
    }
}

impl Network {
    /// Fails if the proxy's settings cannot be followed.
    pub fn check_proxy(&self) -> io::Result<()> {
        Proxy::of(self).map(drop)
    }

    /// Connects to a host, and also returns whether the connection goes through the proxy.
    pub(super) async fn dial(&self, host: &str, port: u16) -> io::Result<(Box<dyn Pipe>, bool)> {
        match Proxy::of(self)?.filter(|proxy| proxy.is_for(host, port)) {
            Some(proxy) => Ok((proxy.connect(self, host, port).await?, true)),
            None => Ok((Box::new(self.dial_directly(host, port).await?), false)),
        }
    }

    /// Each address gets a short head start on the next, so a dead one costs little.
    async fn dial_directly(&self, host: &str, port: u16) -> io::Result<TcpStream> {
        let attempt = |(place, address): (u32, SocketAddr)| async move {
            tokio::time::sleep(HEAD_START * place).await;
            TcpStream::connect(address).await
        };
        let addresses = self.addresses(host, port).await?;
        let mut attempts: JoinSet<_> = (0..8).zip(addresses).map(attempt).collect();
        let mut failure = io::ErrorKind::NotConnected.into();
        while let Some(attempt) = attempts.join_next().await {
            match attempt? {
                Ok(socket) => return socket.set_nodelay(true).map(|()| socket),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    /// The addresses of a host. It is an error if there are none.
    async fn addresses(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        let with_port = |ip| SocketAddr::new(ip, port);
        let found: Vec<_> = match known_address(host) {
            Some(ip) => vec![with_port(ip)],
            None if self.dns_server.is_some() => {
                let resolver = self.resolver();
                let found = resolver.lookup_ipv4_ipv6(host, DNS_PATIENCE).await;
                found.into_iter().flatten().map(with_port).collect()
            }
            None => tokio::net::lookup_host((host, port)).await.into_iter().flatten().collect(),
        };
        match found.is_empty() {
            true => Err(io::Error::other(format!("no address of {host} is found"))),
            false => Ok(found),
        }
    }
}

fn parse(text: &str) -> io::Result<Url> {
    let url = Url::parse(text).ok().filter(Url::has_host);
    let url = url.filter(|url| ["http", "https", "socks5", "socks5h"].contains(&url.scheme()));
    url.ok_or_else(|| {
        io::Error::other("the proxy is not a URL with http://, https://, socks5:// or socks5h://")
    })
}

/// Without the brackets of an IPv6 address.
pub(super) fn host_of(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_matches(['[', ']'])
}

/// The address of a host that needs no look-up: an IP address, or `localhost`.
fn known_address(host: &str) -> Option<IpAddr> {
    host.parse().ok().or((host == "localhost").then_some(Ipv4Addr::LOCALHOST.into()))
}

fn authority(host: &str, port: u16) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

const URL_VARIABLES: [&str; 6] =
    ["HTTP_PROXY", "http_proxy", "HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"];
const SOCKS_PORT: u16 = 1080;
const HEAD_START: Duration = Duration::from_millis(250);
const DNS_PATIENCE: Duration = Duration::from_secs(5);
