//! Ingress and egress control: noticing a burst of announces or path requests on an interface.

use std::collections::VecDeque;
use std::sync::Arc;

use hashlink::LinkedHashMap;

use super::interfaces::InterfaceState;
use super::{Address, Announce, Loss};
use crate::config::Bursts;
use crate::time::Time;

/// The times of the latest packets of one kind.
#[derive(Default)]
pub(super) struct Meter(VecDeque<Time>);

impl Meter {
    pub(super) fn mark(&mut self, now: Time) {
        if self.0.len() == SAMPLES {
            self.0.pop_front();
        }
        self.0.push_back(now);
    }

    /// Packets a second, since the oldest that is remembered.
    pub(super) fn rate(&self, now: Time) -> f64 {
        self.rate_with(0, 2, now)
    }

    fn rate_with(&self, extra: usize, fewest: usize, now: Time) -> f64 {
        let oldest = self.0.front().filter(|_| self.0.len() >= fewest);
        oldest.map_or(0.0, |oldest| (self.0.len() + extra) as f64 / (now - *oldest).max(1e-6))
    }

    /// Returns the rate, and then discards the oldest sample if it is stale. As in Python, one call
    /// discards at most one.
    fn judge(&mut self, extra: usize, fewest: usize, now: Time) -> f64 {
        let rate = self.rate_with(extra, fewest, now);
        if self.0.len() >= fewest {
            self.0.pop_front_if(|oldest| now - *oldest > MEMORY);
        }
        rate
    }
}

#[derive(Default)]
pub(super) struct Burst {
    pub(super) since: Option<Time>,
    /// When the rate was last too high.
    fed: Time,
    /// How many more checks must find the rate low before the burst can end.
    lingering: u8,
}

impl Burst {
    /// Updates the burst from `excess`, the rate minus its limit, and returns whether it is on. The
    /// call that ends a burst still returns `true`.
    fn judge(&mut self, excess: f64, hold: f64, lingering: u8, now: Time) -> bool {
        if self.since.is_none() && excess <= 0.0 {
            return false;
        }
        self.since.get_or_insert(now);
        if excess >= 0.0 {
            self.fed = now;
        }
        if now - self.fed <= hold || excess >= 0.0 {
            self.lingering = lingering;
        } else if let Some(fewer) = self.lingering.checked_sub(1) {
            self.lingering = fewer;
        } else {
            self.since = None;
        }
        true
    }
}

/// Announces of unknown destinations that came in a burst, and wait to be released one by one.
#[derive(Default)]
pub(super) struct Held {
    pub(super) announces: LinkedHashMap<Address, Arc<Announce>>,
    release_at: Time,
}

impl InterfaceState {
    pub(super) fn is_in_announce_burst(&mut self, now: Time) -> bool {
        let limits = self.profile.common.bursts;
        if !limits.limits_ingress || !self.profile.holds_bursts {
            return false;
        }
        let excess = self.announce_excess(&limits, now);
        if self.announce_burst.since.is_none() && excess > 0.0 {
            self.held.release_at = now + limits.penalty;
        }
        self.announce_burst.judge(excess, limits.hold, 0, now)
    }

    pub(super) fn is_in_request_burst(&mut self, now: Time) -> bool {
        let limits = self.profile.common.bursts;
        let excess =
            self.requests_in.judge(0, 3, now) - limits.request_rates[self.age(&limits, now)];
        limits.limits_ingress && self.request_burst.judge(excess, limits.hold, 3, now)
    }

    /// Whether one more path request would be too many to send.
    pub(super) fn has_asked_too_often(&mut self, now: Time) -> bool {
        let limits = self.profile.common.bursts;
        limits.limits_egress && self.requests_out.judge(1, 2, now) > limits.outgoing_request_rate
    }

    pub(super) fn hold(&mut self, announce: Arc<Announce>) {
        let held = &mut self.held.announces;
        let destination = announce.destination;
        if held.len() < self.profile.common.bursts.most_held || held.contains_key(&destination) {
            held.replace(destination, announce);
        } else {
            self.lose(Loss::Overflow, announce.packet.len());
        }
    }

    /// Takes the held announce with the fewest hops, if a release is due and the rate has fallen
    /// below the limit.
    pub(super) fn release_held(&mut self, now: Time) -> Option<Arc<Announce>> {
        let limits = self.profile.common.bursts;
        let nearest = self.held.announces.values().min_by_key(|announce| announce.wire_hops());
        let destination = nearest.filter(|_| now >= self.held.release_at)?.destination;
        if self.announce_excess(&limits, now) >= 0.0 {
            return None;
        }
        self.held.release_at = now + limits.release_interval;
        self.held.announces.remove(&destination)
    }

    fn announce_excess(&mut self, limits: &Bursts, now: Time) -> f64 {
        self.announces_in.judge(0, 3, now) - limits.announce_rates[self.age(limits, now)]
    }

    /// The index into a pair of rate limits: 0 while the interface is new, and then 1.
    fn age(&self, limits: &Bursts, now: Time) -> usize {
        usize::from(now - self.added >= limits.new_for)
    }
}

const SAMPLES: usize = 48;
/// The seconds after which a sample is old.
const MEMORY: f64 = 10.0;
