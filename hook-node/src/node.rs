use std::ffi::OsString;
use std::fmt;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use rnshook_control::{Control, Operations, Relay, SafeMode, Settings, StateError};
use rustix::process::{Resource, Rlimit};
use tokio::task::JoinSet;

use crate::driver::Reactor;
use crate::services::{Services, switchboard};
use crate::stack::Stack;
use crate::{Config, ConfigError, STOCK};

/// What a node takes from its program rather than its config.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where the control endpoint listens, whatever the config says.
    pub bind: Option<SocketAddr>,
    /// The relay to use, whatever the config says.
    pub relay: Option<Relay>,
    /// See [`Settings::compile_command`].
    pub compile_command: Vec<OsString>,
    /// The operations to serve.
    pub operations: Operations,
    /// Start with callers' hooks off. After three crashes in a row, the node does so anyway.
    pub safe_mode: bool,
}

/// A node that runs in this process.
pub struct RunningNode {
    control: Control,
    stack: StackGuard,
    services: Arc<Services>,
    tasks: JoinSet<()>,
    had_a_config: bool,
}

/// Another name for [`RunningNode`]. It is not the `Node` of a ticket, which says how to reach one.
pub type Node = RunningNode;

/// Stops the driver when it is dropped, as when the node does not get through its start.
struct StackGuard(Arc<Stack>);

impl Drop for StackGuard {
    fn drop(&mut self) {
        self.0.harbour.close();
        self.0.driver.tell(Reactor::stop);
    }
}

impl RunningNode {
    /// Loads the hooks, and then starts the interfaces and the control endpoint. It does not wait
    /// long for hooks that are slow to start.
    pub async fn start(config: Config, options: Options) -> Result<Self, StartError> {
        let mut reach = config.control.reach.clone();
        reach.bind = options.bind.or(reach.bind);
        reach.relay = options.relay.or(reach.relay);
        let over_reticulum = config.control.over_reticulum;
        let had_a_config = !config.is_default();

        let mut settings = Settings::default();
        settings.policy = config.control.policy.clone();
        settings.hooks.clone_from(&config.hooks);
        settings.stock = STOCK.into();
        settings.compile_command = options.compile_command;
        settings.requests_per_second =
            config.control.requests_per_second.unwrap_or(settings.requests_per_second);
        settings.operations = options.operations;
        settings.hook_memory = Some(config.control.hook_memory.unwrap_or(HOOK_MEMORY));
        settings.start_patience = Some(START_PATIENCE);
        settings.safe_mode = if options.safe_mode { SafeMode::Now } else { SafeMode::AfterCrashes };
        raise_descriptor_limit();
        let state = Config::state_folder(config.folder());
        let (listener, inbox) = switchboard();
        let stack = StackGuard(Arc::new(blocking(move || Stack::new(&config, listener)).await??));
        let driver = stack.0.clone();
        let services = Arc::new(blocking(move || Services::prepare(driver)).await??);
        services.register(&mut settings.operations);
        let driver = stack.0.clone();
        let control = blocking(move || Control::open(&state, settings, driver)).await??;
        control.hold_mail(true);
        let started = async {
            // Serve control before any interface starts, so that if its port is in use the node
            // stops before it has done anything.
            stack.0.harbour.open(control.clone(), reach.network.clone());
            control.serve_quic(reach).await?;
            let starting = stack.0.clone();
            let switched = control.switched_interfaces();
            blocking(move || starting.start_interfaces(&switched)).await??;
            Ok::<_, StartError>(services.clone().start(inbox, over_reticulum.then_some(&control))?)
        };
        let tasks = match started.await {
            Ok(tasks) => tasks,
            Err(error) => {
                // Close cleanly, so that the failed start does not count as a crash.
                control.close().await;
                return Err(error);
            }
        };
        control.hold_mail(false);
        if let Err(error) = control.serve_local() {
            tracing::error!(
                "only tickets can reach this node, as its owner's socket cannot be made: {error}"
            );
        }
        Ok(Self { control, stack, services, tasks, had_a_config })
    }

    /// Its control endpoint.
    pub fn control(&self) -> &Control {
        &self.control
    }

    /// Reads the config again, and applies its hooks and policy. If either is bad, nothing changes.
    pub async fn reload(&self) -> Result<(), StartError> {
        let control = self.control.clone();
        let folder = self.stack.0.folder.clone();
        let had_a_config = self.had_a_config;
        blocking(move || {
            let config = Config::load(&folder)?;
            if had_a_config && config.is_default() {
                let missing = format!("{} is missing", folder.join("config").display());
                return Err(io::Error::other(missing).into());
            }
            config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
            Ok(control
                .reconfigure(config.control.policy, &config.hooks)
                .map_err(io::Error::other)?)
        })
        .await?
    }

    /// Resolves if the driver ends without being asked to, so that a supervisor can start it again.
    pub async fn failed(&self) {
        self.stack.0.driver.ended().await;
    }

    /// Stops serving, saves what Reticulum has learnt, and closes the interfaces.
    pub async fn stop(mut self) {
        self.control.close().await;
        self.tasks.shutdown().await;
        let stack = self.stack.0.clone();
        let services = self.services.clone();
        let _ = blocking(move || services.finish()).await;
        let _ = blocking(move || stack.save(true)).await;
        self.stack.0.driver.ended().await;
    }
}

impl fmt::Debug for RunningNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Node({})", self.control.id())
    }
}

/// Why a node did not start, or did not take its config again.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The config is wrong.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The state folder cannot be used.
    #[error(transparent)]
    State(#[from] StateError),
    /// Something else failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Each peer takes a descriptor, and the usual soft limit is 1,024.
fn raise_descriptor_limit() {
    let limit = rustix::process::getrlimit(Resource::Nofile);
    let current = limit.current.max(Some(limit.maximum.unwrap_or(u64::MAX).min(65_536)));
    let _ = rustix::process::setrlimit(Resource::Nofile, Rlimit { current, ..limit });
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(io::Error::other)
}

/// Half of a small machine's memory.
const HOOK_MEMORY: u64 = 256 << 20;
const START_PATIENCE: std::time::Duration = std::time::Duration::from_secs(3);
