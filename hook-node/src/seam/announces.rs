//! Checks an announce's signature before the driver would, within a budget of driver time.
//!
//! What the budget has no room for is shed: no hook at AnnounceReceived sees it.

use std::collections::BTreeMap;
use std::time::Instant;

use hashlink::LruCache;
use rns_core::announce::AnnounceData;
use rnshook_runtime::Allowance;
use rnshook_runtime::abi::Header;

pub(super) struct Announces {
    /// Whether each recent announce was genuine, by the hash of all that its signature covers.
    known: LruCache<[u8; 32], bool>,
    all: Allowance,
    pub(super) interfaces: BTreeMap<u64, Share>,
    pub(super) counts: Counts,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub(super) verified: u64,
    pub(super) forged: u64,
    pub(super) repeated: u64,
    pub(super) shed: u64,
}

pub(super) struct Share {
    own: Allowance,
    /// A trickle that it keeps when floods on other interfaces have used up `all`.
    reserve: Allowance,
    pub(super) shed: u64,
}

impl Default for Announces {
    fn default() -> Self {
        Self {
            known: LruCache::new(REMEMBERED),
            all: ALL_INTERFACES,
            interfaces: BTreeMap::new(),
            counts: Counts::default(),
        }
    }
}

impl Announces {
    /// The announce's contents if it is genuine, or `None` if it is forged or shed.
    pub(super) fn check(&mut self, header: &Header<'_>, interface: u64) -> Option<AnnounceData> {
        let Ok(announce) = AnnounceData::unpack(header.payload, header.flags & HAS_RATCHET != 0)
        else {
            self.counts.forged += 1;
            return None;
        };
        let key = announce.signature_cache_key(header.destination);
        if let Some(&genuine) = self.known.get(&key) {
            self.counts.repeated += 1;
            self.counts.forged += u64::from(!genuine);
            return genuine.then_some(announce);
        }

        let share = self.interfaces.entry(interface).or_insert(Share {
            own: ONE_INTERFACE,
            reserve: RESERVE,
            shed: 0,
        });
        let started = Instant::now();
        let shared = self.all.balance(started) > 0.0;
        if share.own.balance(started) <= 0.0 || (!shared && share.reserve.balance(started) <= 0.0) {
            share.shed += 1;
            self.counts.shed += 1;
            return None;
        }
        let genuine = announce.validate(header.destination).is_ok();
        // A check that took longer was interrupted, which is not the sender's doing.
        let spent = started.elapsed().as_secs_f64().min(LONGEST_CHECK);
        share.own.charge(spent);
        if shared { &mut self.all } else { &mut share.reserve }.charge(spent);

        self.known.insert(key, genuine);
        *if genuine { &mut self.counts.verified } else { &mut self.counts.forged } += 1;
        genuine.then_some(announce)
    }
}

/// Each is seconds of driver time: gained each second, and the most at once.
const ALL_INTERFACES: Allowance = Allowance::new(0.3, 0.3);
const ONE_INTERFACE: Allowance = Allowance::new(0.1, 0.1);
const RESERVE: Allowance = Allowance::new(0.001, 0.002);
const LONGEST_CHECK: f64 = 0.002;
const REMEMBERED: usize = 8192;
const HAS_RATCHET: u8 = 0x20;
