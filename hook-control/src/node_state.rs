//! What all parts of the control plane share, and the two ways out of it: the disk and the driver.

use std::ffi::OsString;
use std::sync::{Arc, Mutex, OnceLock, Weak, mpsc};
use std::time::{Duration, Instant};

use rnshook_client::ops::{AuditEntry, NodeInfo};
use rnshook_client::protocol::{Code, Failure};
use rnshook_runtime::{Compiler, Engine, Room, Runtime};
use rnshook_ticket::{Route, Scope, SecretKey};
use tokio::sync::{Notify, Semaphore, oneshot, watch};

use crate::caller::Caller;
use crate::failure::{Result, failed, not_allowed};
use crate::group::Membership;
use crate::history::History;
use crate::interfaces::Switches;
use crate::journal::Journal;
use crate::registry::Registry;
use crate::serve::{Admission, Listener};
use crate::spoke::Spoke;
use crate::state::{Audit, Batch, Clock, Crashes, Ledger, Modules, Ring, Store, lock};
use crate::{Driver, Job, Operations};

/// Locks are taken in this order: `starting`, `registry`, `switches`, the ledger's `editing`,
/// `writing`.
pub(crate) struct NodeState {
    pub(crate) key: SecretKey,
    pub(crate) driver: Arc<dyn Driver>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) audit: Audit,
    pub(crate) ledger: Ledger,
    pub(crate) modules: Modules,
    pub(crate) registry: Mutex<Registry>,
    pub(crate) journal: Arc<Journal>,
    pub(crate) compiler: Compiler,
    pub(crate) compile_command: Vec<OsString>,
    /// One module compiles at a time.
    pub(crate) compiling: Mutex<()>,
    /// One caller's hook starts at a time.
    pub(crate) starting: Mutex<()>,
    pub(crate) room: Room,
    /// Why callers' hooks were left off at the start, if they were.
    pub(crate) safe_mode: Option<String>,
    pub(crate) crashes: Option<Crashes>,
    pub(crate) stock: Vec<(&'static str, &'static [u8])>,
    pub(crate) operations: Operations,
    pub(crate) admission: Admission,
    pub(crate) listener: OnceLock<Listener>,
    /// Only a node with an invitation has one.
    pub(crate) spoke: OnceLock<Arc<Spoke>>,
    /// The groups that it is in.
    pub(crate) groups: Mutex<Vec<Weak<Membership>>>,
    /// Locked so that one module is fetched at a time. The value is the index of the source to ask
    /// first.
    pub(crate) fetching: Mutex<usize>,
    /// Limits how many other nodes are served a module at once.
    pub(crate) sharing: Arc<Semaphore>,
    pub(crate) is_mail_held: watch::Sender<bool>,
    pub(crate) switches: Mutex<Switches>,
    pub(crate) started: Instant,
    pub(crate) history: Mutex<History>,
    /// Wakes the task that keeps deadlines.
    pub(crate) chores: Notify,
    pub(crate) stopped: watch::Sender<bool>,
    pub(crate) writing: Mutex<()>,
}

impl NodeState {
    /// Whether the caller's ticket is valid at this moment, whatever it is asked for.
    pub(crate) fn check(&self, caller: &Caller) -> Result<()> {
        let Some(authority) = caller.authority() else { return Ok(()) };
        self.ledger.check(authority)?;
        authority.check_time(self.clock.now()).map_err(not_allowed)
    }

    /// Writes a batch, with the clock, the audit entry of its change, and any entries that wait.
    pub(crate) fn commit(&self, batch: &mut Batch, change: Option<AuditEntry>) -> Result<()> {
        let _turn = lock(&self.writing);
        self.audit.write(batch, change, |batch| self.clock.commit(&self.store, batch))
    }

    /// As [`Self::commit`], and the clock goes back to the system's.
    pub(crate) fn commit_with_clock_reset(
        &self,
        batch: &mut Batch,
        change: AuditEntry,
    ) -> Result<()> {
        let _turn = lock(&self.writing);
        self.audit.write(batch, Some(change), |batch| self.clock.reset(&self.store, batch))
    }

    pub(crate) fn commit_or_warn(&self, batch: &mut Batch) {
        if let Err(failure) = self.commit(batch, None) {
            tracing::warn!("{failure}");
        }
    }

    /// Adds an audit entry that reaches the disk within a few seconds.
    pub(crate) fn note(&self, ring: Ring, entry: AuditEntry) {
        self.audit.note(ring, entry);
        self.chores.notify_one();
    }

    /// Runs `work` on the driver's thread, and waits for its result.
    pub(crate) fn on_driver<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Runtime, &dyn Engine) -> T + Send + 'static,
    ) -> Result<T> {
        let (reply, result) = mpsc::sync_channel(1);
        self.driver
            .submit(Box::new(move |runtime, engine| drop(reply.try_send(work(runtime, engine)))));
        result.recv_timeout(DRIVER_PATIENCE).map_err(unanswered)
    }

    /// As [`Self::on_driver`], for a task. `None` if the driver cannot take `work` at once.
    pub(crate) async fn try_on_driver<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Runtime, &dyn Engine) -> T + Send + 'static,
    ) -> Option<Result<T>> {
        let (reply, result) = oneshot::channel();
        let job: Job = Box::new(move |runtime, engine| drop(reply.send(work(runtime, engine))));
        self.driver.try_submit(job).then_some(())?;
        Some(match tokio::time::timeout(DRIVER_PATIENCE, result).await {
            Ok(result) => result.map_err(|_| unanswered(mpsc::RecvTimeoutError::Disconnected)),
            Err(_) => Err(unanswered(mpsc::RecvTimeoutError::Timeout)),
        })
    }

    pub(crate) fn routes(&self) -> Vec<Route> {
        let mut routes = self.driver.routes();
        routes.extend(self.listener.get().into_iter().flat_map(Listener::routes));
        routes
    }

    /// What the node tells this caller about itself.
    pub(crate) fn about(&self, caller: &Caller) -> NodeInfo {
        // A node's addresses are not for every holder: a ticket may name only a relay on purpose.
        let may_see_routes =
            caller.authority().is_none_or(|authority| authority.allows(Scope::Admin));
        make!(NodeInfo {
            id: self.key.public().to_string(),
            version: env!("CARGO_PKG_VERSION").into(),
            time: self.clock.now().as_secs(),
            clock_ahead: self.clock.lead().as_secs(),
            routes: if may_see_routes {
                self.routes().iter().map(ToString::to_string).collect()
            } else {
                Vec::new()
            },
            relay_connected: self.listener.get().and_then(|listener| listener.relay_connected()),
            hubs: self
                .spoke
                .get()
                .filter(|_| may_see_routes)
                .map_or(Vec::new(), |own| own.describe()),
            safe_mode: self.safe_mode.clone(),
            uses_left: caller
                .authority()
                .and_then(|authority| self.ledger.read(|book| book.uses_left(authority))),
        })
    }

    /// Runs a task until it ends or the node stops.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let mut stopped = self.stopped.subscribe();
        tokio::spawn(async move {
            tokio::select! {
                () = task => {}
                _ = stopped.wait_for(|stopped| *stopped) => {}
            }
        });
    }
}

fn unanswered(error: mpsc::RecvTimeoutError) -> Failure {
    match error {
        mpsc::RecvTimeoutError::Timeout => Failure::new(
            Code::Uncertain,
            "the driver did not answer in time, and may still do this",
        ),
        mpsc::RecvTimeoutError::Disconnected => failed("the node is stopping"),
    }
}

const DRIVER_PATIENCE: Duration = Duration::from_secs(20);
