//! Keeping the node listed in the DHT, and looking for other members there.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use rnshook_client::Client;
use tokio::time::Instant;

use super::directory::{LIFETIME, Listing, Topic};
use super::greeting::{Answer, Purpose};
use super::{Membership, now};
use crate::node_state::NodeState;
use crate::state::lock;

/// What the node publishes in the DHT. When it changes, it is published again.
#[derive(PartialEq)]
struct Presence {
    ip: Ipv4Addr,
    routes: Vec<String>,
    topics: Vec<Topic>,
}

impl Membership {
    /// Publishes the node's record, and again before it expires or on a change. It never returns.
    pub(super) async fn keep_listed(self: Arc<Self>, node: Arc<NodeState>, nonce: u64) {
        let mut published = None;
        let mut due = Instant::now();
        let mut retry = FIRST_PAUSE;
        loop {
            if Instant::now() >= due || self.presence(&node).await != published {
                self.directory.refresh(now()).await;
                published = self.presence(&node).await;
                let is_listed = match &published {
                    Some(presence) => self.publish(&node, presence, nonce).await,
                    None => false,
                };
                self.is_listed.store(is_listed, Ordering::Relaxed);
                due = Instant::now() + if is_listed { LIFETIME / 3 } else { retry };
                retry = if is_listed { FIRST_PAUSE } else { (2 * retry).min(PAUSE_WHILE_ALONE) };
            }
            tokio::time::sleep_until(due.min(Instant::now() + LOOK_FOR_CHANGES)).await;
        }
    }

    async fn presence(&self, node: &Arc<NodeState>) -> Option<Presence> {
        let ip = self.directory.public_ip().await?;
        let address = self.endpoint.addr();
        // Guess that the public port is the local one. That works where the port is forwarded, or
        // the NAT keeps port numbers and lets callers in.
        let guess =
            self.endpoint.bound_sockets().first().map(|own| SocketAddr::from((ip, own.port())));
        let mut routes: Vec<_> = address.relay_urls().take(1).map(ToString::to_string).collect();
        let addresses =
            guess.into_iter().chain(address.ip_addrs().copied().filter(|own| Some(*own) != guess));
        routes.extend(addresses.take(MOST_ADDRESSES).map(|own| own.to_string()));

        let mut topics = vec![Topic::Members];
        let is_forwarded = node.listener.get().is_some_and(|own| !own.reach.advertise.is_empty());
        // If the public address can be bound, it is this machine's own, so there is no NAT.
        let is_public = || is_forwarded || UdpSocket::bind((ip, 0)).is_ok();
        topics.extend(self.settings.is_root.unwrap_or_else(is_public).then_some(Topic::Roots));
        if self.settings.shares_modules {
            let node = node.clone();
            let held = tokio::task::spawn_blocking(move || node.held_modules()).await.ok()?;
            topics.extend(held.into_keys().take(MOST_MODULES).map(Topic::Holders));
        }
        Some(Presence { ip, routes, topics })
    }

    async fn publish(&self, node: &NodeState, presence: &Presence, nonce: u64) -> bool {
        let listing = Listing {
            id: node.key.public(),
            expires: now().after(LIFETIME).as_secs(),
            is_root: presence.topics.contains(&Topic::Roots),
            nonce,
            routes: presence.routes.clone(),
        };
        self.directory.publish(&node.key, &listing, (presence.ip, &presence.topics), now()).await
    }

    /// Looks for members in the DHT: often at first, then less and less often. It never returns.
    pub(super) async fn keep_looking(self: Arc<Self>) {
        let mut pause = FIRST_PAUSE;
        loop {
            let wanted = lock(&self.links).wanted();
            let (roots, members) = tokio::join!(
                self.directory.find(&Topic::Roots, 8, now()),
                self.directory.find(&Topic::Members, wanted, now()),
            );
            roots
                .into_iter()
                .chain(members)
                .for_each(|(subnet, listing)| self.see(subnet, listing));
            self.news.notify_one();
            let looked = Instant::now();
            let is_alone = || lock(&self.links).linked() == 0;
            while looked.elapsed() < pause && !(is_alone() && looked.elapsed() >= PAUSE_WHILE_ALONE)
            {
                tokio::time::sleep(pause.min(PAUSE_WHILE_ALONE)).await;
            }
            pause = (2 * pause).min(LIFETIME / 3);
        }
    }

    /// Members who say that they hold the module with this id.
    pub(crate) async fn holders(&self, module: &str) -> Vec<Listing> {
        let found = self.directory.find(&Topic::Holders(module.into()), 8, now()).await;
        let is_other =
            |own: &Listing| own.id != self.endpoint.id() && self.has_worked(&own.id, own.nonce);
        found.into_iter().map(|(_, listing)| listing).filter(is_other).collect()
    }

    pub(crate) async fn connect_for_module(&self, holder: &Listing) -> Option<Client> {
        match self.call(holder, Purpose::Module).await? {
            Answer::Welcome { channel, .. } => Some(Client::without_session(channel)),
            Answer::Refusal => None,
        }
    }
}

const FIRST_PAUSE: Duration = Duration::from_secs(2);
const PAUSE_WHILE_ALONE: Duration = Duration::from_secs(60);
const LOOK_FOR_CHANGES: Duration = Duration::from_secs(10);
const MOST_ADDRESSES: usize = 6;
const MOST_MODULES: usize = 32;
