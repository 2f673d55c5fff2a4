//! `[interfaces]`.

use std::path::Path;
use std::sync::Arc;

use super::Problem;
use super::common::{Common, Mode};
use super::discovery::Discoverable;
use super::iroh::IrohSettings;
use super::network::{
    self, AutoSettings, ClientSettings, I2pSettings, ListenerSettings, PipeSettings, UdpSettings,
};
use super::radio::{self, RnodeSettings, SerialPort, TncSettings};
use super::reader::{Reader, Unusable};
use super::reticulum::{Reticulum, SharedAddress};
use super::syntax::Section;

#[derive(Clone)]
pub(crate) struct InterfaceSettings {
    /// The name that hooks, rules and tickets use.
    pub(crate) name: String,
    /// The name as it is written in the config.
    pub(crate) written_name: String,
    pub(crate) type_name: String,
    pub(crate) enabled: bool,
    pub(crate) common: Arc<Common>,
    /// The settings of its type, or the reason why it cannot run.
    pub(crate) kind: Result<Kind, String>,
    pub(crate) discoverable: Option<Discoverable>,
    /// Whether the interface is stopped while enough discovered interfaces are up.
    pub(crate) is_bootstrap: bool,
    /// The identity that announced it, if the node has discovered it.
    pub(crate) discovered_from: Option<[u8; 16]>,
}

#[derive(Clone)]
pub(crate) enum Kind {
    Client(ClientSettings),
    Listener(ListenerSettings),
    Udp(UdpSettings),
    Auto(AutoSettings),
    I2p(I2pSettings),
    Iroh(IrohSettings),
    Pipe(PipeSettings),
    Serial(SerialPort),
    Tnc(SerialPort, TncSettings),
    Rnode(RnodeSettings),
    Weave(SerialPort),
    /// Where local programs connect.
    SharedInstance(SharedAddress),
    /// The node's own connection to another shared instance, as one of its local programs.
    SharedClient(SharedAddress),
}

impl Kind {
    /// The TCP or UDP port that it needs for itself alone, if there is one.
    pub(crate) fn listening_port(&self) -> Option<u16> {
        match self {
            Self::Listener(listener) => Some(listener.port),
            Self::Udp(udp) => udp.listen.as_ref().map(|(_, port)| *port),
            Self::Auto(auto) => Some(auto.data_port),
            Self::SharedInstance(SharedAddress::Tcp(port)) => Some(*port),
            _ => None,
        }
    }
}

impl InterfaceSettings {
    /// For an interface that has no section in the config.
    pub(crate) fn unlisted(name: &str, type_name: &str, common: Common, kind: Kind) -> Self {
        Self {
            name: name.into(),
            written_name: name.into(),
            type_name: type_name.into(),
            enabled: true,
            common: Arc::new(common),
            kind: Ok(kind),
            discoverable: None,
            is_bootstrap: false,
            discovered_from: None,
        }
    }

    /// Whether this interface accepts connections from the holders of `peer` tickets.
    pub(crate) fn takes_tickets(&self) -> bool {
        matches!(self.kind, Ok(Kind::Iroh(IrohSettings::Take { .. })))
    }

    /// Replaces each `#` with a full-width `＃`, which is how stored rules and switches spell it.
    pub(crate) fn name_for(written_name: &str) -> String {
        written_name.replace('#', "＃")
    }
}

pub(super) fn read(
    root: &Section,
    instance: &Reticulum,
    folder: &Path,
    notes: &mut Vec<Problem>,
) -> Result<Vec<InterfaceSettings>, Problem> {
    let Some(section) = root.section("interfaces") else { return Ok(Vec::new()) };
    if let Some(stray) = section.entries.first() {
        return Err(stray.problem("stands outside any `[[interface]]`"));
    }
    let read = |section| interface(section, instance, folder, notes);
    let mut all: Vec<_> = section.sections.iter().map(read).collect::<Result<_, _>>()?;
    for further in all.iter_mut().filter(|own| own.enabled && own.takes_tickets()).skip(1) {
        further.kind = Err("only one IrohInterface can do without a `ticket` or `group`".into());
    }
    Ok(all)
}

