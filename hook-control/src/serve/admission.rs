//! Limits on connections and requests, so that nobody can keep anybody else out.

use std::any::TypeId;
use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use hashlink::LruCache;
use rnshook_runtime::Allowance;
use rnshook_ticket::{Authority, TicketId};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use crate::caller::Caller;
use crate::failure::{Result, busy};
use crate::state::lock;

pub(crate) struct Admission {
    requests_per_second: f64,
    /// The connections that have shown no ticket yet, oldest first. Each transport has its own
    /// queue, so that a fast transport cannot crowd out a slow one. Dropping an entry ends its
    /// connection.
    strangers: Mutex<HashMap<TypeId, VecDeque<Stranger>>>,
    connections: Arc<Semaphore>,
    shares: Mutex<HashMap<Option<TicketId>, Weak<Share>>>,
    rates: Mutex<LruCache<TicketId, Allowance>>,
}

struct Stranger {
    /// An IPv4 address or an IPv6 /64, where the transport can tell.
    source: Option<u128>,
    place: oneshot::Sender<()>,
}

/// What one grant and all that were narrowed from it may have at once. A narrowed grant has half
/// as much as a first one and also draws on each of its ancestors, so it can neither multiply its
/// share by narrowing further nor use up the first grant's.
pub(crate) struct Share {
    pub(crate) id: String,
    /// By [`Resource`].
    resources: [Arc<Semaphore>; SHARE.len()],
    pub(crate) spending: Mutex<()>,
    pub(crate) repeating: Mutex<()>,
}

#[derive(Clone, Copy)]
pub(crate) enum Resource {
    Connection,
    Call,
    Upload,
    Subscription,
    Stream,
}

/// Gives its resources back when dropped.
pub(crate) struct Held(
    #[expect(dead_code, reason = "held for its drop")]
    Vec<(Option<Arc<Share>>, OwnedSemaphorePermit)>,
);

impl Admission {
    pub(crate) fn new(requests_per_second: u32) -> Self {
        Self {
            requests_per_second: requests_per_second.into(),
            strangers: Mutex::default(),
            connections: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
            shares: Mutex::default(),
            rates: Mutex::new(LruCache::new(4096)),
        }
    }

