//! Starting, stopping and reloading the config's interfaces in `rns-net`.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use rns_core::transport::types::IngressControlConfig;
use rns_net::interface::ListenerControl;
use rns_net::{
    Callbacks, Event, InterfaceId, InterfaceRegistry, QueryRequest, QueryResponse, RnsNode,
    RuntimeConfigValue, StartContext, StartResult,
};
use rnshook_client::protocol::{Code, Failure};
use rnshook_control::InterfaceChange;
use rnshook_runtime::text::{printable, suggestion};

use super::obstacles::{find_obstacles, shared_instance_is_taken, without_their_port};
use super::{folder, stats};
use crate::Config;
use crate::config::Interface;

pub(super) struct Interfaces {
    pub(super) config: Config,
    /// Those that are on or off against the config.
    switched: BTreeMap<String, bool>,
    /// Those that are on, but did not start.
    down: BTreeSet<String>,
    /// Listeners that we started ourselves.
    own: BTreeMap<String, ListenerControl>,
    next_own_id: Arc<AtomicU64>,
    /// The `[hooks]` section that the stack was started with.
    bridges: String,
    /// Stands in for the stack's folder if the disk was full or read-only at the start.
    scratch: Option<tempfile::TempDir>,
}

impl Interfaces {
    pub(super) fn new(mut config: Config) -> Self {
        find_obstacles(&mut config);
        let next_own_id = Arc::new(AtomicU64::new(FIRST_OWN_ID));
        Self {
            config,
            switched: BTreeMap::new(),
            down: BTreeSet::new(),
            own: BTreeMap::new(),
            next_own_id,
            bridges: String::new(),
            scratch: None,
        }
    }

    pub(super) fn is_on(&self, interface: &Interface) -> bool {
        self.switched.get(&interface.name).copied().unwrap_or(interface.enabled)
    }

    /// Whether an interface that is on, and that the stack does not list, is running all the same.
    pub(super) fn runs_unlisted(&self, interface: &Interface) -> bool {
        interface.obstacle.is_none() && !self.down.contains(&interface.name) && has_peers(interface)
    }

    pub(super) fn start(
        &mut self,
        switched: &BTreeMap<String, bool>,
        bridges: &str,
        callbacks: Box<dyn Callbacks>,
    ) -> io::Result<RnsNode> {
        (self.switched, self.bridges) = (switched.clone(), bridges.into());
        self.scratch = folder::stand_in_if_unwritable(&self.stack_folder())?;
        let (storage, folder) = (self.config.folder().join("storage"), self.stack_folder());
        let wanted: Vec<_> = self
            .config
            .interfaces
            .iter()
            .filter(|interface| self.is_on(interface))
            .cloned()
            .collect();
        for (interface, obstacle) in
            wanted.iter().filter_map(|interface| Some((interface, interface.obstacle.as_ref()?)))
        {
            self.report(interface, obstacle)?;
        }
        if self.config.reticulum.is_on("share_instance", true)
            && shared_instance_is_taken(&self.config)
        {
            return Err(io::Error::other(
                "another Reticulum instance, such as rnsd, already has this shared instance; stop it, or give this \
                 config its own `instance_name`, or `share_instance = no`",
            ));
        }
        let taken = without_their_port(&wanted);
        self.write_config()?;
        folder::share_identity(&storage, &folder, self.scratch.is_some())?;
        let node = RnsNode::from_config(Some(&folder), callbacks)
            .map_err(|error| io::Error::other(format!("Reticulum did not start: {error}")))?;
        folder::restore_blackholes(&storage, &node);
        for interface in wanted.iter().filter(|interface| interface.obstacle.is_none()) {
            // `rns-net` only logs an interface that does not start.
            let is_listed = |own: &Interface| stats::id_of(&node, &own.name).is_some();
            let listed = match interface.kind.as_str() {
                "RNodeMultiInterface" => interface.children.iter().any(is_listed),
                _ => has_peers(interface) || is_listed(interface),
            };
            let started = if listed && !taken.contains(&&interface.name) {
                self.finish(&node, interface)
            } else {
                Err("see the error above".into())
            };
            if let Err(obstacle) = started {
                self.down.insert(interface.name.clone());
                self.report(interface, &obstacle)?;
            }
        }
        Ok(node)
    }

    pub(super) fn stop_own(&mut self) {
        std::mem::take(&mut self.own).values().for_each(ListenerControl::request_stop);
    }

