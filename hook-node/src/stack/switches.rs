//! Starting the config's interfaces, and switching them while the node runs.

use std::collections::BTreeMap;
use std::io;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use rnshook_client::protocol::{Code, Failure};
use rnshook_control::InterfaceChange;
use rnshook_runtime::text::{printable, suggestion};

use super::Stack;
use crate::config::{Common, InterfaceSettings, Kind};
use crate::driver::Stopped;
use crate::interfaces::is_shared_instance_running;
use crate::{Config, lock};

/// The name of the shared instance's interface. Its line break means that no section can have it.
pub(crate) const SHARED_INSTANCE: &str = "Shared\nInstance";

impl Stack {
    /// Starts the enabled interfaces, and waits a little for each to open. `switched` has the
    /// interfaces that an operator has switched on or off, which overrides the config.
    pub(crate) fn start_interfaces(&self, switched: &BTreeMap<String, bool>) -> io::Result<()> {
        let is_on =
            |own: &InterfaceSettings| switched.get(&own.name).copied().unwrap_or(own.enabled);
        let mut wanted: Vec<_> = self.interfaces().into_iter().filter(is_on).collect();
        let not_running = |name: &str, why: &str| {
            printable(&format!("the interface `{name}` is enabled but is NOT RUNNING: {why}"))
        };
        for interface in &wanted {
            match &interface.kind {
                Err(why) if self.settings.stops_on_interface_error => {
                    return Err(io::Error::other(not_running(&interface.name, why)));
                }
                Err(why) => tracing::error!("{}", not_running(&interface.name, why)),
                Ok(_) => {}
            }
        }
        wanted.extend(self.shared_instance()?);
        lock(&self.interfaces).iter_mut().for_each(|own| own.enabled = is_on(own));

        let attempts: Vec<_> = wanted.iter().map(|own| self.start(own)).collect();
        let deadline = Instant::now() + PATIENCE;
        for (interface, attempt) in wanted.iter().zip(attempts) {
            let patience = deadline.saturating_duration_since(Instant::now());
            let is_vital = interface.name == SHARED_INSTANCE
                || (self.settings.stops_on_interface_error && !waits_for_another(interface));
            if let (Ok(Err(why)), true) =
                (attempt.map_err(io::Error::other)?.recv_timeout(patience), is_vital)
            {
                return Err(io::Error::other(not_running(&interface.written_name, &why)));
            }
        }
        self.driver.tell(|reactor| reactor.pipeline.start_ticking());
        Ok(())
    }

    fn shared_instance(&self) -> io::Result<Option<InterfaceSettings>> {
        let Some(shared) = &self.settings.shared else { return Ok(None) };
        // Two instances on one config would each open its interfaces.
        if is_shared_instance_running(&shared.packets) {
            return Err(io::Error::other(
                "another Reticulum instance, such as rnsd, already has this shared instance; stop \
                 it, or give this config its own `instance_name`, or `share_instance = no`",
            ));
        }
        let bursts = self.settings.interface_defaults.bursts;
        let common = Common { bitrate: shared.bitrate, bursts, ..Common::PLAIN };
        let kind = Kind::SharedInstance(shared.packets.clone());
        let settings =
            InterfaceSettings::unlisted("Reticulum", "LocalServerInterface", common, kind);
        Ok(Some(InterfaceSettings { name: SHARED_INSTANCE.into(), ..settings }))
    }

