//! `[rnshook]`: the control endpoint's settings.

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use rnshook_control::Reach;
use rnshook_runtime::text::suggestion;
use rnshook_runtime::{Limits, Policy};
use rnshook_ticket::Route;

use super::Problem;
use super::syntax::{Entry, Section};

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
                "mdns" => reach.mdns = entry.boolean()?,
                "proxy" => reach.network.proxy = Some(entry.text()?.into()),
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

const KEYS: [&str; 14] = [
    "bind",
    "relay",
    "advertise",
    "dht",
    "dht_bootstrap",
    "dns_server",
    "dns_publish",
    "dns_origin",
    "mdns",
    "proxy",
    "reticulum",
    "requests_per_second",
    "hook_memory",
    "policy",
];