    pub(super) fn change(
        &mut self,
        node: &RnsNode,
        name: &str,
        change: InterfaceChange,
        switched: &mut BTreeMap<String, bool>,
    ) -> Result<(), Failure> {
        let failed = |message: &str| Failure::new(Code::Failed, printable(message));
        if !self.config.reticulum.is_on("enable_interface_management", true) {
            return Err(failed("the config has `enable_interface_management = no`"));
        }
        // A broken config must not keep anybody from switching an interface off.
        let config = match change {
            InterfaceChange::Disable => self.config.clone(),
            _ => Config::load(self.config.folder())
                .map(|mut config| {
                    find_obstacles(&mut config);
                    config
                })
                .map_err(|error| failed(&error.to_string()))?,
        };
        let Some(interface) =
            config.interfaces.iter().find(|interface| interface.name == name).cloned()
        else {
            let nearest =
                suggestion(name, config.interfaces.iter().map(|interface| interface.name.as_str()));
            return Err(Failure::new(
                Code::NotFound,
                printable(&format!(
                    "the config has no interface `{name:.64}`{nearest}; see `interface list`"
                )),
            ));
        };
        let was_on = self
            .config
            .interfaces
            .iter()
            .any(|old| old.name == name && self.is_on(old) && old.obstacle.is_none())
            && !self.down.contains(name);
        let is_on = match change {
            InterfaceChange::Reload => {
                self.switched.get(name).copied().unwrap_or(interface.enabled)
            }
            change => change == InterfaceChange::Enable,
        };
        if let Some(obstacle) = interface.obstacle.as_ref().filter(|_| is_on) {
            return Err(failed(&format!("the interface cannot run: {obstacle}")));
        }
        if was_on && interface.kind == "I2PInterface" {
            return Err(failed("an I2P interface stops only with the node"));
        }

        let id_before = stats::id_of(node, name);
        match self.config.interfaces.iter_mut().find(|old| old.name == name) {
            Some(old) => *old = interface.clone(),
            None => self.config.interfaces.push(interface.clone()),
        }
        self.write_config()
            .map_err(|error| failed(&format!("the node cannot write its state: {error}")))?;
        if was_on && change != InterfaceChange::Enable || !is_on {
            self.own.remove(name).inspect(ListenerControl::request_stop);
            let _ = node.detach_interface(name);
        }
        let raise = || {
            let id = InterfaceId(stats::id_of(node, name).or(id_before).unwrap_or(0));
            let sent = node.event_sender().send(Event::InterfaceConfigChanged(id));
            sent.map_err(|_| super::stopping())
        };
        if is_on && (change == InterfaceChange::Reload || !was_on) {
            self.down.insert(name.into());
            if let Err(obstacle) = self.attach(node, &interface) {
                let mut failure =
                    failed(&format!("the interface is down, and did not start: {obstacle}"));
                // Any other code would say that the request had no effect.
                if was_on {
                    raise()?;
                    failure.code = Code::Uncertain;
                }
                return Err(failure);
            }
            self.down.remove(name);
        }
        // Only a difference is kept, so that the config has the last word once it is changed.
        switched.retain(|own, _| own != name);
        switched.extend((is_on != interface.enabled).then(|| (name.to_owned(), is_on)));
        self.switched.clone_from(switched);
        raise()
    }

