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
            let is_hash =
                |item: &&str| item.len() == 32 && item.bytes().all(|byte| byte.is_ascii_hexdigit());
            if IDENTITY_LISTS.contains(&entry.key.as_str()) && !entry.items().iter().all(is_hash) {
                return Err(entry.problem("takes identity hashes, each of 32 hexadecimal digits"));
            }
            if UNSUPPORTED.contains(&entry.key.as_str()) && !matches!(value.as_str(), "no" | "") {
                notes.push(entry.problem("is not supported, and has no effect"));
            } else if is_carried(&entry.key, &value) {
                settings.insert(entry.key.clone(), value);
            } else {
                notes.push(entry.problem("has a `#`, a line break or an outer space, which this node cannot use here; it is left out"));
            }
        }
        // To `rns-net` an empty list allows everybody. No identity has this hash.
        let allowed = settings.entry("remote_management_allowed".into()).or_default();
        if allowed.is_empty() {
            *allowed = "0".repeat(32);
        }
        // `rns-net` takes to TCP only when it cannot have the socket of this name.
        if settings.get("shared_instance_type").is_some_and(|kind| kind.eq_ignore_ascii_case("tcp"))
        {
            settings.insert("instance_name".into(), OVER_TCP.into());
        }
        root.section("logging")
            .map(|logging| logging.read("logtimestamps", Entry::boolean))
            .transpose()?;
        let level = root
            .section("logging")
            .map_or(Ok(None), |logging| logging.read("loglevel", Entry::integer::<i64>))?;
        Ok(Self { settings, log_level: level.unwrap_or(4).clamp(0, 7) as u8 })
    }

    /// The TCP port of the shared instance, and whether that is where it is.
    pub(crate) fn shared_port(&self) -> (u16, bool) {
        let port = self.settings.get("shared_instance_port").and_then(|port| port.parse().ok());
        let over_tcp = self.settings.get("instance_name").is_some_and(|name| name == OVER_TCP);
        (port.unwrap_or(37428), over_tcp || cfg!(not(target_os = "linux")))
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
        key if FLOATS.contains(&key) => entry.float()?.to_string(),
        _ => entry.items().join(", "),
    })
}

/// Whether `rns-net`, which knows no quoting, would read this line back as it is meant.
pub(super) fn is_carried(key: &str, value: &str) -> bool {
    let plain_key = !key.is_empty()
        && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte));
    plain_key && !value.contains(['#', '\n', '\r']) && value.trim() == value
}

const OVER_TCP: &str = "the-shared-instance-is-on-tcp-since-this-name-is-longer-than-the-108-bytes-that-the-address-of-a-unix-socket-can-have";
pub(super) const FLOATS: &[&str] = &[
    "announce_cap",
    "ic_burst_hold",
    "ic_burst_freq_new",
    "ic_burst_freq",
    "ic_pr_burst_freq_new",
    "ic_pr_burst_freq",
    "ec_pr_freq",
    "ic_new_time",
    "ic_burst_penalty",
    "ic_held_release_interval",
    "blackhole_update_interval",
];
const IDENTITY_LISTS: &[&str] =
    &["remote_management_allowed", "blackhole_sources", "interface_discovery_sources"];
const BOOLEANS: &[&str] = &[
    "egress_control",
    "autoconnect_unverified_implementations",
    "autoconnect_announces_to_internal",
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
    "ic_max_held_announces",
    "default_ar_target",
    "default_ar_penalty",
    "default_ar_grace",
    "autoconnect_discovered_interfaces",
    "autoconnect_interface_gravity",
    "force_shared_instance_bitrate",
    "qlen_in_data",
    "qlen_in_announce",
    "qlen_in_pr",
    "qlen_in_il",
];
/// `rns-net` would take `network_identity` for the transport identity, which it is not in Python.
const UNSUPPORTED: &[&str] = &[
    "network_identity",
    "rpc_key",
    "blackhole_sources",
    "interface_discovery_sources",
    "force_shared_instance_bitrate",
];
