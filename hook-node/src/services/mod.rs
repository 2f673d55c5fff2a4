//! What the node itself offers, on the mesh and to programs on its machine. All of it runs beside
//! the driver, and reaches it through its queue.

mod blackholes;
mod courier;
mod discovery;
mod finder;
mod identities;
pub(crate) mod link;
mod management;
mod operations;
mod peering;
mod peers;
mod python;
mod rpc;
mod stamps;
mod switchboard;

use std::io;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rns_crypto::identity::Identity;
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;

use self::blackholes::Blackholes;
use self::discovery::Discoveries;
use self::identities::Identities;
pub(crate) use self::switchboard::{Inbox, switchboard};
use crate::driver::pipeline::Announce;
use crate::stack::Stack;

/// What the services share.
pub(crate) struct Services {
    stack: Arc<Stack>,
    blackholes: Blackholes,
    identities: Arc<Identities>,
    network_identity: Option<Arc<Identity>>,
    discoveries: Option<Discoveries>,
    /// Limits how many of the callers' probes and path requests are under way at once.
    errands: Semaphore,
    saving_bans: Mutex<()>,
    started: Instant,
}

impl Services {
    /// Loads what the services keep on disk. It blocks, and must run before any interface starts.
    pub(crate) fn prepare(stack: Arc<Stack>) -> io::Result<Self> {
        let network_identity = stack.settings.network_identity.as_ref();
        let network_identity =
            network_identity.map(|path| crate::storage::identity_at(path, || None));
        let saved = stack.storage.load();
        let services = Self {
            identities: Arc::new(Identities::load(stack.clone(), &saved)),
            blackholes: Blackholes::load(stack.clone()),
            network_identity: network_identity.transpose()?.map(Arc::new),
            discoveries: Discoveries::load(&stack),
            errands: Semaphore::new(16),
            saving_bans: Mutex::default(),
            started: Instant::now(),
            stack,
        };
        services.stack.driver.tell(|reactor| reactor.pipeline.restore(saved));
        services.load_bans();
        services.open_destinations();
        Ok(services)
    }

    /// Writes what is not on disk yet. It blocks.
    pub(crate) fn finish(&self) {
        self.identities.share(false);
        if let Err(error) = self.save_bans() {
            tracing::warn!("the bans cannot be saved: {error}");
        }
    }

    /// Starts the services. They run until the returned tasks are dropped.
    pub(crate) fn start(
        self: Arc<Self>,
        inbox: Inbox,
        control: Option<&rnshook_control::Control>,
    ) -> io::Result<JoinSet<()>> {
        let services = self;
        let mut tasks = JoinSet::new();
        if let Some(shared) = &services.stack.settings.shared {
            tasks.spawn(rpc::serve(services.clone(), shared)?);
            tasks.spawn(services.identities.clone().keep_sharing());
        }
        if let Some(control) = control {
            link::serve(control, &services.stack, inbox.links, inbox.neighbours, &mut tasks);
        }
        tasks.spawn(services.clone().keep_announcing());
        tasks.spawn(services.clone().answer_requests(inbox.requests));
        tasks.spawn(services.clone().announce_interfaces());
        tasks.spawn(services.clone().listen_for_interfaces(inbox.watched));
        tasks.spawn(services.clone().connect_to_discovered());
        for source in &services.stack.settings.blackhole_sources {
            tasks.spawn(services.clone().follow_blackhole_source(*source));
        }
        tasks.spawn(courier::Courier::serve(services.stack.clone(), inbox.deeds));
        tasks.spawn(services.clone().keep_saving_bans(inbox.bans));
        tasks.spawn(keep_saving(services.stack.clone(), inbox.to_cache));
        Ok(tasks)
    }
}

/// Saves the tables each hour, and in between the announces that hooks want cached.
async fn keep_saving(stack: Arc<Stack>, mut to_cache: mpsc::Receiver<Announce>) {
    loop {
        let due = tokio::time::Instant::now() + Duration::from_secs(60 * 60);
        for _ in 0..MOST_CACHED {
            let Ok(Some(announce)) = tokio::time::timeout_at(due, to_cache.recv()).await else {
                break;
            };
            let storage = stack.storage.clone();
            let _ = tokio::task::spawn_blocking(move || storage.cache(&announce)).await;
        }
        tokio::time::sleep_until(due).await;
        let stack = stack.clone();
        let _ = tokio::task::spawn_blocking(move || stack.save(false)).await;
    }
}

/// The most announces that are cached for hooks in an hour.
const MOST_CACHED: usize = 1024;
