//! Turns incoming frames into outgoing frames, through the hooks, the transport engine and the
//! node's own decisions. There is no IO here, and the caller supplies the time. [`packets`] has a
//! packet's whole way.

mod actions;
mod announces;
mod blackholes;
mod bursts;
mod checks;
mod destinations;
pub mod dry_run;
mod engine;
mod errands;
mod events;
mod hooks;
mod interfaces;
mod links;
mod own_links;
mod pacing;
mod packets;
mod page;
mod path_requests;
mod path_table;
mod paths;
mod retransmits;
mod saved;
mod stages;
mod status;
mod tables;
mod tunnels;

#[cfg(test)]
mod tests;

use std::sync::Arc;

use hashlink::LruCache;
use rns_core::transport::rate_limit::AnnounceRateLimiter;
use rns_crypto::identity::Identity;
use rns_net::InterfaceId;
use rnshook_control::{Job, Tap};
use rnshook_runtime::{Deed, Event, Name, Point, Runtime};

pub(crate) use self::blackholes::Blackhole;
use self::checks::Checks;
use self::destinations::Destinations;
pub(crate) use self::destinations::{Destination, Purpose, Request};
pub(crate) use self::interfaces::{Condition, IN, Loss, OUT, Traffic};
use self::links::Searches;
pub(crate) use self::own_links::{Message, SendError};
use self::pacing::Paced;
pub(crate) use self::page::Page;
pub(crate) use self::paths::Announce;
use self::retransmits::Retransmits;
pub(crate) use self::saved::{Saved, SavedPath};
pub(crate) use self::status::{InterfaceStatus, PathStatus, Status};
use self::tables::Tables;
use self::tunnels::Tunnels;
use crate::config::Reticulum;
use crate::interfaces::Readings;
use crate::time::{Now, Time};

/// The hash of a destination or an identity, or the id of a link.
pub(crate) type Address = [u8; 16];

pub(crate) struct Pipeline {
    settings: Reticulum,
    identity: Arc<Identity>,
    /// The hops that packets from this machine start with.
    local_hops: u8,
    runtime: Runtime,
    tables: Tables,
    checks: Checks,
    rates: AnnounceRateLimiter,
    retransmits: Retransmits,
    paced: Paced,
    searches: Searches,
    tunnels: Tunnels,
    destinations: Destinations,
    accepted: own_links::Accepted,
    errands: errands::Errands,
    /// The name hash of the announces that a service wants to hear.
    watched: Option<[u8; 10]>,
    saved: saved::Waiting,
    /// The signal readings of the latest packets from radios, by the packets' hashes.
    signals: LruCache<[u8; 32], Readings>,
    /// How a radio heard the packet that is coming in: its RSSI and SNR, as hooks get them.
    signal: [i16; 2],
    /// The traffic of removed interfaces that had no parent to add it to.
    departed: Traffic,
    dropped_by_hooks: u64,
    /// When hooks next get their Tick. They get none before the interfaces have started.
    tick_at: Option<Time>,
    tidy_at: Time,
    /// The destination after which the search for expired paths resumes.
    expired_up_to: Option<Address>,
    next_to_tend: Option<InterfaceId>,
    pub(crate) taps: Vec<(u64, Tap)>,
    /// What is to be sent, in order.
    pub(crate) frames: Vec<(InterfaceId, Arc<[u8]>)>,
    /// What the node's services are to hear of.
    pub(crate) notices: Vec<Notice>,
}

pub(crate) enum Notice {
    /// An interface to another node has come up.
    Neighbour,
    LinkUp {
        link: Address,
        destination: Address,
        round_trip: f64,
    },
    LinkClosed(Address),
    /// A message, with the id of the link that it came on.
    Message(Address, Message),
    Request(Request),
    /// A new announce of the name that is watched, and its hops.
    Watched(Arc<Announce>, u8),
    /// A hook wants an announce kept on disk.
    Cache(Announce),
    /// A hook wants something done that takes time.
    Deed(Name, Deed),
    /// A hook has made a ban.
    BansChanged,
}

