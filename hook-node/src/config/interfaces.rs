//! `[interfaces]`: from what each section means to Python, to settings that mean the same to `rns-net`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::Problem;
use super::reticulum::{FLOATS, is_carried, plain};
use super::syntax::{Entry, Section};

#[derive(Clone, Default)]
pub(crate) struct Interface {
    pub(crate) name: String,
    pub(crate) kind: String,
    pub(crate) enabled: bool,
    /// Without `type`, `enabled` and the access code.
    pub(crate) settings: BTreeMap<String, String>,
    pub(crate) children: Vec<Interface>,
    /// The access code's network name and passphrase.
    pub(crate) access: [Option<String>; 2],
    /// Why it cannot run here as it would under Python.
    pub(crate) obstacle: Option<String>,
}

impl Interface {
    /// Whether the access code can be written in a config that `rns-net` reads.
    pub(crate) fn access_is_carried(&self) -> bool {
        self.access.iter().flatten().all(|text| is_carried("key", text))
    }

    pub(crate) fn is_listener(&self) -> bool {
        matches!(self.kind.as_str(), "TCPServerInterface" | "BackboneInterface")
            && self.settings.contains_key("listen_port")
    }

    pub(crate) fn is_client(&self) -> bool {
        ["TCP", "Backbone"].iter().any(|kind| self.kind.starts_with(kind))
            && self.settings.contains_key("target_host")
    }

    pub(crate) fn number(&self, key: &str) -> Option<f64> {
        self.settings.get(key)?.parse().ok()
    }
}

pub(super) fn read(root: &Section, notes: &mut Vec<Problem>) -> Result<Vec<Interface>, Problem> {
    let Some(section) = root.section("interfaces") else { return Ok(Vec::new()) };
    if let Some(stray) = section.entries.first() {
        return Err(stray.problem("stands outside any `[[interface]]`"));
    }
    section.sections.iter().map(|section| top_level(section, notes)).collect()
}

fn top_level(section: &Section, notes: &mut Vec<Problem>) -> Result<Interface, Problem> {
    // Either key switches it on, and with neither it is off.
    let is_on = |key| section.read(key, Entry::boolean).map(|value| value == Some(true));
    let enabled = is_on("interface_enabled")? || is_on("enabled")?;
    let mut interface = match settings(section, enabled) {
        Ok(interface) => interface,
        // Python reads an interface's own settings only to start it.
        Err(problem)
            if !enabled
                && !section
                    .entries
                    .iter()
                    .any(|entry| entry.line == problem.line && is_always_read(&entry.key)) =>
        {
            Interface {
                name: section.name.clone(),
                obstacle: Some(problem.to_string()),
                ..Interface::default()
            }
        }
        Err(problem) => return Err(problem),
    };
    if enabled && section.get("type").is_none() {
        return Err(Problem::at(section.line, "this interface is enabled but has no `type`"));
    }
    // `rns-net` would take the rest of the name for a comment.
    if interface.name.contains('#') {
        interface.name = interface.name.replace('#', "＃");
        notes.extend(enabled.then(|| {
            Problem::at(
                section.line,
                format!("this interface goes by the name `{}`", interface.name),
            )
        }));
    }
    // `rns-net` would announce the access code whatever `publish_ifac` says.
    let says_yes = |key| interface.settings.get(key).is_some_and(|value| value == "yes");
    let is_secret = interface.access.iter().any(Option::is_some) && !says_yes("publish_ifac");
    if is_secret && says_yes("discoverable") {
        interface.settings.remove("discoverable");
        let cause = "is switched off, since it would give the access code away";
        notes.extend(section.get("discoverable").map(|entry| entry.problem(cause)));
    }
    if let Err(obstacle) = translate(&mut interface) {
        interface.obstacle.get_or_insert(obstacle);
    }
    for key in IGNORED
        .iter()
        .filter(|key| enabled && interface.settings.get(**key).is_some_and(|value| value != "no"))
    {
        notes.extend(
            section.get(key).map(|entry| entry.problem("is not supported, and has no effect")),
        );
    }
    Ok(interface)
}

fn settings(section: &Section, enabled: bool) -> Result<Interface, Problem> {
    let mut interface = Interface { name: section.name.clone(), enabled, ..Interface::default() };
    // In this order, because the second spelling of each wins.
    for (index, key) in ACCESS_KEYS.into_iter().enumerate() {
        let given = section.read(key, Entry::text)?.filter(|text| !matches!(*text, "" | "None"));
        interface.access[index / 2] = given.map(Into::into).or(interface.access[index / 2].take());
    }
    let serial = section.get("type").is_some_and(|entry| {
        !entry.text().is_ok_and(|kind| SOCKETS.iter().any(|name| kind.starts_with(name)))
    });
    for entry in &section.entries {
        let value = match entry.key.as_str() {
            "type" => {
                interface.kind = entry.text()?.into();
                continue;
            }
            key if ACCESS_KEYS.contains(&key) || key.ends_with("enabled") => continue,
            "port" if !serial => entry.integer::<u16>()?.to_string(),
            "listen_port" | "target_port" | "forward_port" => entry.integer::<u16>()?.to_string(),
            key if OWN_FLOATS.contains(&key) => entry.float()?.to_string(),
            _ => plain(entry, BOOLEANS, INTEGERS)?,
        };
        if is_carried(&entry.key, &value) {
            interface.settings.insert(entry.key.clone(), value);
        } else if is_carried(&entry.key, "") && USED_TEXT.contains(&entry.key.as_str()) {
            interface.obstacle =
                Some(format!("`{}` has a `#`, a line break or an outer space", entry.key));
        }
    }
    for child in &section.sections {
        // A sub-interface is on if it says so, or if its parent has `enabled`, which Python passes down.
        let enabled = child.read("interface_enabled", Entry::boolean)? == Some(true)
            || section.read("enabled", Entry::boolean)? == Some(true);
        let child = settings(child, enabled)?;
        interface.obstacle = interface.obstacle.or(child.obstacle.clone().filter(|_| enabled));
        interface.children.push(child);
    }
    Ok(interface)
}

