//! `[reticulum]` and `[logging]`.

use std::collections::BTreeMap;

use super::Problem;
use super::syntax::{Entry, Section};

#[derive(Clone)]
pub(crate) struct Reticulum {
    /// In the spelling that `rns-net` reads.
    pub(crate) settings: BTreeMap<String, String>,
    pub(crate) log_level: u8,
}

impl Reticulum {
    pub(super) fn read(root: &Section, notes: &mut Vec<Problem>) -> Result<Self, Problem> {
        let mut settings = BTreeMap::new();
        for entry in root.section("reticulum").into_iter().flat_map(|section| &section.entries) {
            let value = plain(entry, BOOLEANS, INTEGERS)?;
            if UNSUPPORTED.contains(&entry.key.as_str()) && !matches!(value.as_str(), "no" | "") {
                notes.push(entry.problem("is not supported, and has no effect"));
            } else if is_carried(&entry.key, &value) {
                settings.insert(entry.key.clone(), value);
            } else {
                notes.push(entry.problem("has a `#`, a line break or an outer space, which this node cannot use here; it is left out"));
            }
        }
        let level = root
            .section("logging")
            .map_or(Ok(None), |logging| logging.read("loglevel", Entry::integer::<i64>))?;
        Ok(Self { settings, log_level: level.unwrap_or(4).clamp(0, 7) as u8 })
    }

    /// A yes-or-no setting, or `default` if it is not set.
    pub(crate) fn is_on(&self, key: &str, default: bool) -> bool {
        self.settings.get(key).map_or(default, |value| value == "yes")
    }
}

/// A value with no quotes, and with booleans and whole numbers checked and in one spelling.
pub(super) fn plain(
    entry: &Entry,
    booleans: &[&str],
    integers: &[&str],
) -> Result<String, Problem> {
    Ok(match entry.key.as_str() {
        key if booleans.contains(&key) => if entry.boolean()? { "yes" } else { "no" }.into(),
        key if integers.contains(&key) => entry.integer::<i64>()?.to_string(),
        _ => entry.items().join(", "),
    })
}

/// Whether `rns-net`, which knows no quoting, would read this line back as it is meant.
pub(super) fn is_carried(key: &str, value: &str) -> bool {
    let plain_key = !key.is_empty()
        && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte));
    plain_key && !value.contains(['#', '\n', '\r']) && value.trim() == value
}

const BOOLEANS: &[&str] = &[
    "share_instance",
    "enable_transport",
    "static_transport_identity",
    "local_hops_delta",
    "link_mtu_discovery",
    "enable_remote_management",
    "enable_interface_management",
    "respond_to_probes",
    "panic_on_interface_error",
    "use_implicit_proof",
    "discover_interfaces",
    "publish_blackhole",
];
const INTEGERS: &[&str] = &[
    "shared_instance_port",
    "instance_control_port",
    "required_discovery_value",
    "default_gravity",
];
/// `rns-net` would take `network_identity` for the transport identity, which it is not in Python.
const UNSUPPORTED: &[&str] = &[
    "network_identity",
    "rpc_key",
    "blackhole_sources",
    "interface_discovery_sources",
    "force_shared_instance_bitrate",
];
