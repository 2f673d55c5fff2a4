//! Token buckets, and the share of the driver's time that hooks may take.

use std::time::{Duration, Instant};

/// A token bucket that is given the time and may be overdrawn, for costs known only afterwards.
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

    /// Takes one, if there is one.
    pub fn take(&mut self, now: Instant) -> bool {
        let enough = self.balance(now) >= 1.0;
        if enough {
            self.charge(1.0);
        }
        enough
    }

    fn is_overdrawn_by(&mut self, amount: f64, now: Instant) -> bool {
        self.balance(now);
        self.charge(amount);
        self.balance < 0.0
    }
}

/// A call that burns less fuel than this cannot stall the driver, so it is neither timed nor
/// charged. That keeps the clock off the fast path, and keeps a cheap filter running in a flood.
pub(crate) const LIGHT_FUEL: u64 = 10_000;

/// The half of each second that the heavy calls of all hooks together may take.
///
/// Hooks that decide on traffic come first, so that one that only watches can never get them suspended.
pub(crate) struct Pool {
    all: Allowance,
    deciding: Allowance,
    /// Whether `all` was overdrawn when it was last looked at.
    pub(crate) is_spent: bool,
}

impl Pool {
    pub(crate) const FULL: Self =
        Self { all: Allowance::new(0.5, 0.5), deciding: Allowance::new(0.5, 0.5), is_spent: false };

    pub(crate) fn is_spent_at(&mut self, now: Instant) -> bool {
        self.is_spent = self.is_spent && self.all.balance(now) < 0.0;
        self.is_spent
    }

    fn is_overdrawn_by(&mut self, spent: f64, decides: bool, now: Instant) -> bool {
        self.is_spent = self.all.is_overdrawn_by(spent, now);
        if decides { self.deciding.is_overdrawn_by(spent, now) } else { self.is_spent }
    }
}

/// One hook's share of the driver's time.
#[derive(Debug)]
pub(crate) struct Budget {
    seconds: Allowance,
    /// A hundredth of the pool, which it may take however much the others do.
    assured: Allowance,
    /// Every call is timed until then, because one was heavy.
    watched_until: Option<Instant>,
    /// Or for good, because one was so heavy that even a rare one must not go untimed.
    pub(crate) always_watched: bool,
    last_suspension: Option<(Instant, Duration)>,
}

impl Budget {
    pub(crate) fn new(per_second: Duration) -> Self {
        let share = per_second.as_secs_f64();
        Self {
            seconds: Allowance::new(share, share),
            assured: Allowance::new(0.005, 0.005),
            watched_until: None,
            always_watched: false,
            last_suspension: None,
        }
    }

    #[inline]
    pub(crate) fn is_watched(&self) -> bool {
        self.always_watched || self.watched_until.is_some()
    }

    /// A reload is no way out of being watched.
    pub(crate) fn succeed(&mut self, old: &Self) {
        (self.watched_until, self.last_suspension) = (old.watched_until, old.last_suspension);
    }

    pub(crate) fn note_light_call(&mut self, now: Instant) {
        self.watched_until = self.watched_until.filter(|until| now < *until);
    }

    /// Charges a heavy call, and returns how long to suspend the hook if that overdraws it.
    pub(crate) fn charge(
        &mut self,
        spent: Duration,
        now: Instant,
        pool: &mut Pool,
        decides: bool,
    ) -> Option<Duration> {
        self.watched_until = Some(now + WATCH);
        let spent = spent.as_secs_f64();
        let is_assured = self.assured.balance(now) >= spent;
        self.assured.charge(if is_assured { spent } else { 0.0 });
        let crowds_others = pool.is_overdrawn_by(spent, decides, now) && !is_assured;
        let overdrawn = self.seconds.is_overdrawn_by(spent, now) || crowds_others;
        overdrawn.then(|| {
            let pause = match self.last_suspension {
                Some((ended, pause)) if now < ended + FORGIVEN => (pause * 2).min(LONGEST_PAUSE),
                _ => FIRST_PAUSE,
            };
            self.last_suspension = Some((now + pause, pause));
            self.watched_until = Some(now + pause + WATCH);
            pause
        })
    }
}

const WATCH: Duration = Duration::from_secs(10);
const FIRST_PAUSE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);
const FORGIVEN: Duration = Duration::from_secs(60);

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    #[test]
    fn a_hook_within_its_share_is_never_suspended() {
        let (mut budget, mut all, start) = (Budget::new(250 * MS), Pool::FULL, Instant::now());
        for call in 0..1000 {
            assert_eq!(budget.charge(2 * MS, start + call * 10 * MS, &mut all, true), None);
        }
    }

    #[test]
    fn each_repeated_suspension_is_twice_as_long() {
        let (mut budget, mut all, start) = (Budget::new(250 * MS), Pool::FULL, Instant::now());
        let mut overdraw =
            |at| budget.charge(300 * MS, start + Duration::from_secs(at), &mut all, true);
        assert_eq!(overdraw(0), Some(FIRST_PAUSE));
        assert_eq!(overdraw(11), Some(2 * FIRST_PAUSE));
        assert_eq!(overdraw(500), Some(FIRST_PAUSE));
    }

    #[test]
    fn many_hooks_together_cannot_take_more_than_half_the_driver() {
        let (mut all, now) = (Pool::FULL, Instant::now());
        let suspended =
            [(); 3].map(|()| Budget::new(250 * MS).charge(200 * MS, now, &mut all, true));
        assert_eq!(suspended, [None, None, Some(FIRST_PAUSE)]);
    }

    #[test]
    fn greedy_hooks_do_not_get_a_modest_one_suspended_nor_observers_a_filter() {
        for (greedy_ones_decide, own) in [(true, MS), (false, 100 * MS)] {
            let (mut all, now) = (Pool::FULL, Instant::now());
            let mut charge =
                |spent, decides| Budget::new(250 * MS).charge(spent, now, &mut all, decides);
            assert!([(); 3].map(|()| charge(200 * MS, greedy_ones_decide))[2].is_some());
            assert_eq!(charge(own, true), None);
        }
    }
}
