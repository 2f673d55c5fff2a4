//! `[reticulum]` and `[logging]`.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Problem;
use super::common::Common;
use super::discovery::Discovery;
use super::reader::Reader;
use super::syntax::Section;

#[derive(Clone)]
pub(crate) struct Reticulum {
    pub(crate) is_transport: bool,
    /// Whether a node that is no transport node still goes by its stored identity.
    pub(crate) keeps_identity: bool,
    /// Whether packets from this machine start with a random count of hops.
    pub(crate) hides_local_hops: bool,
    pub(crate) shared: Option<SharedInstance>,
    pub(crate) network_identity: Option<PathBuf>,
    pub(crate) answers_probes: bool,
    pub(crate) proves_implicitly: bool,
    /// The identities that may make remote management requests. `None` if that is off.
    pub(crate) remote_managers: Option<Vec<[u8; 16]>>,
    pub(crate) publishes_blackholes: bool,
    pub(crate) blackhole_sources: Vec<[u8; 16]>,
    pub(crate) blackhole_interval: Duration,
    pub(crate) discovery: Option<Discovery>,
    pub(crate) manages_interfaces: bool,
    pub(crate) stops_on_interface_error: bool,
    pub(crate) interface_defaults: Common,
    /// How many announces of one interface may wait to be checked.
    pub(crate) most_unchecked: usize,
    pub(crate) most_paths: usize,
    pub(crate) log_level: u8,
    pub(crate) logs_timestamps: bool,
}

#[derive(Clone)]
pub(crate) struct SharedInstance {
    pub(crate) packets: SharedAddress,
    pub(crate) rpc: SharedAddress,
    pub(crate) rpc_key: Option<Vec<u8>>,
    pub(crate) bitrate: Option<u64>,
}

#[derive(Clone)]
pub(crate) enum SharedAddress {
    /// A name in Linux's abstract namespace.
    Unix(String),
    /// A port on 127.0.0.1.
    Tcp(u16),
}

impl Reticulum {
    pub(super) fn read(
        root: &Section,
        folder: &Path,
        notes: &mut Vec<Problem>,
    ) -> Result<Self, Problem> {
        let missing = Section::default();
        let mut logging = Reader::new(root.section("logging").unwrap_or(&missing));
        let mut read = Reader::new(root.section("reticulum").unwrap_or(&missing));
        let is_transport = read.flag("enable_transport")?;
        let allowed = read.hashes("remote_management_allowed")?;
        let network_identity = read.entry("network_identity").map(|entry| entry.path(folder));
        let interface_defaults = Common::read_defaults(&mut read, is_transport)?;
        let minutes = read.float("blackhole_update_interval")?.unwrap_or(60.0);
        if minutes < 2.0 {
            read.note("blackhole_update_interval", "is in minutes, and is raised to the least, 2");
        }
        let mut blackhole_sources = read.hashes("blackhole_sources")?;
        blackhole_sources.sort_unstable();
        blackhole_sources.dedup();
        let own = Self {
            is_transport,
            keeps_identity: read.flag("static_transport_identity")?,
            hides_local_hops: read.flag("local_hops_delta")?,
            shared: SharedInstance::read(&mut read)?,
            network_identity: network_identity.transpose()?,
            answers_probes: read.flag("respond_to_probes")? && is_transport,
            proves_implicitly: read.boolean("use_implicit_proof")?.unwrap_or(true),
            remote_managers: read.flag("enable_remote_management")?.then_some(allowed),
            publishes_blackholes: read.flag("publish_blackhole")?,
            manages_interfaces: read.boolean("enable_interface_management")?.unwrap_or(true),
            stops_on_interface_error: read.flag("panic_on_interface_error")?,
            blackhole_sources,
            blackhole_interval: Duration::from_secs(((60.0 * minutes) as u32).max(120).into()),
            discovery: Discovery::read(&mut read, &interface_defaults, is_transport)?,
            interface_defaults,
            logs_timestamps: logging.boolean("logtimestamps")?.unwrap_or(true),
            most_unchecked: read.at_least("qlen_in_announce", 1)?.unwrap_or(2048) as usize,
            most_paths: read.at_least("max_path_destinations", 1)?.unwrap_or(200_000) as usize,
            log_level: logging.integer::<i64>("loglevel")?.unwrap_or(4).clamp(0, 7) as u8,
        };
        if own.remote_managers.as_ref().is_some_and(Vec::is_empty) {
            let remark = "lets nobody ask until `remote_management_allowed` lists identities";
            read.note("enable_remote_management", remark);
        }
        if read.flag("respond_to_probes")? && !is_transport {
            read.note("respond_to_probes", "has no effect without `enable_transport = yes`");
        }
        // The links that the node itself opens never ask for more than 500 bytes.
        read.boolean("link_mtu_discovery")?;
        for key in ["qlen_in_data", "qlen_in_pr", "qlen_in_il"] {
            read.integer::<i64>(key)?;
            read.note(key, "has no effect, as the node deals with these packets as they arrive");
        }
        notes.extend(read.finish().into_iter().chain(logging.finish()));
        Ok(own)
    }
}

impl SharedInstance {
    fn read(read: &mut Reader<'_>) -> Result<Option<Self>, Problem> {
        let name = read.text("instance_name")?.unwrap_or("default".into());
        let port = read.integer("shared_instance_port")?.unwrap_or(37428);
        let rpc_port = read.integer("instance_control_port")?.unwrap_or(37429);
        let over_tcp = read.choice("shared_instance_type", &[("tcp", true), ("unix", false)]);
        let (packets, rpc) = match over_tcp == Some(true) || cfg!(not(target_os = "linux")) {
            true => (SharedAddress::Tcp(port), SharedAddress::Tcp(rpc_port)),
            false => {
                let unix = |suffix| SharedAddress::Unix(format!("rns/{name}{suffix}"));
                (unix(""), unix("/rpc"))
            }
        };
        let rpc_key = read.entry("rpc_key").map(|entry| {
            let digits = entry.text().ok()?.replace(' ', "");
            data_encoding::HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok()
        });
        if rpc_key == Some(None) {
            read.note("rpc_key", "is not hexadecimal, so the transport identity's key holds");
        }
        let bitrate = read.at_least("force_shared_instance_bitrate", 1)?;
        let own = Self { packets, rpc, rpc_key: rpc_key.flatten(), bitrate };
        Ok(read.boolean("share_instance")?.unwrap_or(true).then_some(own))
    }
}

impl SharedAddress {
    /// As Python shows it.
    pub(crate) fn short(&self) -> String {
        match self {
            Self::Unix(name) => name.clone(),
            Self::Tcp(port) => port.to_string(),
        }
    }
}

impl fmt::Display for SharedAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix(name) => write!(f, "@{name}"),
            Self::Tcp(port) => write!(f, "127.0.0.1:{port}"),
        }
    }
}
