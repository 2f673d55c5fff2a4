//! Groups: nodes that share a secret find each other in the Mainline DHT, and connect. None of this
//! runs unless a group is joined.

mod choice;
mod directory;
mod greeting;
mod links;
mod presence;
mod secret;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, io};

use iroh::Endpoint;
use n0_future::task::AbortOnDropHandle;
use rnshook_client::transport::{Channel, Pending, Stream};
use rnshook_ticket::{PublicKey, Timestamp};
use tokio::sync::Notify;

use self::choice::{Chooser, Rules};
use self::directory::Directory;
pub(crate) use self::greeting::greet_member;
use self::links::Links;
pub use self::secret::GroupSecret;
use crate::Control;
use crate::node_state::NodeState;
use crate::state::lock;

/// How a node takes part in a group.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct GroupSettings {
    /// What its members share.
    pub secret: GroupSecret,
    /// How many members to call: 6 by default.
    pub calls: usize,
    /// How many callers to take: 32 by default.
    pub callers: usize,
    /// How long a member must have been known to be called: 10 minutes by default.
    pub least_age: Duration,
    /// The most peers in one /24 or /48: 3 by default.
    pub per_subnet: usize,
    /// The proof of work that each member needs for its id, in bits: none by default.
    pub work: u32,
    /// Whether the node says that anybody can reach it. By default it finds that out.
    pub is_root: Option<bool>,
    /// Whether members who know a module's hash can fetch it from this node: yes by default.
    pub shares_modules: bool,
}

impl GroupSettings {
    /// With the defaults.
    pub fn new(secret: GroupSecret) -> Self {
        Self {
            secret,
            calls: 6,
            callers: 32,
            least_age: Duration::from_secs(10 * 60),
            per_subnet: 3,
            work: 0,
            is_root: None,
            shares_modules: true,
        }
    }
}

/// A connection to a member who has proved that it knows the secret.
#[non_exhaustive]
pub struct GroupPeer {
    /// Its node's id.
    pub id: PublicKey,
    /// The connection.
    pub channel: Arc<dyn Channel>,
    /// The stream that is open on the connection.
    pub stream: Stream,
    /// Whether this node has called it.
    pub is_called: bool,
}

/// How a node is doing in a group.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct GroupStatus {
    /// Whether the DHT has taken its latest record.
    pub is_listed: bool,
    /// How many other members it has found there.
    pub known: usize,
    /// How many of those it has reached with its latest call, and was refused by.
    pub refusing: usize,
}

/// A node's membership of a group. Dropping it leaves the group.
pub struct Group {
    membership: Arc<Membership>,
    _task: AbortOnDropHandle<()>,
}

pub(crate) struct Membership {
    settings: GroupSettings,
    endpoint: Endpoint,
    directory: Directory,
    /// The proof of work for the node's id, once it has been found.
    nonce: OnceLock<u64>,
    links: Mutex<Links>,
    carry: Box<dyn Fn(GroupPeer) -> Pending<'static, ()> + Send + Sync>,
    /// Notified when the choice of peers may have changed.
    news: Notify,
    is_listed: AtomicBool,
    started: Instant,
}

impl Control {
    /// Joins a group, after [`Self::serve_quic`]. Each connection is given to `carry`, and lasts
    /// until the future from `carry` ends or the node hangs up to make room for another member.
    ///
    /// It blocks, and must be called within a tokio runtime.
    pub fn join_group(
        &self,
        settings: GroupSettings,
        carry: impl Fn(GroupPeer) -> Pending<'static, ()> + Send + Sync + 'static,
    ) -> io::Result<Group> {
        let node = &self.0;
        let listener =
            node.listener.get().ok_or_else(|| io::Error::other("the node serves no QUIC"))?;
        let GroupSettings { calls, callers, least_age, per_subnet, .. } = settings;
        let rules = Rules { calls, callers, least_age, per_subnet };
        let chooser = Chooser::new(*self.id().as_bytes(), rules, fastrand::u64(..));
        let membership = Arc::new(Membership {
            directory: Directory::new(settings.secret.clone(), &listener.reach.network)?,
            endpoint: listener.endpoint.clone(),
            settings,
            nonce: OnceLock::new(),
            links: Mutex::new(Links::new(chooser)),
            carry: Box::new(carry),
            news: Notify::new(),
            is_listed: AtomicBool::new(false),
            started: Instant::now(),
        });
        lock(&node.groups).push(Arc::downgrade(&membership));
        let task = tokio::spawn(membership.clone().run(node.clone()));
        Ok(Group { membership, _task: AbortOnDropHandle::new(task) })
    }
}

impl Group {
    /// How it is doing now.
    pub fn status(&self) -> GroupStatus {
        let links = lock(&self.membership.links);
        GroupStatus {
            is_listed: self.membership.is_listed.load(Ordering::Relaxed),
            known: links.known(),
            refusing: links.refusing(),
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        lock(&self.membership.links).close();
    }
}

impl NodeState {
    pub(crate) fn memberships(&self) -> Vec<Arc<Membership>> {
        let mut groups = lock(&self.groups);
        groups.retain(|own| own.strong_count() > 0);
        groups.iter().filter_map(Weak::upgrade).collect()
    }
}

impl Membership {
    async fn run(self: Arc<Self>, node: Arc<NodeState>) {
        let Some(nonce) = self.work().await else { return };
        let _ = self.nonce.set(nonce);
        tokio::join!(
            self.clone().keep_listed(node, nonce),
            self.clone().keep_looking(),
            self.keep_links()
        );
    }

    /// Searches for the node's proof of work, in batches so that it stops when the group is left.
    async fn work(self: &Arc<Self>) -> Option<u64> {
        const BATCH: u64 = 1 << 16;
        for batch in 0.. {
            let own = self.clone();
            let id = self.endpoint.id();
            let search = move || {
                (batch * BATCH..(batch + 1) * BATCH).find(|nonce| own.has_worked(&id, *nonce))
            };
            if let Some(nonce) = tokio::task::spawn_blocking(search).await.ok()? {
                return Some(nonce);
            }
        }
        None
    }

    fn has_worked(&self, id: &PublicKey, nonce: u64) -> bool {
        self.settings.secret.work(id.as_bytes(), nonce) >= self.settings.work
    }
}

impl fmt::Debug for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Group({:?})", self.status())
    }
}

impl fmt::Debug for GroupPeer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "GroupPeer({})", self.id)
    }
}

/// The system's time, by which members judge each other's records.
fn now() -> Timestamp {
    SystemTime::now().into()
}

pub(crate) const ALPN: &[u8] = b"rnshook-group/1";
