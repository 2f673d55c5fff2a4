//! Limits on the share of the driver's time that hooks may take: one limit for each hook, and one
//! for all the hooks of a class together.

use std::time::{Duration, Instant};

use crate::Allowance;
use crate::meter::Spent;

/// The kinds of hook. Each class has its own pool of time, so that no class can use up another's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    /// The hook can drop or change packets. Skipping it would let traffic in, so it still runs when
    /// its class has used up its time.
    Deciding,
    /// The hook only watches, or is a shadow.
    Watching,
    ProtectedDeciding,
    ProtectedWatching,
}

impl Class {
    pub(crate) fn of(decides: bool, is_protected: bool) -> Self {
        match (decides, is_protected) {
            (true, false) => Self::Deciding,
            (false, false) => Self::Watching,
            (true, true) => Self::ProtectedDeciding,
            (false, true) => Self::ProtectedWatching,
        }
    }

    pub(crate) fn decides(self) -> bool {
        matches!(self, Self::Deciding | Self::ProtectedDeciding)
    }

    pub(crate) fn is_protected(self) -> bool {
        matches!(self, Self::ProtectedDeciding | Self::ProtectedWatching)
    }
}

/// The pools of time that hooks share, one for each class.
pub(crate) struct Pools {
    /// The seconds left in each pool, indexed by class.
    seconds: [Allowance; 4],
    /// Whether each pool is overdrawn, indexed by class. Only [`Self::review`] clears these flags.
    is_spent: [bool; 4],
    /// The total time that hooks have taken.
    pub(crate) total: Duration,
}

impl Pools {
    /// Full pools. The two watching classes together get less than half of the driver's time, which
    /// leaves the rest for forwarding.
    pub(crate) const FULL: Self = Self {
        seconds: [
            Allowance::new(0.5, 0.5),
            Allowance::new(0.3, 0.1),
            Allowance::new(f64::MAX, f64::MAX),
            Allowance::new(0.1, 0.1),
        ],
        is_spent: [false; 4],
        total: Duration::ZERO,
    };

    #[inline(always)]
    pub(crate) fn is_spent(&self, class: Class) -> bool {
        self.is_spent[class as usize]
    }

    /// Clears the flag of each pool that is no longer overdrawn. If any pool still is, returns the
    /// earliest moment at which one will have time again.
    pub(crate) fn review(&mut self, now: Instant) -> Option<Instant> {
        let pools = self.seconds.iter_mut().zip(&mut self.is_spent);
        let waits = pools.filter_map(|(seconds, is_spent)| {
            *is_spent = *is_spent && seconds.balance(now) < 0.0;
            is_spent.then(|| now + Duration::from_secs_f64(seconds.wait_for(SHORTEST_SPELL)))
        });
        waits.min()
    }

    fn is_overdrawn_by(&mut self, spent: f64, class: Class, now: Instant) -> bool {
        let is_overdrawn = self.seconds[class as usize].is_overdrawn_by(spent, now);
        self.is_spent[class as usize] |= is_overdrawn;
        is_overdrawn
    }
}

/// One hook's share of the driver's time.
#[derive(Debug)]
pub(crate) struct Budget {
    seconds: Allowance,
    /// The seconds of processor time that each call may take free of charge, so that a flood of
    /// quick calls cannot overdraw the budget, even on a busy machine.
    modest: f64,
    /// The free seconds that earlier calls did not use. They are saved up because time is sampled:
    /// one call is charged for the time of many.
    credit: f64,
    /// The time that the hook may take even when other hooks have used up the pool of its class.
    assured: Allowance,
    last_suspension: Option<(Instant, Duration)>,
}

impl Budget {
    pub(crate) fn new(per_second: Duration, decides: bool) -> Self {
        let share = per_second.as_secs_f64();
        let scale = if decides { 1.0 } else { 0.1 };
        Self {
            seconds: Allowance::new(share, share),
            modest: scale * share / 1000.0,
            credit: 0.0,
            assured: Allowance::new(scale * 0.005, scale * 0.005),
            last_suspension: None,
        }
    }

    /// Takes over the last suspension of the hook that this one replaces. Repeated suspensions grow
    /// longer, and a reload must not reset that.
    pub(crate) fn succeed(&mut self, old: &Self) {
        self.last_suspension = old.last_suspension;
    }

    pub(crate) fn has_assured_time(&mut self, now: Instant) -> bool {
        self.assured.balance(now) > 0.0
    }

    /// Charges the time of `calls` calls to the hook and to the pool of its class. Returns how long
    /// to suspend the hook, if it is to be suspended.
    pub(crate) fn charge(
        &mut self,
        spent: Spent,
        calls: u64,
        now: Instant,
        pools: &mut Pools,
        class: Class,
    ) -> Option<Duration> {
        pools.total += spent.elapsed;
        let excess = self.past_free_time(spent, calls);
        let spent = spent.elapsed.as_secs_f64();

        let crowds_others = if class.decides() {
            let is_assured = self.assured.balance(now) >= excess;
            self.assured.charge(if is_assured { excess } else { 0.0 });
            pools.is_overdrawn_by(excess, class, now) && !is_assured
        } else {
            if pools.is_spent(class) {
                self.assured.is_overdrawn_by(spent, now);
            }
            pools.is_overdrawn_by(spent, class, now);
            false
        };
        let overdrawn = self.seconds.is_overdrawn_by(excess, now) || crowds_others;
        (overdrawn && !class.is_protected()).then(|| {
            let pause = match self.last_suspension {
                Some((ended, pause)) if now < ended + FORGIVEN => (pause * 2).min(LONGEST_PAUSE),
                _ => FIRST_PAUSE,
            };
            self.last_suspension = Some((now + pause, pause));
            pause
        })
    }

