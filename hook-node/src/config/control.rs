//! `[rnshook]`: the control endpoint's settings.

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use rnshook_client::hub::Invitation;
use rnshook_control::Reach;
use rnshook_runtime::text::suggestion;
use rnshook_runtime::{Limits, Policy};
use rnshook_ticket::Route;

use super::Problem;
use super::syntax::{Entry, Section};
use super::values::resolve;

#[derive(Clone, Default)]
pub(crate) struct ControlSettings {
    pub(crate) reach: Reach,
    pub(crate) over_reticulum: bool,
    pub(crate) requests_per_second: Option<u32>,
    pub(crate) hook_memory: Option<u64>,
    pub(crate) policy: Policy,
}

impl ControlSettings {
    /// Also returns the policy's file, if one is named.
    pub(super) fn read(
        root: &Section,
        folder: &Path,
        notes: &mut Vec<Problem>,
    ) -> Result<(Self, Option<PathBuf>), Problem> {
        let mut settings = Self::default();
        let Some(section) = root.section("rnshook") else { return Ok((settings, None)) };
        let reach = &mut settings.reach;
        for entry in &section.entries {
            match entry.key.as_str() {
                "bind" => reach.bind = Some(entry.parsed()?),
                "relay" => reach.relay = Some(entry.parsed()?),
                "advertise" => {
                    let addresses = entry.items().into_iter().map(|item| {
                        item.parse().map_err(|_| entry.problem("must be IP:PORT, or several"))
                    });
                    reach.advertise = addresses.collect::<Result<_, _>>()?;
                }
                "dht" => reach.dht = entry.boolean()?,
                "dht_bootstrap" => {
                    reach.network.dht_bootstrap =
                        entry.items().into_iter().map(Into::into).collect()
                }
                "dns_server" => reach.network.dns_server = Some(entry.parsed()?),
                "dns_publish" => {
                    let origin = section
                        .read("dns_origin", Entry::text)?
                        .filter(|origin| format!("dns:{origin}").parse::<Route>().is_ok());
                    let origin = origin.ok_or_else(|| {
                        entry.problem(
                            "needs `dns_origin`: the domain under which that server answers",
                        )
                    })?;
                    reach.dns = Some((entry.text()?.into(), origin.into()));
                }
                "dns_origin" if section.get("dns_publish").is_none() => {
                    return Err(entry.problem("needs `dns_publish`: the URL that takes records"));
                }
                "hub" => reach.hubs = invitations(entry)?,
                "hub_trust" | "hub_health" if section.get("hub").is_none() => {
                    notes.push(entry.problem("has no effect without `hub`"));
                }
                "hub_trust" => reach.distrusts_inviters = !entry.boolean()?,
                "hub_health" => reach.hides_health = !entry.boolean()?,
                "ca" => {
                    for item in entry.items() {
                        let source =
                            if item == "system" { item.into() } else { resolve(item, folder) };
                        let trusted = reach.network.trust(&source);
                        trusted
                            .map_err(|error| entry.problem(format!("cannot be used: {error}")))?;
                    }
                }
                "mdns" => reach.mdns = entry.boolean()?,
                "proxy" => {
                    reach.network.proxy = Some(entry.text()?.into());
                    let usable = reach.network.check_proxy();
                    usable.map_err(|error| entry.problem(format!("cannot be used: {error}")))?;
                }
                "tls" => reach.tls = Some(tls_address(entry)?),
                "tls_advertise" | "stealth" if section.get("tls").is_none() => {
                    notes.push(entry.problem("has no effect without `tls`"));
                }
                "tls_advertise" => {
                    let wrong = |_| entry.problem("must be HOST:PORT, or several");
                    let places = entry.items().into_iter().map(|item| item.parse().map_err(wrong));
                    reach.tls_advertise = places.collect::<Result<_, _>>()?;
                }
                "stealth" => reach.stealth = entry.boolean()?,
                "ssh_advertise" => reach.ssh_advertise = Some(entry.parsed()?),
                "reticulum" => settings.over_reticulum = entry.boolean()?,
                "requests_per_second" => {
                    settings.requests_per_second = Some(entry.parsed::<NonZeroU32>()?.get())
                }
                "hook_memory" => {
                    let bytes =
                        Limits::parse_value(entry.text()?).ok().filter(|own| *own >= 1 << 20);
                    let wrong = || entry.problem("must be a size of at least 1MiB, such as 256MiB");
                    settings.hook_memory = Some(bytes.ok_or_else(wrong)?);
                }
                "dns_origin" | "policy" => {}
                key => notes.push(entry.problem(format!(
                    "is not a setting, and has no effect{}",
                    suggestion(key, KEYS)
                ))),
            }
        }
        Ok((settings, section.read("policy", |entry| entry.path(folder))?))
    }
}

/// A port alone is on all of the machine's IPv4 addresses.
fn tls_address(entry: &Entry) -> Result<SocketAddr, Problem> {
    let text = entry.text()?;
    let address = text.parse().or_else(|_| format!("0.0.0.0:{text}").parse::<SocketAddr>());
    let address = address.ok().filter(|own| own.port() != 0);
    address.ok_or_else(|| entry.problem("must be a TCP port, or IP:PORT"))
}

fn invitations(entry: &Entry) -> Result<Vec<Invitation>, Problem> {
    let mut all = Vec::<Invitation>::new();
    for item in entry.items() {
        let new: Invitation =
            item.parse().map_err(|error| entry.problem(format!("cannot be read: {error}")))?;
        let id = new.hub().id();
        let url = new.hub().url();
        if all.iter().any(|own| own.hub().id() == id || own.hub().url() == url) {
            return Err(entry.problem(format!("has two invitations to {url}; keep the newer")));
        }
        all.push(new);
    }
    if all.len() > MOST_HUBS {
        Err(entry.problem("may have at most 4 invitations"))
    } else {
        Ok(all)
    }
}

const MOST_HUBS: usize = 4;
const KEYS: [&str; 22] = [
    "bind",
    "relay",
    "advertise",
    "dht",
    "dht_bootstrap",
    "dns_server",
    "dns_publish",
    "dns_origin",
    "mdns",
    "hub",
    "hub_trust",
    "hub_health",
    "ca",
    "proxy",
    "tls",
    "tls_advertise",
    "stealth",
    "ssh_advertise",
    "reticulum",
    "requests_per_second",
    "hook_memory",
    "policy",
];