impl Pipeline {
    /// If `is_instance` is false, the node is a local program of another shared instance.
    pub(crate) fn new(
        settings: Reticulum,
        identity: Arc<Identity>,
        is_instance: bool,
        now: Now,
    ) -> Self {
        let local_hops = if settings.hides_local_hops { fastrand::u8(2..=7) } else { 0 };
        let engine =
            engine::Engine::new(is_instance.then(|| *identity.hash()), &settings, local_hops);
        Self {
            tables: Tables::new(engine, &identity, now),
            checks: Checks::new(settings.most_unchecked),
            settings,
            identity,
            local_hops,
            runtime: Runtime::new(),
            rates: AnnounceRateLimiter::new(),
            retransmits: Retransmits::default(),
            paced: Paced::default(),
            searches: Searches::default(),
            tunnels: Tunnels::default(),
            destinations: Destinations::default(),
            accepted: own_links::Accepted::default(),
            errands: errands::Errands::default(),
            watched: None,
            saved: saved::Waiting::default(),
            signals: LruCache::new(512),
            signal: [0; 2],
            departed: Traffic::default(),
            dropped_by_hooks: 0,
            tick_at: None,
            tidy_at: now.time + TIDY_INTERVAL,
            expired_up_to: None,
            next_to_tend: None,
            taps: Vec::new(),
            frames: Vec::new(),
            notices: Vec::new(),
        }
    }

    pub(crate) fn set_time(&mut self, now: Now) {
        self.tables.now = now;
        self.tables.bans.set_time(now.unix);
    }

    pub(crate) fn now(&self) -> Time {
        self.tables.now.time
    }

    pub(crate) fn start_ticking(&mut self) {
        self.tick_at = Some(self.now() + 1.0);
    }

    /// When [`Self::work`] next has something to do.
    pub(crate) fn deadline(&self) -> Time {
        let has_work = self.checks.has_work()
            || self.runtime.has_deeds()
            || self.retransmits.is_spreading()
            || self.next_to_tend.is_some()
            || !self.tables.departed.is_empty();
        let deadlines = [
            has_work.then_some(self.now()),
            self.retransmits.deadline(),
            self.paced.deadline(),
            self.searches.deadline(),
            self.own_links_deadline(),
            self.tables.sweep_at,
            self.tick_at.filter(|_| self.runtime.is_attached(Point::Tick)),
        ];
        deadlines.into_iter().flatten().fold(self.tidy_at, Time::min)
    }

    /// Does a small part of the work that is due, so that packets never wait long behind it.
    pub(crate) fn work(&mut self) {
        let now = self.now();
        self.drop_orphaned_paths();
        self.check_next();
        self.retransmit_due();
        self.release_paced();
        self.search_due();
        self.tend_own_links();
        if self.tables.sweep_at.take_if(|due| *due <= now).is_some() {
            self.sweep();
        }
        if self.tidy_at <= now {
            self.tidy_at = now + TIDY_INTERVAL;
            self.tidy();
        }
        self.tend_interfaces();
        self.settle();
        if let Some(due) = self.tick_at.filter(|due| *due <= now) {
            self.tick_at = Some(if now - due < 1.0 { due + 1.0 } else { now + 1.0 });
            self.note_stopped_hooks();
            self.observe(Point::Tick, &Event::tick());
            self.settle();
        }
    }

    /// The time that hooks have run for so far.
    #[inline]
    pub(crate) fn hook_time(&self) -> std::time::Duration {
        self.runtime.time_spent()
    }

    pub(crate) fn run_job(&mut self, job: Job) {
        self.note_stopped_hooks();
        job(&mut self.runtime, &self.tables);
        self.withdraw_unloaded_hooks();
        self.settle();
    }

    /// Drops what has expired, and starts a round through the interfaces, which releases held
    /// announces.
    fn tidy(&mut self) {
        let now = self.now();
        self.expire_links();
        self.expire_paths();
        self.tunnels.expire(now);
        self.tables.requests.expire(now);
        self.saved.expire(now);
        self.tables.blackholes.expire(self.tables.now.unix);
        self.tables.bans.forget_ended();
        self.end_abandoned_errands();
        self.next_to_tend = Some(InterfaceId(0));
    }
}

const TIDY_INTERVAL: f64 = 5.0;
