//! A token bucket.

use std::time::Instant;

/// A token bucket that reads no clock: callers pass the time in. It may be overdrawn, because some
/// costs are known only afterwards.
#[derive(Debug, Clone)]
pub struct Allowance {
    per_second: f64,
    burst: f64,
    balance: f64,
    refilled: Option<Instant>,
}

impl Allowance {
    /// A full bucket that holds `burst` and gains `per_second`.
    pub const fn new(per_second: f64, burst: f64) -> Self {
        Self { per_second, burst, balance: burst, refilled: None }
    }

    /// What is left at `now`; below zero if overdrawn.
    pub fn balance(&mut self, now: Instant) -> f64 {
        if let Some(before) = self.refilled.replace(now) {
            let gained = now.saturating_duration_since(before).as_secs_f64() * self.per_second;
            self.balance = (self.balance + gained).min(self.burst);
        }
        self.balance
    }

    /// Takes `amount`, whether or not there is that much.
    pub fn charge(&mut self, amount: f64) {
        self.balance -= amount;
    }

    /// Takes one token if the bucket has one, and returns whether it did.
    pub fn take(&mut self, now: Instant) -> bool {
        let enough = self.balance(now) >= 1.0;
        if enough {
            self.charge(1.0);
        }
        enough
    }

    /// How long until it holds `amount`, in seconds.
    pub(crate) fn wait_for(&self, amount: f64) -> f64 {
        ((amount - self.balance) / self.per_second).max(0.0)
    }

    pub(crate) fn is_overdrawn_by(&mut self, amount: f64, now: Instant) -> bool {
        self.balance(now);
        self.charge(amount);
        self.balance < 0.0
    }
}
