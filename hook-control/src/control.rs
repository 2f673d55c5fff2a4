//! Opening and closing the control plane.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use rnshook_client::protocol::Failure;
use rnshook_runtime::{Compiler, Policy, Room};
use rnshook_ticket::{PublicKey, Route, SecretKey};
use tokio::sync::{Notify, Semaphore, watch};

use crate::failure::Result;
use crate::history::History;
use crate::interfaces::Switches;
use crate::journal::Journal;
use crate::node_state::NodeState;
use crate::registry::{ConfiguredHook, Registry};
use crate::serve::Admission;
use crate::state::{Audit, Batch, Clock, Crashes, Ledger, Modules, StateError, Store, lock};
use crate::{Driver, Operations};

/// How a control endpoint starts.
#[derive(Debug)]
#[non_exhaustive]
pub struct Settings {
    /// What hooks may do.
    pub policy: Policy,
    /// The hooks that a config file asks for.
    pub hooks: Vec<ConfiguredHook>,
    /// The modules that `stock:NAME` names.
    pub stock: Vec<(&'static str, &'static [u8])>,
    /// A program and its arguments, which must call [`compile_worker`](crate::compile_worker).
    /// If empty, modules compile in this process, with no limit on time or memory.
    pub compile_command: Vec<OsString>,
    /// How many requests a ticket may make each second; a narrowed one, half as many.
    pub requests_per_second: u32,
    /// The operations to serve.
    pub operations: Operations,
    /// The bytes that all hooks may take, with their maps, code and earlier versions.
    pub hook_memory: Option<u64>,
    /// How long [`Control::open`] waits for hooks to start. The rest then start in the background.
    pub start_patience: Option<Duration>,
    /// When to start in safe mode, in which only the config's hooks and protected hooks run.
    pub safe_mode: SafeMode,
}

/// When a node starts with callers' hooks off.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SafeMode {
    /// It does not.
    Never,
    /// After three runs in a row that ended without [`Control::close`].
    AfterCrashes,
    /// This time.
    Now,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            hooks: Vec::new(),
            stock: Vec::new(),
            compile_command: Vec::new(),
            requests_per_second: 200,
            operations: Operations::default(),
            hook_memory: None,
            start_patience: None,
            safe_mode: SafeMode::Never,
        }
    }
}

/// A node's control endpoint. Clones share it.
#[derive(Clone)]
pub struct Control(pub(crate) Arc<NodeState>);

impl Control {
    /// Opens or makes a state folder, and loads its hooks and the config's into the driver. A hook
    /// that does not load is logged and listed as failed.
    ///
    /// It blocks, and must be called within a tokio runtime.
    pub fn open(
        folder: &Path,
        settings: Settings,
        driver: Arc<dyn Driver>,
    ) -> std::result::Result<Self, StateError> {
        let (store, key) = Store::open(folder)?;
        let damaged = |failure: Failure| StateError::Damaged {
            folder: folder.into(),
            reason: failure.message,
        };
        let io = |error| StateError::Io(folder.into(), error);
        let (journal, sink) = Journal::start().map_err(io)?;
        let compiler = Compiler::new();
        let fingerprint =
            compiler.fingerprint().map_err(|error| io(std::io::Error::other(error)))?;
        driver.submit(Box::new(|runtime, _| runtime.set_log(sink)));
        let room = settings.hook_memory.map(Room::new).unwrap_or_default();
        let crashes = (settings.safe_mode != SafeMode::Never).then(|| Crashes::note_start(folder));
        let safe_mode = match (settings.safe_mode, crashes.as_ref().map(|own| own.in_a_row)) {
            (SafeMode::Now, _) => Some("it was started with --safe-mode".to_owned()),
            (_, Some(count @ 3..)) => Some(format!("it has crashed {count} times in a row")),
            _ => None,
        };
        if let Some(reason) = &safe_mode {
            tracing::warn!("the node is in safe mode, with callers' hooks off, as {reason}");
        }
        let registry = Registry::open(&store, settings.policy, &settings.hooks).map_err(damaged)?;
        let node = Arc::new(NodeState {
            clock: Clock::open(&store).map_err(damaged)?,
            audit: Audit::open(&store).map_err(damaged)?,
            ledger: Ledger::open(&store, key.public()).map_err(damaged)?,
            modules: Modules::new(folder, fingerprint, &room),
            registry: Mutex::new(registry),
            switches: Mutex::new(Switches::open(&store).map_err(damaged)?),
            compile_command: settings.compile_command,
            compiling: Mutex::new(()),
            starting: Mutex::new(()),
            room,
            safe_mode,
            crashes,
            stock: settings.stock,
            operations: settings.operations,
            admission: Admission::new(settings.requests_per_second),
            listener: OnceLock::new(),
            spoke: OnceLock::new(),
            groups: Mutex::default(),
            fetching: Mutex::default(),
            sharing: Arc::new(Semaphore::new(4)),
            is_mail_held: watch::Sender::new(false),
            started: Instant::now(),
            history: Mutex::new(History::new(Instant::now())),
            chores: Notify::new(),
            stopped: watch::Sender::new(false),
            writing: Mutex::new(()),
            key,
            driver,
            store,
            journal,
            compiler,
        });
        if node.clock.lead() > Duration::from_secs(60) {
            tracing::warn!(
                "the system's clock is behind the last time this node saw, so tickets are judged as of {}; if \
                 that is wrong, run `rns-ctl clock reset`",
                node.clock.now()
            );
        }
        node.undo_interfaces(false);
        node.restore_hooks(settings.start_patience).map_err(io)?;
        node.spawn(crate::chores::keep_deadlines(node.clone()));
        node.spawn(crate::history::keep(node.clone()));
        Ok(Self(node))
    }

    /// Where [`Self::serve_local`] listens, for the state in `folder`.
    pub fn socket_path(folder: &Path) -> PathBuf {
        folder.join("control.sock")
    }

    /// The node's id.
    pub fn id(&self) -> PublicKey {
        self.0.key.public()
    }

    /// The node's key, with which another transport proves who it is.
    pub fn secret_key(&self) -> &SecretKey {
        &self.0.key
    }

    /// The routes that a ticket made now would carry.
    pub fn routes(&self) -> Vec<Route> {
        self.0.routes()
    }

    /// The interfaces that callers have switched on or off, whatever the config says.
    pub fn switched_interfaces(&self) -> BTreeMap<String, bool> {
        lock(&self.0.switches).switched.clone()
    }

    /// Pauses or resumes mail, for a driver that is still starting. During the pause, no letter is
    /// carried out except revocations.
    pub fn hold_mail(&self, is_held: bool) {
        self.0.is_mail_held.send_replace(is_held);
    }

    /// Takes a new policy and the config's hooks anew. If one of those hooks does not load,
    /// nothing changes. It blocks.
    pub fn reconfigure(&self, policy: Policy, hooks: &[ConfiguredHook]) -> Result<()> {
        self.0.reconfigure(policy, hooks)
    }

    /// Stops serving, and writes what is not on disk yet.
    pub async fn close(self) {
        self.0.stopped.send_replace(true);
        if let Some(listener) = self.0.listener.get() {
            listener.close().await;
        }
        let _ = tokio::task::spawn_blocking(move || {
            let _changes = lock(&self.0.registry);
            let _ = std::fs::remove_file(Self::socket_path(self.0.store.folder()));
            self.0.commit_or_warn(&mut Batch::default());
            self.0.store.close();
            self.0.crashes.iter().for_each(Crashes::note_end);
        })
        .await;
    }
}

impl fmt::Debug for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Control({})", self.id())
    }
}