    pub(crate) fn change(
        &self,
        name: &str,
        change: InterfaceChange,
        switched: &mut BTreeMap<String, bool>,
    ) -> Result<(), Failure> {
        let failed = |message: &str| Failure::new(Code::Failed, printable(message));
        if !self.settings.manages_interfaces {
            return Err(failed("the config has `enable_interface_management = no`"));
        }
        let mut resting = lock(&self.resting);
        let name = InterfaceSettings::name_for(name);
        let earlier = lock(&self.earlier).remove(&name);
        let change = match (change, earlier) {
            (InterfaceChange::Revert, Some(earlier)) => return Ok(self.revert(earlier)?),
            // The node has restarted since the change, so the earlier settings are gone.
            (InterfaceChange::Revert, None) => InterfaceChange::Reload,
            (change, earlier) => {
                lock(&self.earlier).extend(earlier.map(|own| (name.clone(), own)));
                change
            }
        };
        let was_on = self.runs(&name)?;
        // A broken config must not keep anybody from switching an interface off.
        let config = Config::load(&self.folder).map(|config| self.with_unlisted(config.interfaces));
        let (config, is_read) = match (config, change) {
            (Ok(config), _) if config.iter().any(|own| own.name == name) => (config, true),
            (_, InterfaceChange::Disable) => (self.interfaces(), false),
            (config, _) => (config.map_err(|error| failed(&error.to_string()))?, true),
        };
        let Some(interface) = config.iter().find(|own| own.name == name) else {
            let nearest = suggestion(&name, config.iter().map(|own| own.name.as_str()));
            let message =
                format!("the config has no interface `{name:.64}`{nearest}; see `interface list`");
            return Err(Failure::new(Code::NotFound, printable(&message)));
        };
        let is_on = match change {
            InterfaceChange::Reload => switched.get(&name).copied().unwrap_or(interface.enabled),
            change => change == InterfaceChange::Enable,
        };
        if let (Err(obstacle), true) = (&interface.kind, is_on) {
            return Err(failed(&format!("the interface cannot run: {obstacle}")));
        }

        let mut outcome = Ok(());
        if !is_on {
            self.stop(&name)?;
        } else if change == InterfaceChange::Reload || !was_on || self.has_given_up(&name)? {
            let opened = self.start(interface)?.recv_timeout(PATIENCE);
            if let (Ok(Err(why)), false) = (opened, waits_for_another(interface)) {
                let mut failure =
                    failed(&format!("the interface is down, and did not start: {why}"));
                if !was_on {
                    self.stop(&name)?;
                    return Err(failure);
                }
                // Any other code would say that the request had no effect.
                failure.code = Code::Uncertain;
                outcome = Err(failure);
            }
        }
        resting.remove(&name);
        // Keep an override only while it differs from the config, so that later edits to the config
        // take effect.
        switched.remove(&name);
        switched.extend((is_on != interface.enabled || !is_read).then(|| (name.clone(), is_on)));
        let before = self.interfaces().into_iter().find(|own| own.name == name);
        let before = InterfaceSettings { enabled: was_on, ..before.unwrap_or(interface.clone()) };
        lock(&self.earlier).insert(name.clone(), before);
        self.remember(InterfaceSettings { enabled: is_on, ..interface.clone() });
        self.tell_of_change(name);
        outcome
    }

    fn revert(&self, earlier: InterfaceSettings) -> Result<(), Stopped> {
        match earlier.enabled {
            true => drop(self.start(&earlier)?),
            false => drop(self.stop(&earlier.name)?),
        }
        self.tell_of_change(earlier.name.clone());
        self.remember(earlier);
        Ok(())
    }

    fn tell_of_change(&self, name: String) {
        self.driver.tell(move |reactor| {
            let id = reactor.interface_id(&name);
            reactor.pipeline.interface_changed(id);
        });
    }

    /// Stops the `bootstrap_only` interfaces, or restarts the ones that it stopped. It blocks.
    pub(crate) fn rest_bootstraps(&self, are_needless: bool) -> Result<(), Stopped> {
        let mut resting = lock(&self.resting);
        for interface in self.interfaces().into_iter().filter(|own| own.is_bootstrap) {
            let name = printable(&interface.name);
            if are_needless && interface.enabled && resting.insert(interface.name.clone()) {
                tracing::info!("the interface `{name}` rests, as enough discovered ones are up");
                self.stop(&interface.name)?;
            } else if !are_needless && resting.remove(&interface.name) {
                tracing::info!("the interface `{name}` starts again, as no discovered one is up");
                self.start(&interface)?;
            } else {
                continue;
            }
            self.remember(InterfaceSettings { enabled: !are_needless, ..interface });
        }
        Ok(())
    }

    pub(crate) fn runs(&self, name: &str) -> Result<bool, Stopped> {
        let name = name.to_owned();
        self.driver.ask_blocking(move |reactor| reactor.runs_interface(&name))
    }

    fn has_given_up(&self, name: &str) -> Result<bool, Stopped> {
        let name = name.to_owned();
        self.driver.ask_blocking(move |reactor| reactor.has_given_up(&name))
    }

    pub(super) fn start(
        &self,
        settings: &InterfaceSettings,
    ) -> Result<mpsc::Receiver<Result<(), String>>, Stopped> {
        let settings = settings.clone();
        self.driver.ask_blocking(move |reactor| reactor.start_interface(&settings))
    }

    /// Returns whether it was running.
    pub(crate) fn stop(&self, name: &str) -> Result<bool, Stopped> {
        let name = name.to_owned();
        self.driver.ask_blocking(move |reactor| reactor.stop_interface(&name))
    }

    pub(super) fn remember(&self, interface: InterfaceSettings) {
        let mut interfaces = lock(&self.interfaces);
        match interfaces.iter_mut().find(|own| own.name == interface.name) {
            Some(old) => *old = interface,
            None => interfaces.push(interface),
        }
    }
}

/// Whether it is normal for the interface to be down for a while, because the node that it calls,
/// or its device, may appear later.
fn waits_for_another(interface: &InterfaceSettings) -> bool {
    !matches!(interface.kind, Ok(Kind::Listener(_) | Kind::Udp(_) | Kind::Pipe(_)))
}

/// How long to wait for the first attempt to open an interface. The attempt continues after that.
pub(super) const PATIENCE: Duration = Duration::from_secs(2);
