//! Connects to discovered backbone listeners, and stops the `bootstrap_only` interfaces while
//! enough of those connections are up.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::super::Services;
use super::entry::{Entry, Freshness};
use super::record::{self, IMPLEMENTATION};
use crate::config::{AccessCode, Autoconnect, ClientSettings, Common, InterfaceSettings, Kind};
use crate::driver::Stopped;
use crate::time::unix_now;

/// Goes before a discovered interface's name. A stranger chose that name, and hooks must not
/// mistake it for one of the operator's.
pub(in crate::services) const PREFIX: &str = "Discovered/";

type Endpoint = (String, u16);

struct Connection {
    name: String,
    /// When it was last seen to be up, or was started.
    was_up: Instant,
}

struct Connector {
    services: Arc<Services>,
    settings: Autoconnect,
    connections: BTreeMap<Endpoint, Connection>,
    /// The endpoints that have failed, each with the time until which it is not tried again.
    shunned: BTreeMap<Endpoint, Instant>,
}

impl Services {
    pub(in crate::services) async fn connect_to_discovered(self: Arc<Self>) {
        let Some(known) = &self.discoveries else { return };
        let Some(settings) = known.settings.autoconnect.clone() else { return };
        let (connections, shunned) = Default::default();
        let mut connector = Connector { services: self.clone(), settings, connections, shunned };
        while connector.tend().await.is_ok() {
            tokio::time::sleep(Duration::from_secs(1)).await;
            let _ = tokio::time::timeout(Duration::from_secs(4), known.news.notified()).await;
        }
    }
}

impl Connector {
    async fn tend(&mut self) -> Result<(), Stopped> {
        let online = self.drop_failed().await?;
        if online == 0 || online >= self.settings.count {
            let stack = self.services.stack.clone();
            let _ = tokio::task::spawn_blocking(move || stack.rest_bootstraps(online > 0)).await;
        }
        if self.connections.len() < self.settings.count {
            let mut entries = self.services.discovered().await?.unwrap_or_default();
            let now = unix_now();
            // At random, or every node would crowd the same few.
            fastrand::shuffle(&mut entries);
            entries.sort_by_key(|entry| entry.freshness(now) != Freshness::Available);
            for entry in &entries {
                if self.connections.len() < self.settings.count {
                    self.connect(entry).await?;
                }
            }
        }
        Ok(())
    }

    /// Drops the connections that have been down for too long, and returns how many are up.
    async fn drop_failed(&mut self) -> Result<usize, Stopped> {
        let driver = &self.services.stack.driver;
        let now = Instant::now();
        let mut online = 0;
        for connection in self.connections.values_mut() {
            let name = connection.name.clone();
            if driver.ask_reactor(move |reactor| reactor.is_interface_up(&name)).await? {
                connection.was_up = now;
                online += 1;
            }
        }
        self.shunned.retain(|_, until| now < *until);
        let failed = self.connections.extract_if(.., |_, own| now - own.was_up >= LONGEST_DOWN);
        for (endpoint, Connection { name, .. }) in failed.collect::<Vec<_>>() {
            self.shunned.insert(endpoint, now + SHUNNED_FOR);
            driver.ask_reactor(move |reactor| reactor.forget_interface(&name)).await?;
        }
        Ok(online)
    }

    /// Does nothing if the entry is not one to connect to.
    async fn connect(&mut self, entry: &Entry) -> Result<(), Stopped> {
        let endpoint = endpoint(entry).filter(|own| self.is_new(own));
        let is_trusted = self.settings.takes_any_implementation || is_known_implementation(entry);
        let Some(endpoint) = endpoint.filter(|_| is_trusted) else { return Ok(()) };

        let told = entry.text("name").unwrap_or_default();
        let is_free = |name: &String| {
            self.connections.values().all(|own| own.name.strip_prefix(PREFIX) != Some(name))
        };
        let mut names =
            [told.into()].into_iter().chain((2..).map(|count| format!("{told} ({count})")));
        let written_name = names.find(is_free).unwrap_or_default();
        let name = format!("{PREFIX}{written_name}");

        let [network_name, passphrase] = ["ifac_netname", "ifac_netkey"]
            .map(|key| entry.text(key).filter(|text| *text != "None").map(String::from));
        let has_code = network_name.is_some() || passphrase.is_some();
        let access = has_code.then_some(AccessCode { network_name, passphrase, size: None });
        let common = Common { access, ..self.settings.common.clone() };
        let kind = Kind::Client(ClientSettings::backbone(endpoint.0.clone(), endpoint.1));
        let settings = InterfaceSettings {
            written_name,
            discovered_from: entry.hash("network_id"),
            ..InterfaceSettings::unlisted(&name, "BackboneClientInterface", common, kind)
        };
        tracing::debug!("connecting to a discovered interface at {}:{}", endpoint.0, endpoint.1);
        self.connections.insert(endpoint, Connection { name, was_up: Instant::now() });
        let driver = &self.services.stack.driver;
        driver.ask_reactor(move |reactor| drop(reactor.start_interface(&settings))).await
    }

    fn is_new(&self, endpoint: &Endpoint) -> bool {
        let calls_it = |own: &InterfaceSettings| match &own.kind {
            Ok(Kind::Client(to)) => own.enabled && (&to.host, to.port) == (&endpoint.0, endpoint.1),
            _ => false,
        };
        !self.connections.contains_key(endpoint)
            && !self.shunned.contains_key(endpoint)
            && !self.services.stack.interfaces().iter().any(calls_it)
    }
}

/// The entry's host and port, if it is a transport node's backbone listener that can be reached
/// without Tor or Yggdrasil.
fn endpoint(entry: &Entry) -> Option<Endpoint> {
    let host = entry.text("reachable_on")?;
    let port = entry.number("port")? as u16;
    let is_yggdrasil = host.parse().is_ok_and(|own: Ipv6Addr| own.octets()[0] & 0xfe == 0x02);
    let is_elsewhere = is_yggdrasil || host.to_lowercase().ends_with(".onion");
    let is_reachable =
        record::is_host(host) && !["127.0.0.1", "0.0.0.0"].contains(&host) && !is_elsewhere;
    let is_backbone = entry.is_transport() && entry.text("type") == Some("BackboneInterface");
    (is_backbone && is_reachable).then(|| (host.into(), port))
}

/// Whether the entry comes from rnshook, or from Python's Reticulum 1.5.2 or later.
fn is_known_implementation(entry: &Entry) -> bool {
    let number =
        |part: &str| part.split(|own: char| !own.is_ascii_digit()).next()?.parse::<u32>().ok();
    let version = entry.text("version").unwrap_or_default().trim().split('.').map_while(number);
    match entry.text("impl_name") {
        Some("RNS") => version.ge([1_u32, 5, 2]),
        name => name == Some(IMPLEMENTATION),
    }
}

const LONGEST_DOWN: Duration = Duration::from_secs(15);
const SHUNNED_FOR: Duration = Duration::from_secs(60);
