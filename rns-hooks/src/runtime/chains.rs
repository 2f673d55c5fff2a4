//! Which hooks run at each point and in what order, and running them.

use std::cmp::Reverse;
use std::time::Instant;

use super::Runtime;
use crate::event::Body;
use crate::host::Call;
use crate::slot::Slot;
use crate::{Engine, Event, Outcome, Point, Verdict, clock};

type Runner = for<'r> fn(&'r mut Runtime, Point, &Event<'_>, &dyn Engine) -> Outcome<'r>;

pub(super) struct Chain {
    /// What an event calls: [`run_reviewed`] while a hook is away or a review is scheduled, and
    /// otherwise `present`.
    pub(super) runner: Runner,
    /// Runs the hooks in `order`. There is one such function for no hook, one for a single hook,
    /// and one for several.
    present: Runner,
    /// Indices into the slots, highest priority first.
    pub(super) order: Vec<usize>,
    /// A copy of `order[0]`, which saves a memory load for each event.
    first: usize,
    /// The slots that are away: events skip them for now, as when their hook is suspended. They are
    /// kept out of `order`, so that they cost an event nothing however many there are.
    away: Vec<usize>,
    /// The events that the slots in `away` have missed, and that their stats do not count yet.
    missed: u64,
    pub(super) is_attached: bool,
}

impl Chain {
    pub(super) const EMPTY: Self = Self {
        runner: pass,
        present: pass,
        order: Vec::new(),
        first: 0,
        away: Vec::new(),
        missed: 0,
        is_attached: false,
    };

    fn catch_up(&mut self, point: Point, slots: &mut [Slot]) {
        let missed = std::mem::take(&mut self.missed);
        self.away.iter().for_each(|index| slots[*index].count_missed(point, missed));
    }
}

impl Runtime {
    /// Brings each hook's count of the events that it has missed up to date.
    pub fn catch_up(&mut self) {
        for (chain, &point) in self.chains.iter_mut().zip(Point::ALL) {
            chain.catch_up(point, &mut self.slots);
        }
    }

    /// Makes a change to the slots, and builds the chains anew.
    pub(super) fn rearrange<T>(&mut self, change: impl FnOnce(&mut Self) -> T) -> T {
        self.catch_up();
        let result = change(self);
        let Self { slots, chains, shared, review_at, .. } = self;
        slots.retain(|slot| slot.hooks().next().is_some() || slot.post.is_some());
        let now = Instant::now();
        let of_pools = shared.time.review(now);
        let hooks = slots.iter_mut().flat_map(Slot::hooks_mut);
        let next = hooks.filter_map(|hook| hook.review(now, shared)).chain(of_pools).min();
        *review_at = next.map_or(u64::MAX, clock::of);
        shared.is_review_due = false;

        for (chain, &point) in chains.iter_mut().zip(Point::ALL) {
            chain.order.clear();
            chain.away.clear();
            for (index, slot) in slots.iter().enumerate().filter(|(_, slot)| slot.serves(point)) {
                let is_away = slot.is_away(point, shared);
                if is_away { &mut chain.away } else { &mut chain.order }.push(index);
            }
            chain.order.sort_unstable_by_key(|index| (Reverse(slots[*index].rank()), *index));
            chain.first = chain.order.first().copied().unwrap_or(0);
            chain.present = match chain.order.len() {
                0 => pass,
                1 => run_one,
                _ => run_chain,
            };
            chain.is_attached = chain.order.len() + chain.away.len() > 0;
            let is_reviewed = chain.is_attached && (next.is_some() || !chain.away.is_empty());
            chain.runner = if is_reviewed { run_reviewed } else { chain.present };
        }
        result
    }

    /// Rebuilds the chains if a hook is now to be skipped, or a skipped hook is due to run again.
    pub(super) fn review(&mut self) {
        if self.shared.is_review_due
            || (self.review_at < u64::MAX && clock::read() >= self.review_at)
        {
            self.rearrange(|_| ());
        }
    }
}

#[inline(never)]
fn run_reviewed<'r>(
    runtime: &'r mut Runtime,
    point: Point,
    event: &Event<'_>,
    engine: &dyn Engine,
) -> Outcome<'r> {
    runtime.review();
    let chain = &mut runtime.chains[point as usize];
    chain.missed += 1;
    if chain.away.len() <= FEW {
        chain.catch_up(point, &mut runtime.slots);
    }
    (chain.present)(runtime, point, event, engine)
}

fn pass<'r>(_: &'r mut Runtime, _: Point, _: &Event<'_>, _: &dyn Engine) -> Outcome<'r> {
    Outcome::Pass
}

fn run_one<'r>(
    runtime: &'r mut Runtime,
    point: Point,
    event: &Event<'_>,
    engine: &dyn Engine,
) -> Outcome<'r> {
    if runtime.shared.is_review_due {
        return run_reviewed(runtime, point, event, engine);
    }
    let Runtime { slots, chains, shared, .. } = runtime;
    match slots[chains[point as usize].first].call(&Call::new(point, event, engine), shared) {
        Verdict::Modify => Outcome::Replace(&shared.replacement),
        Verdict::Drop => Outcome::Drop,
        Verdict::Continue | Verdict::Halt => Outcome::Pass,
    }
}

fn run_chain<'r>(
    runtime: &'r mut Runtime,
    point: Point,
    event: &Event<'_>,
    engine: &dyn Engine,
) -> Outcome<'r> {
    if runtime.shared.is_review_due {
        return run_reviewed(runtime, point, event, engine);
    }
    let Runtime { slots, chains, shared, current, .. } = runtime;
    let mut order = chains[point as usize].order.iter();
    let mut modified = false;
    // The loop runs once for the packet as it came, and again after each hook that modifies it.
    loop {
        let replaced;
        let event = match event.body {
            Body::Packet { action, signal: [rssi, snr], .. } if modified => {
                replaced = Event::dispatch(action, current, event.interface).with_signal(rssi, snr);
                &replaced
            }
            _ => event,
        };
        let call = Call::new(point, event, engine);
        let mut verdict = Verdict::Continue;
        while verdict == Verdict::Continue
            && let Some(index) = order.next()
        {
            verdict = slots[*index].call(&call, shared);
        }
        match verdict {
            Verdict::Modify => std::mem::swap(current, &mut shared.replacement),
            Verdict::Drop => return Outcome::Drop,
            _ if modified => return Outcome::Replace(current),
            _ => return Outcome::Pass,
        }
        modified = true;
    }
}

/// While at most this many slots are away, each missed event is added to their stats at once.
const FEW: usize = 4;