    /// Registers a connection that has shown no ticket yet. The receiver resolves if the connection
    /// is evicted.
    ///
    /// When the queue is full, the oldest connection of the source that has the most is evicted. So
    /// neither idle strangers nor one busy host can keep others out.
    pub(crate) fn enter<Transport: 'static>(
        &self,
        source: Option<IpAddr>,
    ) -> oneshot::Receiver<()> {
        let source = source.map(|ip| match ip.to_canonical() {
            IpAddr::V4(ip) => ip.to_ipv6_mapped().to_bits(),
            IpAddr::V6(ip) => ip.to_bits() >> 64 << 64,
        });
        let (place, lost) = oneshot::channel();
        let mut strangers = lock(&self.strangers);
        let strangers = strangers.entry(TypeId::of::<Transport>()).or_default();
        strangers.retain(|own| !own.place.is_closed());
        if strangers.len() == MAX_STRANGERS {
            let mut counts = HashMap::<_, usize>::new();
            strangers.iter().for_each(|own| *counts.entry(own.source).or_default() += 1);
            let most = counts.values().max();
            strangers.remove(
                strangers.iter().position(|own| counts.get(&own.source) == most).unwrap_or(0),
            );
        }
        strangers.push_back(Stranger { source, place });
        lost
    }

    /// Whether newcomers should have to show that their address is their own.
    pub(crate) fn is_crowded<Transport: 'static>(&self) -> bool {
        let strangers = lock(&self.strangers);
        let places = strangers.get(&TypeId::of::<Transport>()).into_iter().flatten();
        places.filter(|own| !own.place.is_closed()).count() >= MAX_STRANGERS / 4
    }

    /// The share of the caller's first grant, or the owner's.
    pub(crate) fn family(&self, caller: &Caller) -> Arc<Share> {
        self.share(caller.authority().map(|authority| authority.grants()[0].id()), 0)
    }

    /// Takes a resource, or says that there is none left.
    pub(crate) fn take(&self, caller: &Caller, resource: Resource) -> Result<Held> {
        let what =
            ["connections", "calls", "uploads", "subscriptions", "streams"][resource as usize];
        let mut held = Vec::new();
        for share in self.shares_of(caller) {
            let permit = share.resources[resource as usize].clone().try_acquire_owned();
            held.push((
                Some(share),
                permit.map_err(|_| {
                    busy(format!("this ticket has too many {what} open; try again later"))
                })?,
            ));
        }
        if matches!(resource, Resource::Connection) {
            let permit = self.connections.clone().try_acquire_owned();
            held.push((
                None,
                permit
                    .map_err(|_| busy("the node has too many connections open; try again later"))?,
            ));
        }
        Ok(Held(held))
    }

    /// Waits for a resource.
    pub(crate) async fn wait_for(&self, caller: &Caller, resource: Resource) -> Held {
        let mut held = Vec::new();
        for share in self.shares_of(caller) {
            if let Ok(permit) = share.resources[resource as usize].clone().acquire_owned().await {
                held.push((Some(share), permit));
            }
        }
        Held(held)
    }

    /// Counts a request against each grant, last first.
    pub(crate) fn count_request(&self, authority: &Authority) -> Result<()> {
        let mut rates = lock(&self.rates);
        let now = Instant::now();
        for (depth, grant) in authority.grants().iter().enumerate().rev() {
            let rate = self.requests_per_second / if depth == 0 { 1.0 } else { 2.0 };
            let mut allowance =
                rates.remove(&grant.id()).unwrap_or(Allowance::new(rate, (2.0 * rate).max(4.0)));
            let allowed = allowance.take(now);
            rates.insert(grant.id(), allowance);
            if !allowed {
                return Err(busy(format!(
                    "this ticket may make {rate} requests a second; slow down"
                )));
            }
        }
        Ok(())
    }

    /// The shares of the caller's grants, last grant first. A call that waits for its own grant's
    /// share then holds none of a parent's.
    fn shares_of(&self, caller: &Caller) -> Vec<Arc<Share>> {
        let grants = caller.authority().map_or(&[][..], Authority::grants);
        grants
            .iter()
            .enumerate()
            .rev()
            .map(|(depth, grant)| self.share(Some(grant.id()), depth))
            .collect()
    }

    fn share(&self, id: Option<TicketId>, depth: usize) -> Arc<Share> {
        let mut shares = lock(&self.shares);
        shares.get(&id).and_then(Weak::upgrade).unwrap_or_else(|| {
            shares.retain(|_, share| share.strong_count() > 0);
            let share = Arc::new(Share {
                id: id.map_or("owner".into(), |id| id.to_string()),
                resources: SHARE
                    .map(|most| Arc::new(Semaphore::new(if depth == 0 { most } else { most / 2 }))),
                spending: Mutex::new(()),
                repeating: Mutex::new(()),
            });
            shares.insert(id, Arc::downgrade(&share));
            share
        })
    }
}

const MAX_STRANGERS: usize = 128;
const MAX_CONNECTIONS: usize = 1024;
/// By [`Resource`].
const SHARE: [usize; 5] = [128, 8, 2, 32, 64];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_host_pushes_out_only_its_own() {
        let admission = Admission::new(1);
        let mut others = [None, Some([192, 0, 2, 1].into())].map(|own| admission.enter::<()>(own));
        let busy = |number| Some([0x2001, 0xdb8, 0, 0, 0, 0, 0, number].into());
        let mut own: Vec<_> = (0..1000).map(|number| admission.enter::<()>(busy(number))).collect();
        assert_eq!(own[0].try_recv(), Err(oneshot::error::TryRecvError::Closed));
        assert!(
            others.iter_mut().all(|own| own.try_recv() == Err(oneshot::error::TryRecvError::Empty))
        );
    }

    #[test]
    fn strangers_of_one_transport_do_not_push_out_those_of_another() {
        struct Fast;
        struct Slow;
        let admission = Admission::new(1);
        let mut slow = admission.enter::<Slow>(None);
        let mut fast: Vec<_> = (0..=MAX_STRANGERS).map(|_| admission.enter::<Fast>(None)).collect();
        assert_eq!(fast[0].try_recv(), Err(oneshot::error::TryRecvError::Closed));
        assert_eq!(slow.try_recv(), Err(oneshot::error::TryRecvError::Empty));
        assert!(admission.is_crowded::<Fast>() && !admission.is_crowded::<Slow>());
    }
}