    fn attach(&mut self, node: &RnsNode, interface: &Interface) -> Result<(), String> {
        // A listener that was just stopped may hold its port for a moment longer.
        let mut outcome = Ok(());
        for _ in 0..20 {
            let attached = is_own(interface)
                || node.attach_interface(&interface.name).is_ok_and(|done| done == Some(true));
            outcome = if attached {
                self.finish(node, interface)
            } else {
                Err("see the node's log".into())
            };
            if outcome.is_ok() || !interface.is_listener() {
                break;
            }
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        outcome
    }

    /// Does what the config cannot tell `rns-net`.
    fn finish(&mut self, node: &RnsNode, interface: &Interface) -> Result<(), String> {
        if is_own(interface) {
            let keys = interface.settings.keys();
            keys.filter(|key| key.starts_with("ic_") || RATES.contains(&key.as_str()))
                .for_each(|key| warn_of_no_effect(key, interface));
            return self.start_listener(node, interface);
        }
        let set = |key: &str, value| {
            let request = QueryRequest::SetRuntimeConfig {
                key: format!("interface.{}.{key}", interface.name),
                value,
            };
            matches!(node.query(request), Ok(QueryResponse::RuntimeConfigSet(Ok(_))))
        };
        let [name, passphrase] = interface
            .access
            .clone()
            .map(|text| text.map_or(RuntimeConfigValue::Null, RuntimeConfigValue::String));
        if !(interface.access_is_carried()
            || set("ifac_netname", name) && set("ifac_passphrase", passphrase))
        {
            let _ = node.detach_interface(&interface.name);
            return Err("it did not start, or its type cannot have a `#` or an outer space in its access code".into());
        }
        // A client starts with the node's ingress control, whatever its own section says.
        for (key, text) in interface.settings.iter().filter(|_| interface.is_client()) {
            match key.as_str() {
                "ingress_control" => set(key, RuntimeConfigValue::Bool(text == "yes")),
                "ic_max_held_announces" => {
                    text.parse().is_ok_and(|most| set(key, RuntimeConfigValue::Int(most)))
                }
                _ => {
                    key.starts_with("ic_")
                        && text
                            .parse()
                            .is_ok_and(|number| set(key, RuntimeConfigValue::Float(number)))
                }
            };
        }
        for key in RATES {
            let value = match interface.number(key) {
                Some(percent) if key == "announce_cap" && percent > 0.0 && percent <= 100.0 => {
                    RuntimeConfigValue::Float(percent / 100.0)
                }
                Some(number) if key != "announce_cap" && number > 0.0 => {
                    RuntimeConfigValue::Int(number as i64)
                }
                _ => continue,
            };
            if !set(key, value) {
                warn_of_no_effect(key, interface);
            }
        }
        Ok(())
    }

    /// A listener's peers take their access code from it when it starts, and never again.
    fn start_listener(&mut self, node: &RnsNode, interface: &Interface) -> Result<(), String> {
        let registry = InterfaceRegistry::with_builtins();
        let factory = registry.get(&interface.kind).ok_or("its type is unknown")?;
        let id = InterfaceId(self.next_own_id.fetch_add(1, std::sync::atomic::Ordering::Relaxed));
        let size = interface
            .number("ifac_size")
            .map_or(factory.default_ifac_size(), |bits| bits as usize / 8);
        let mut ingress_control = IngressControlConfig::enabled();
        ingress_control.enabled =
            interface.settings.get("ingress_control").is_none_or(|value| value == "yes");
        let context = StartContext {
            tx: node.event_sender().clone(),
            next_dynamic_id: self.next_own_id.clone(),
            mode: stats::mode_of(interface),
            gravity: interface.number("gravity").unwrap_or(0.0) as i64,
            recursive_prs: interface
                .settings
                .get("recursive_prs")
                .is_some_and(|value| value == "yes"),
            announces_from_internal: interface
                .settings
                .get("announces_from_internal")
                .is_none_or(|value| value == "yes"),
            announces_to_internal: interface
                .settings
                .get("announces_to_internal")
                .map(|value| value == "yes"),
            ingress_control,
            ifac: Some(rns_net::ifac::derive_ifac(
                interface.access[0].as_deref(),
                interface.access[1].as_deref(),
                size,
            )?),
            underlay_mark: None,
        };
        let settings = factory.parse_config(
            &interface.name,
            id,
            &HashMap::from_iter(interface.settings.clone()),
        )?;
        if let StartResult::Listener { control: Some(control) } =
            factory.start(settings, context).map_err(|error| error.to_string())?
        {
            self.own.insert(interface.name.clone(), control);
        }
        Ok(())
    }

    fn report(&self, interface: &Interface, obstacle: &str) -> io::Result<()> {
        let message = printable(&format!(
            "the interface `{}` is enabled but is NOT RUNNING: {obstacle}",
            interface.name
        ));
        if self.config.reticulum.is_on("panic_on_interface_error", false) {
            return Err(io::Error::other(message));
        }
        tracing::error!("{message}");
        Ok(())
    }

    fn write_config(&self) -> io::Result<()> {
        let runs = |interface: &Interface| self.is_on(interface) && !is_own(interface);
        let text =
            folder::config_text(&self.config.reticulum.settings, &self.config.interfaces, runs);
        folder::write_config(&self.stack_folder(), &(text + &self.bridges))
    }

    fn stack_folder(&self) -> PathBuf {
        let own = Config::state_folder(self.config.folder()).join("reticulum");
        self.scratch.as_ref().map_or(own, |scratch| scratch.path().into())
    }
}

/// Starts a stack that is no transport node, on the config's interfaces, in a scratch folder.
pub(crate) fn start_client(
    config: &Config,
    scratch: &Path,
    callbacks: Box<dyn Callbacks>,
) -> io::Result<RnsNode> {
    let mut interfaces = Interfaces::new(config.clone());
    let settings = BTreeMap::from([("share_instance".into(), "no".into())]);
    let runs = |interface: &Interface| interface.enabled && !is_own(interface);
    folder::write_config(
        scratch,
        &folder::config_text(&settings, &interfaces.config.interfaces, runs),
    )?;
    let node = RnsNode::from_config(Some(scratch), callbacks)?;
    for interface in
        interfaces.config.interfaces.clone().iter().filter(|interface| interface.enabled)
    {
        if let Err(obstacle) =
            interface.obstacle.clone().map_or_else(|| interfaces.finish(&node, interface), Err)
        {
            interfaces.report(interface, &obstacle)?;
        }
    }
    Ok(node)
}

/// Whether the stack lists its peers or sub-interfaces rather than itself.
fn has_peers(interface: &Interface) -> bool {
    interface.is_listener()
        || ["AutoInterface", "I2PInterface", "RNodeMultiInterface", "WeaveInterface"]
            .contains(&interface.kind.as_str())
}

fn is_own(interface: &Interface) -> bool {
    interface.is_listener() && !interface.access_is_carried()
}

fn warn_of_no_effect(key: &str, interface: &Interface) {
    let name = printable(&interface.name);
    tracing::warn!("`{key}` has no effect on `{name}`; the stock hook rate_limiter can stand in");
}

const RATES: [&str; 4] =
    ["announce_rate_target", "announce_rate_grace", "announce_rate_penalty", "announce_cap"];
/// Far from the ids that `rns-net` hands out.
const FIRST_OWN_ID: u64 = 1 << 40;