fn translate(interface: &mut Interface) -> Result<(), String> {
    if !interface
        .children
        .iter()
        .chain([&*interface])
        .all(|own| is_carried("name", &own.name) && !own.name.starts_with('['))
    {
        return Err("its name has a `#`, starts with `[`, or has an outer space; rename it".into());
    }
    if interface.number("ifac_size").is_some_and(|bits| bits < 8.0) {
        interface.settings.remove("ifac_size");
    }
    if interface.number("bitrate").is_some_and(|bitrate| bitrate < 5.0) {
        interface.settings.remove("bitrate");
    }
    super::radio::translate(interface)?;
    let settings = &mut interface.settings;
    for (key, value) in [("outgoing", "no"), ("kiss_framing", "yes")] {
        if settings.get(key).is_some_and(|own| own == value) {
            return Err(format!("`{key} = {value}` is not supported"));
        }
    }
    if interface.kind.starts_with("Backbone") {
        let connects = settings.contains_key("remote") || settings.contains_key("target_host");
        let port = if connects { "target_port" } else { "listen_port" };
        for (alias, key) in [("listen_on", "listen_ip"), ("remote", "target_host"), ("port", port)]
        {
            if let Some(value) = settings.remove(alias) {
                settings.insert(key.into(), value);
            }
        }
    }
    let listens = interface.kind == "TCPServerInterface"
        || interface.kind == "BackboneInterface" && !settings.contains_key("target_host");
    if listens {
        if let Some(port) = settings.remove("port") {
            settings.insert("listen_port".into(), port);
        }
        if let Some(device) = settings.remove("device") {
            let prefers_v6 = settings.get("prefer_ipv6").is_some_and(|value| value == "yes");
            settings.insert("listen_ip".into(), address_of(&device, prefers_v6)?.to_string());
        }
        if !settings.contains_key("listen_ip") || !settings.contains_key("listen_port") {
            return Err("it needs `listen_ip` or `device`, and `listen_port`".into());
        }
    } else if interface.kind == "UDPInterface"
        && let Some(device) = settings.remove("device")
    {
        let network = device_named(&device)?
            .ipv4
            .first()
            .copied()
            .ok_or("its `device` has no IPv4 address")?;
        for key in ["listen_ip", "forward_ip"] {
            settings.entry(key.into()).or_insert_with(|| network.broadcast().to_string());
        }
    }
    Ok(())
}

fn address_of(device: &str, prefers_v6: bool) -> Result<IpAddr, String> {
    let device = device_named(device)?;
    let (v4, v6) = (
        device.ipv4.first().map(|net| net.addr().into()),
        device.ipv6.first().map(|net| net.addr().into()),
    );
    if prefers_v6 { v6.or(v4) } else { v4.or(v6) }
        .ok_or_else(|| "its `device` has no address".into())
}

fn device_named(name: &str) -> Result<netdev::Interface, String> {
    netdev::get_interfaces()
        .into_iter()
        .find(|device| device.name == name)
        .ok_or_else(|| "this machine has no such `device`".into())
}

/// The settings that Python checks even on an interface that is off.
fn is_always_read(key: &str) -> bool {
    BOOLEANS[..8].contains(&key) || INTEGERS[..7].contains(&key) || FLOATS.contains(&key)
}

const ACCESS_KEYS: [&str; 4] = ["networkname", "network_name", "passphrase", "pass_phrase"];
/// Types whose `port` is a number, and not a serial device.
const SOCKETS: [&str; 3] = ["TCP", "UDP", "Backbone"];
const BOOLEANS: &[&str] = &[
    "ingress_control",
    "egress_control",
    "bootstrap_only",
    "recursive_prs",
    "announces_from_internal",
    "announces_to_internal",
    "ignore_config_warnings",
    "discoverable",
    "outgoing",
    "kiss_framing",
    "i2p_tunneled",
    "prefer_ipv6",
    "flow_control",
    "connectable",
    "publish_ifac",
    "discovery_encrypt",
    "block_fast_flapping",
];
const INTEGERS: &[&str] = &[
    "gravity",
    "ic_max_held_announces",
    "ifac_size",
    "bitrate",
    "announce_rate_target",
    "announce_rate_grace",
    "announce_rate_penalty",
    "frequency",
    "bandwidth",
    "txpower",
    "spreadingfactor",
    "codingrate",
    "speed",
    "vport",
    "fixed_mtu",
    "connect_timeout",
    "max_reconnect_tries",
    "fast_flapping_grace",
    "discovery_port",
    "data_port",
    "id_interval",
    "databits",
    "stopbits",
    "preamble",
    "txtail",
    "persistence",
    "slottime",
    "ssid",
];
/// Numbers that only some types read.
const OWN_FLOATS: &[&str] = &[
    "airtime_limit_short",
    "airtime_limit_long",
    "fast_flapping_block_time",
    "fast_flapping_threshold",
    "respawn_delay",
];
/// Text settings that an interface would run differently without.
const USED_TEXT: &[&str] = &[
    "port",
    "command",
    "device",
    "devices",
    "ignored_devices",
    "group_id",
    "listen_ip",
    "listen_on",
    "forward_ip",
    "target_host",
    "remote",
    "peers",
    "callsign",
    "id_callsign",
    "mode",
    "interface_mode",
];
const IGNORED: &[&str] = &["i2p_tunneled", "bootstrap_only"];
