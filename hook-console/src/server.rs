//! Starting the console, and taking its connections.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rnshook_fleet::{Connector, Fleet, Target};
use rnshook_ticket::SecretKey;
use tokio::net::TcpListener;
use tokio::sync::{Mutex, Semaphore, watch};

use crate::guard::Guard;
use crate::roster::Roster;
use crate::webhooks::Webhooks;
use crate::{Secret, routes, socket};

/// Which nodes a console shows, and who may open it.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Settings {
    /// Nodes to show, besides those of the fleet.
    pub targets: Vec<Target>,
    /// Saved nodes to show. The console follows changes to the file.
    pub fleet: Option<Fleet>,
    /// The members of hubs to show, as [`Admin::follow`](rnshook_fleet::hubs::Admin::follow) gives
    /// them.
    pub members: Option<watch::Receiver<Vec<Target>>>,
    /// If there are any, only the members and saved nodes that they name are shown.
    pub patterns: Vec<String>,
    /// The socket of the local node. That node is shown once the socket exists.
    pub local_socket: Option<PathBuf>,
    /// The key with which tickets that are bound to it are narrowed.
    pub key: Option<SecretKey>,
    /// The token that opens everything; by default a new one.
    pub token: Option<Secret>,
    /// A token that opens only `/metrics`.
    pub metrics_token: Option<Secret>,
    /// Host names under which the console may be asked for, besides `localhost`.
    pub hosts: Vec<String>,
    /// The file in which webhooks are kept. Without one, none can be made.
    pub webhooks: Option<PathBuf>,
}

/// A console that is listening.
pub struct Console {
    listener: TcpListener,
    address: SocketAddr,
    shared: Arc<Shared>,
}

/// What all requests use.
pub(crate) struct Shared {
    pub(crate) guard: Guard,
    pub(crate) roster: Roster,
    pub(crate) webhooks: Webhooks,
    pub(crate) key: Option<SecretKey>,
    pub(crate) sockets: Arc<Semaphore>,
    pub(crate) uploads: Arc<Semaphore>,
    /// One scrape runs at a time, so that scrapers leave each node's streams to others.
    pub(crate) scraping: Mutex<()>,
    /// Limits how many scrapes may be running or waiting.
    pub(crate) scrapers: Semaphore,
}

impl Console {
    /// Listens on `address`. Beyond loopback, tokens and tickets cross the network in clear.
    pub async fn bind(
        address: SocketAddr,
        settings: Settings,
        connector: Arc<dyn Connector>,
    ) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        let token = settings.token.clone().map_or_else(Secret::random, Ok)?;
        let shared = Shared {
            roster: Roster::new(&settings, connector),
            guard: Guard::new(token, settings.metrics_token, address, settings.hosts)?,
            webhooks: Webhooks::new(settings.webhooks),
            key: settings.key,
            sockets: Arc::new(Semaphore::new(socket::MOST_SOCKETS)),
            uploads: Arc::new(Semaphore::new(socket::MOST_UPLOADS)),
            scraping: Mutex::new(()),
            scrapers: Semaphore::new(MOST_SCRAPERS),
        };
        Ok(Self { listener, address, shared: Arc::new(shared) })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The URL to open, token and all.
    pub fn url(&self) -> String {
        let mut address = self.address;
        if address.ip().is_unspecified() {
            let is_v4 = address.is_ipv4();
            address.set_ip(if is_v4 {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        format!("http://{address}/?token={}", self.shared.guard.token.reveal())
    }

    /// Serves until `stop` is ready, and then ends its connections to nodes.
    pub async fn serve_until(self, stop: impl Future<Output = ()>) {
        let roster = &self.shared.roster;
        roster.refresh().await;
        tokio::select! {
            () = self.accept() => {}
            () = roster.keep_fresh() => {}
            () = stop => {}
        }
        roster.close().await;
    }

    async fn accept(&self) {
        let router = routes::router(self.shared.clone());
        let places = Arc::new(Semaphore::new(MOST_REQUESTS));
        loop {
            let Ok((stream, _)) = self.listener.accept().await else {
                // The process has most likely run out of file descriptors.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let Ok(place) = places.clone().try_acquire_owned() else { continue };
            let _ = stream.set_nodelay(true);
            let serving = http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(HEADER_PATIENCE)
                .max_buf_size(LONGEST_HEAD)
                .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router.clone()))
                .with_upgrades();
            tokio::spawn(async move {
                // `serving` ends once the connection becomes a WebSocket, so this time limit does
                // not apply to WebSockets.
                let _ = tokio::time::timeout(REQUEST_PATIENCE, serving).await;
                drop(place);
            });
        }
    }
}

impl fmt::Debug for Console {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Console({})", self.address)
    }
}

const MOST_SCRAPERS: usize = 4;
/// Each connection carries one request.
const MOST_REQUESTS: usize = 128;
/// This is generous because a browser also sends the cookies that other programs on this machine
/// have set for the same host.
const LONGEST_HEAD: usize = 64 << 10;
const HEADER_PATIENCE: Duration = Duration::from_secs(10);
const REQUEST_PATIENCE: Duration = Duration::from_secs(120);