    /// Uses up the free time of `calls` calls, and returns the seconds that it does not cover.
    ///
    /// If the free time covers a third of the time in which the calls ran, it also covers a third
    /// of the time in which they waited for a processor.
    fn past_free_time(&mut self, spent: Spent, calls: u64) -> f64 {
        let running = spent.running.as_secs_f64();
        let credit = (self.credit + self.modest * calls as f64).min(self.modest * MOST_CREDITED);
        self.credit = (credit - running).max(0.0);
        if running <= credit {
            return 0.0;
        }
        spent.elapsed.as_secs_f64() * (running - credit) / running
    }
}

/// An overdrawn pool is due for review when it has refilled to this many seconds.
const SHORTEST_SPELL: f64 = 0.005;
/// The most calls whose free time a hook can save up.
const MOST_CREDITED: f64 = 200.0;
const FIRST_PAUSE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);
const FORGIVEN: Duration = Duration::from_secs(60);

#[cfg(test)]
mod tests {
    use super::Class::*;
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    fn usual(class: Class) -> Budget {
        Budget::new(250 * MS, class.decides())
    }

    /// Time in which the thread had a processor throughout.
    fn ran(time: Duration) -> Spent {
        Spent { elapsed: time, running: time }
    }

    #[test]
    fn a_hook_within_its_share_is_never_suspended() {
        let mut budget = usual(Deciding);
        let mut all = Pools::FULL;
        let start = Instant::now();
        for call in 0..1000 {
            assert_eq!(
                budget.charge(ran(2 * MS), 1, start + call * 10 * MS, &mut all, Deciding),
                None
            );
        }
    }

    #[test]
    fn modest_calls_may_take_all_of_the_time_and_others_may_not() {
        for (calls_a_tick, is_suspended) in [(1000, false), (5, false), (1, true)] {
            let mut budget = usual(Deciding);
            let mut all = Pools::FULL;
            let start = Instant::now();
            let mut charge =
                |tick| budget.charge(ran(MS), calls_a_tick, start + tick * MS, &mut all, Deciding);
            assert_eq!((0..60_000).any(|tick| charge(tick).is_some()), is_suspended);
        }
    }

    #[test]
    fn waiting_for_a_processor_counts_against_slow_calls_only() {
        for (running, is_suspended) in [(MS / 5, false), (MS, true)] {
            let mut budget = usual(Deciding);
            let mut all = Pools::FULL;
            let start = Instant::now();
            let spent = Spent { elapsed: 10 * MS, running };
            let mut charge =
                |call: u32| budget.charge(spent, 1, start + call * 10 * MS, &mut all, Deciding);
            assert_eq!((0..6000).any(|call| charge(call).is_some()), is_suspended);
        }
    }

    #[test]
    fn each_repeated_suspension_is_twice_as_long() {
        let mut budget = usual(Deciding);
        let mut all = Pools::FULL;
        let start = Instant::now();
        let mut overdraw = |at| {
            budget.charge(ran(300 * MS), 1, start + Duration::from_secs(at), &mut all, Deciding)
        };
        assert_eq!(overdraw(0), Some(FIRST_PAUSE));
        assert_eq!(overdraw(11), Some(2 * FIRST_PAUSE));
        assert_eq!(overdraw(500), Some(FIRST_PAUSE));
    }

    #[test]
    fn many_hooks_together_cannot_take_more_than_half_the_driver() {
        let mut all = Pools::FULL;
        let now = Instant::now();
        let suspended =
            [(); 3].map(|()| usual(Deciding).charge(ran(200 * MS), 1, now, &mut all, Deciding));
        assert_eq!(suspended, [None, None, Some(FIRST_PAUSE)]);
    }

    #[test]
    fn greedy_hooks_get_neither_a_modest_one_suspended_nor_one_of_another_class() {
        for (greedy, own, time) in [
            (Deciding, Deciding, MS),
            (Watching, Deciding, 100 * MS),
            (Deciding, ProtectedDeciding, 900 * MS),
        ] {
            let mut all = Pools::FULL;
            let now = Instant::now();
            for _ in 0..3 {
                usual(greedy).charge(ran(200 * MS), 1, now, &mut all, greedy);
            }
            assert!(all.is_spent(greedy));
            assert_eq!(usual(own).charge(ran(time), 1, now, &mut all, own), None);
        }
    }

    #[test]
    fn those_that_watch_get_less_than_half_of_the_time_however_many_they_are() {
        let mut all = Pools::FULL;
        let start = Instant::now();
        for tick in 0..10_000 {
            let now = start + tick * MS;
            all.review(now);
            if let Some(class) =
                [Watching, ProtectedWatching].into_iter().find(|own| !all.is_spent(*own))
            {
                usual(class).charge(ran(MS), 1000, now, &mut all, class);
            }
        }
        assert!((4000 * MS..4300 * MS).contains(&all.total), "{:?}", all.total);
    }
}