fn interface(
    section: &Section,
    instance: &Reticulum,
    folder: &Path,
    notes: &mut Vec<Problem>,
) -> Result<InterfaceSettings, Problem> {
    let mut read = Reader::new(section);
    // Either key switches it on, and with neither it is off.
    let enabled = read.flag("interface_enabled")? | read.flag("enabled")?;
    let type_name = read.entry("type").map(|entry| entry.items().join(", "));
    if enabled && type_name.is_none() {
        return Err(Problem::at(section.line, "this interface is enabled but has no `type`"));
    }
    let type_name = type_name.unwrap_or_default();
    let mut common = Common::read(&mut read, &instance.interface_defaults)?;
    let mut discoverable = Discoverable::read(&mut read)?;
    let is_mode_deliberate = read.flag("ignore_config_warnings")?;
    let is_bootstrap = read.flag("bootstrap_only")?;
    if is_bootstrap && instance.discovery.as_ref().is_none_or(|own| own.autoconnect.is_none()) {
        read.note("bootstrap_only", "has no effect without `autoconnect_discovered_interfaces`");
    }

    let kind = match common.read_rest(&mut read).and_then(|()| kind(&type_name, &mut read, folder))
    {
        Ok(kind) => Ok(kind),
        Err(Unusable::Unreadable(problem)) if enabled => return Err(problem),
        // The interface is disabled, so this is not fatal: Python reads these settings only when it
        // starts the interface.
        Err(Unusable::Unreadable(problem)) => Err(problem.to_string()),
        Err(Unusable::Obstacle(obstacle)) => Err(obstacle),
    };
    if let (Some(own), Ok(kind)) = (&discoverable, &kind) {
        let serves_strangers = [Mode::Gateway, Mode::AccessPoint, Mode::Internal];
        if !is_mode_deliberate && !serves_strangers.contains(&common.mode) {
            let is_radio = matches!(kind, Kind::Rnode(_));
            common.mode = if is_radio { Mode::AccessPoint } else { Mode::Gateway };
            read.note("discoverable", format!("makes the mode {}", common.mode.name()));
        }
        let is_unreadable = own.is_encrypted && instance.network_identity.is_none();
        let lack = is_unreadable.then_some("`discovery_encrypt` needs a `network_identity`");
        if let Some(obstacle) = own.obstacle(kind).or(lack) {
            read.note("discoverable", format!("has no effect: {obstacle}"));
            discoverable = None;
        }
    }

    let name = InterfaceSettings::name_for(&section.name);
    if name != section.name {
        let remark = format!("hooks and commands know this interface as `{name}`");
        read.notes.push(Problem::at(section.line, remark));
    }
    if enabled && kind.is_ok() {
        notes.extend(read.finish());
    }
    let written_name = section.name.clone();
    let common = Arc::new(common);
    Ok(InterfaceSettings {
        name,
        written_name,
        type_name,
        enabled,
        common,
        kind,
        discoverable,
        is_bootstrap,
        discovered_from: None,
    })
}

fn kind(type_name: &str, read: &mut Reader<'_>, folder: &Path) -> Result<Kind, Unusable> {
    // The config entries that `rnstatus -D` prints include this key. Python ignores it too.
    read.pass_over(&["transport_identity"]);
    let calls = ["remote", "target_host"].iter().any(|key| read.section.get(key).is_some());
    Ok(match type_name {
        "TCPClientInterface" => Kind::Client(network::tcp_client(read)?),
        "TCPServerInterface" => Kind::Listener(network::tcp_listener(read)?),
        "BackboneInterface" if !calls => Kind::Listener(network::backbone_listener(read)?),
        "BackboneInterface" | "BackboneClientInterface" => {
            Kind::Client(network::backbone_client(read)?)
        }
        "UDPInterface" => Kind::Udp(network::udp(read)?),
        "AutoInterface" => Kind::Auto(network::auto(read)?),
        "I2PInterface" => Kind::I2p(network::i2p(read)?),
        "IrohInterface" => Kind::Iroh(IrohSettings::read(read, folder)?),
        "PipeInterface" => Kind::Pipe(network::pipe(read)?),
        "SerialInterface" => Kind::Serial(radio::serial_port(read)?),
        "KISSInterface" => Kind::Tnc(radio::serial_port(read)?, radio::kiss(read)?),
        "AX25KISSInterface" => Kind::Tnc(radio::serial_port(read)?, radio::ax25(read)?),
        "RNodeInterface" => Kind::Rnode(radio::rnode(read)?),
        "RNodeMultiInterface" => Kind::Rnode(radio::multi_rnode(read)?),
        "WeaveInterface" => Kind::Weave(radio::fixed_port(read, 3_000_000)?),
        other => {
            return Err(Unusable::Obstacle(format!(
                "this node has no type `{other}`, and cannot run Python's interface modules"
            )));
        }
    })
}
