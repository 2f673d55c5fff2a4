//! A running Reticulum instance, as the control endpoint and the services see it.

mod peerings;
mod stats;
mod switches;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use rns_crypto::OsRng;
use rns_crypto::identity::Identity;
use rnshook_client::ops::{PeerAdd, SendingStats, Stats};
use rnshook_client::protocol::{Code, Failure};
use rnshook_control::{InterfaceChange, Job, Tap};
use rnshook_ticket::Route;

pub(crate) use self::stats::{describe_path, losses};
pub(crate) use self::switches::SHARED_INSTANCE;
use crate::config::{InterfaceSettings, Reticulum};
use crate::driver::pipeline::{Notice, Pipeline, Saved};
use crate::driver::{Driver, Stopped};
use crate::interfaces::{Harbour, Home};
use crate::storage::Storage;
use crate::{Config, lock};

pub(crate) struct Stack {
    pub(crate) driver: Driver,
    pub(crate) settings: Reticulum,
    pub(crate) storage: Storage,
    pub(crate) folder: std::path::PathBuf,
    /// The one in `storage/transport_identity`.
    pub(crate) stored_identity: Arc<Identity>,
    /// The identity by which the mesh knows the node: the stored one on a transport node or if the
    /// config asks for that, and else a new one at each start.
    pub(crate) identity: Arc<Identity>,
    pub(crate) sending: Mutex<SendingStats>,
    pub(crate) harbour: Arc<Harbour>,
    /// The interfaces of `peer add`, or why their file cannot be read.
    added: Mutex<Result<Vec<PeerAdd>, String>>,
    /// The config's interfaces and the added ones, each with the settings that it last started
    /// with.
    interfaces: Mutex<Vec<InterfaceSettings>>,
    /// Each interface's settings before its last change, for reverting it.
    earlier: Mutex<BTreeMap<String, InterfaceSettings>>,
    /// The `bootstrap_only` interfaces that are stopped because enough discovered ones are up. This
    /// lock is also held during any change to an interface.
    resting: Mutex<BTreeSet<String>>,
    /// The count of the tables' changes when they were last saved. Locked while they are being
    /// saved.
    saved_changes: Mutex<Option<u64>>,
    paths: Mutex<stats::Paths>,
    route: Mutex<Option<Route>>,
    captures: AtomicU64,
}

impl Stack {
    /// Starts the driver, without any interface yet.
    pub(crate) fn new(
        config: &Config,
        listener: impl FnMut(Notice) + Send + 'static,
    ) -> io::Result<Self> {
        let settings = config.reticulum.clone();
        let storage = Storage::of(config.folder());
        let stored_identity = Arc::new(storage.transport_identity()?);
        let identity = match settings.is_transport || settings.keeps_identity {
            true => stored_identity.clone(),
            false => Arc::new(Identity::new(&mut OsRng)),
        };
        let harbour = Arc::new(Harbour::new());
        let home = Home {
            harbour: harbour.clone(),
            python_storage: storage.python.clone(),
            own_storage: storage.own.clone(),
            transport_id: *stored_identity.hash(),
        };
        let driver = Driver::spawn(&settings, identity.clone(), true, home, listener)?;
        let stored = stored_identity.clone();
        driver.tell(move |reactor| reactor.pipeline.derive_hooks_from(&stored));
        let stack = Self {
            harbour,
            added: Mutex::new(peerings::load(&storage)),
            driver,
            sending: Mutex::default(),
            settings,
            storage,
            folder: config.folder().into(),
            stored_identity,
            identity,
            interfaces: Mutex::default(),
            earlier: Mutex::default(),
            resting: Mutex::default(),
            saved_changes: Mutex::default(),
            paths: Mutex::default(),
            route: Mutex::default(),
            captures: AtomicU64::new(0),
        };
        let mut interfaces = config.interfaces.clone();
        stack.append_added(&mut interfaces);
        *lock(&stack.interfaces) = interfaces;
        Ok(stack)
    }

    pub(crate) fn interfaces(&self) -> Vec<InterfaceSettings> {
        lock(&self.interfaces).clone()
    }

    pub(crate) fn set_route(&self, route: Route) {
        *lock(&self.route) = Some(route);
    }

    /// Saves what has been learnt of the mesh, if it has changed or the node is stopping. It
    /// blocks.
    pub(crate) fn save(&self, and_stop: bool) -> Result<(), Stopped> {
        let mut saved_changes = lock(&self.saved_changes);
        let changes = self.driver.ask_blocking(|reactor| reactor.pipeline.changes())?;
        let written = match Some(changes) == *saved_changes && !and_stop {
            true => self.storage.empty_cache(),
            false => self.storage.save(self.copy_tables(and_stop)?),
        };
        match written {
            Ok(()) => *saved_changes = Some(changes),
            Err(error) => {
                tracing::warn!(
                    "the paths cannot be saved in {}: {error}",
                    self.storage.own.display()
                )
            }
        }
        Ok(())
    }

    fn copy_tables(&self, and_stop: bool) -> Result<Saved, Stopped> {
        let paths = self.driver.list_blocking(Pipeline::paths_to_save)?;
        let tunnels = self.driver.list_blocking(Pipeline::tunnels_to_save)?;
        let mut saved = self.driver.ask_blocking(move |reactor| {
            if and_stop {
                reactor.stop();
            }
            reactor.pipeline.rest_to_save(and_stop)
        })?;
        saved.add_paths(paths);
        Ok(Saved { tunnels, ..saved })
    }
}

impl rnshook_control::Driver for Stack {
    fn submit(&self, job: Job) {
        self.driver.tell(|reactor| reactor.pipeline.run_job(job));
    }

    fn try_submit(&self, job: Job) -> bool {
        self.driver.try_tell(|reactor| reactor.pipeline.run_job(job))
    }

    fn stats(&self, paths: usize) -> Result<Stats, Failure> {
        Ok(self.gather(paths)?)
    }

    fn change_interface(
        &self,
        name: &str,
        change: InterfaceChange,
        switched: &mut BTreeMap<String, bool>,
    ) -> Result<(), Failure> {
        self.change(name, change, switched)
    }

    fn capture(&self, tap: Tap) -> Result<Box<dyn Send>, Failure> {
        let id = self.captures.fetch_add(1, Ordering::Relaxed);
        self.driver.ask_blocking(move |reactor| reactor.pipeline.taps.push((id, tap)))?;
        Ok(Box::new(Capture { driver: self.driver.clone(), id }))
    }

    fn routes(&self) -> Vec<Route> {
        lock(&self.route).iter().cloned().collect()
    }
}

impl From<Stopped> for Failure {
    fn from(stopped: Stopped) -> Self {
        Failure::new(Code::Failed, stopped.to_string())
    }
}

struct Capture {
    driver: Driver,
    id: u64,
}

impl Drop for Capture {
    fn drop(&mut self) {
        let id = self.id;
        // The tap is returned, so that it is freed on this thread and not the driver's.
        let _ = self.driver.ask_blocking(move |reactor| {
            reactor.pipeline.taps.extract_if(.., |tap| tap.0 == id).collect::<Vec<_>>()
        });
    }
}
