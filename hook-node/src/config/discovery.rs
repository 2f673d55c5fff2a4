//! What an interface tells the mesh of itself, so that others can connect to it, and what the node
//! does with the announces of others.

use super::Problem;
use super::common::{Common, MODES, Mode};
use super::interfaces::Kind;
use super::reader::{self, Reader};

#[derive(Clone)]
pub(crate) struct Discoverable {
    pub(crate) name: Option<String>,
    /// Seconds between its announces.
    pub(crate) interval: f64,
    /// The bits of work in its stamp.
    pub(crate) stamp_value: u8,
    pub(crate) is_encrypted: bool,
    pub(crate) publishes_access_code: bool,
    /// An address, a host name, or a program that prints one.
    pub(crate) reachable_on: Option<String>,
    /// Latitude, longitude and height.
    pub(crate) position: [Option<f64>; 3],
    /// A program that prints the position.
    pub(crate) locator: Option<String>,
    pub(crate) operator: Option<[u8; 16]>,
    /// The frequency to announce for a radio that the node does not tune itself.
    pub(crate) frequency: Option<i64>,
    pub(crate) bandwidth: Option<i64>,
    pub(crate) modulation: Option<String>,
}

impl Discoverable {
    pub(super) fn read(read: &mut Reader<'_>) -> Result<Option<Self>, Problem> {
        let is_on = read.flag("discoverable")?;
        // If discovery is off, its other settings are still read, so that they are not reported as
        // unknown. Their errors and notes are discarded.
        let notes = read.notes.len();
        let settings = Self::read_all(read);
        if !is_on {
            read.notes.truncate(notes);
        }
        is_on.then_some(settings).transpose()
    }

    fn read_all(read: &mut Reader<'_>) -> Result<Self, Problem> {
        let minutes = read.integer::<i64>("announce_interval")?.unwrap_or(6 * 60);
        if minutes < 5 {
            read.note("announce_interval", "is in minutes, and is raised to the least, 5");
        }
        let stamp_value = read.at_least("discovery_stamp_value", 1)?.unwrap_or(16);
        let operator = read.text("discovery_lxmf_address")?.map(|text| reader::hash(&text));
        if operator == Some(None) {
            read.note("discovery_lxmf_address", "is not 32 hexadecimal digits, and is left out");
        }
        Ok(Self {
            name: read.text("discovery_name")?,
            interval: 60.0 * minutes.max(5) as f64,
            stamp_value: stamp_value.try_into().unwrap_or(u8::MAX),
            is_encrypted: read.flag("discovery_encrypt")?,
            publishes_access_code: read.flag("publish_ifac")?,
            reachable_on: read.text("reachable_on")?,
            position: [read.float("latitude")?, read.float("longitude")?, read.float("height")?],
            locator: read.text("location_cmd")?,
            operator: operator.flatten(),
            frequency: read.integer("discovery_frequency")?,
            bandwidth: read.integer("discovery_bandwidth")?,
            modulation: read.text("discovery_modulation")?,
        })
    }

    /// Why an interface of this kind cannot be announced.
    pub(super) fn obstacle(&self, kind: &Kind) -> Option<&'static str> {
        match kind {
            _ if self.stamp_value > 32 => Some("a `discovery_stamp_value` above 32 takes too long"),
            Kind::Listener(_) if self.reachable_on.is_none() => Some("it needs `reachable_on`"),
            Kind::I2p(i2p) if !i2p.connectable => Some("it needs `connectable = yes`"),
            Kind::Listener(_) | Kind::I2p(_) | Kind::Weave(_) => None,
            Kind::Rnode(rnode) if !rnode.is_multi => None,
            Kind::Tnc(_, tnc) if tnc.ax25.is_none() => None,
            Kind::Client(client) if client.kiss_framing => None,
            _ => Some("an interface of this type cannot be discovered"),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Discovery {
    /// The bits of work that a stamp must have.
    pub(crate) least_value: u32,
    /// The identities whose discovery announces are accepted. If it is empty, all are accepted.
    pub(crate) sources: Vec<[u8; 16]>,
    pub(crate) autoconnect: Option<Autoconnect>,
}

#[derive(Clone)]
pub(crate) struct Autoconnect {
    /// How many connections to keep.
    pub(crate) count: usize,
    pub(crate) takes_any_implementation: bool,
    pub(crate) common: Common,
}

impl Discovery {
    pub(super) fn read(
        read: &mut Reader<'_>,
        defaults: &Common,
        is_transport: bool,
    ) -> Result<Option<Self>, Problem> {
        let usual_mode = if is_transport { Mode::Gateway } else { Mode::Full };
        let common = Common {
            mode: read.choice("autoconnect_interface_mode", MODES).unwrap_or(usual_mode),
            gravity: read.integer("autoconnect_interface_gravity")?.unwrap_or(0),
            announces_to_internal: read.flag("autoconnect_announces_to_internal")?.then_some(true),
            bitrate: Some(5_000_000),
            ..defaults.clone()
        };
        let count = read.at_least("autoconnect_discovered_interfaces", 0)?.unwrap_or(0) as usize;
        let takes_any_implementation = read.flag("autoconnect_unverified_implementations")?;
        let least_value = read.at_least("required_discovery_value", 1)?.unwrap_or(16);
        let own = Self {
            least_value: least_value.try_into().unwrap_or(u32::MAX),
            sources: read.hashes("interface_discovery_sources")?,
            autoconnect: (count > 0).then_some(Autoconnect {
                count,
                takes_any_implementation,
                common,
            }),
        };
        let is_on = read.flag("discover_interfaces")?;
        if count > 0 && !is_on {
            let remark = "has no effect without `discover_interfaces = yes`";
            read.note("autoconnect_discovered_interfaces", remark);
        }
        Ok(is_on.then_some(own))
    }
}
