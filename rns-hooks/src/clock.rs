//! A clock that is cheap enough to read around every call, and the check of a call's deadline.
//!
//! While hooks are busy, a ticker thread stores the time each millisecond and interrupts their
//! code. Otherwise that thread sleeps, and the few calls that are made read the system's clock at
//! the start of each function and loop. So an idle node is never woken for a deadline.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::thread::Thread;
use std::time::{Duration, Instant};

use wasmtime::{Engine, EngineWeak, UpdateDeadline};

/// Nanoseconds since the clock was first read. Zero stands for "no reading".
pub(crate) type Nanos = u64;

static START: LazyLock<Instant> = LazyLock::new(Instant::now);
static COARSE: AtomicU64 = AtomicU64::new(0);
/// Counts the readings taken while the ticker sleeps. `SINCE` is when the count was last a multiple
/// of `MANY_READINGS`.
static READINGS: AtomicU32 = AtomicU32::new(1);
static SINCE: AtomicU64 = AtomicU64::new(0);
static ENGINES: Mutex<Vec<EngineWeak>> = Mutex::new(Vec::new());
/// The ticker thread, or `None` if it could not be started. Deadlines are still enforced without
/// it, but busy hooks run more slowly.
static TICKER: LazyLock<Option<Thread>> = LazyLock::new(|| {
    let ticker = std::thread::Builder::new().name("rnshook-clock".into()).spawn(keep_ticking);
    ticker.ok().map(|handle| handle.thread().clone())
});

/// The time of the latest tick, or zero while the thread sleeps.
#[inline(always)]
pub(crate) fn coarse() -> Nanos {
    COARSE.load(Relaxed)
}

pub(crate) fn precise() -> Nanos {
    of(Instant::now())
}

/// The time of the latest tick, or the precise time while the ticker sleeps. Many readings in a
/// short time wake the ticker.
#[inline]
pub(crate) fn read() -> Nanos {
    match coarse() {
        0 => read_while_asleep(),
        now => now,
    }
}

pub(crate) fn of(instant: Instant) -> Nanos {
    instant.saturating_duration_since(*START).as_nanos() as u64 + 1
}

pub(crate) fn instant(time: Nanos) -> Instant {
    *START + Duration::from_nanos(time)
}

/// Has the ticker interrupt this engine's code at each tick.
pub(crate) fn interrupt(engine: &Engine) {
    let mut engines = ENGINES.lock().unwrap_or_else(PoisonError::into_inner);
    engines.retain(|engine| engine.upgrade().is_some());
    engines.push(engine.weak());
}

/// Starts the ticker, asleep, so that no hook call has to wait for a thread to start.
pub(crate) fn prepare() {
    LazyLock::force(&TICKER);
}

fn read_while_asleep() -> Nanos {
    let now = precise();
    if READINGS.fetch_add(1, Relaxed).is_multiple_of(MANY_READINGS)
        && now.saturating_sub(SINCE.swap(now, Relaxed)) < SHORT_TIME
    {
        TICKER.iter().for_each(Thread::unpark);
    }
    now
}

fn keep_ticking() {
    let tick = |time| {
        COARSE.store(time, Relaxed);
        let engines = ENGINES.lock().unwrap_or_else(PoisonError::into_inner);
        engines.iter().filter_map(EngineWeak::upgrade).for_each(|engine| engine.increment_epoch());
    };
    let mut ticks = FEWEST_TICKS;
    let mut is_resumed = false;
    loop {
        if !is_resumed {
            std::thread::park();
        }
        ticks = if is_resumed { (2 * ticks).min(MOST_TICKS) } else { FEWEST_TICKS };
        for _ in 0..ticks {
            tick(precise());
            std::thread::sleep(TICK);
        }
        // Start the count and its time window at 15/16, so that hooks which are still busy wake
        // this thread after a sixteenth of the usual readings.
        READINGS.store(MANY_READINGS / 16 * 15, Relaxed);
        SINCE.store(precise().saturating_sub(SHORT_TIME / 16 * 15), Relaxed);
        tick(0);
        let paused = Instant::now();
        std::thread::park_timeout(LINGER);
        is_resumed = paused.elapsed() < LINGER;
        // A call may have begun to wait for the next tick just as the ticks stopped. Interrupt it
        // once more, or its deadline would go unchecked.
        tick(0);
    }
}

/// How long one call has run.
#[derive(Debug, Default)]
pub(crate) struct Watch {
    /// How long the call may run, or zero for no limit.
    pub(crate) limit: Nanos,
    /// When the deadline was last checked in this call. Zero before the first check.
    pub(crate) seen: Nanos,
    spent: Nanos,
}

#[derive(Debug, thiserror::Error)]
#[error("it ran past its deadline of {} ms", .0 / 1_000_000)]
pub(crate) struct Late(Nanos);

impl Watch {
    pub(crate) fn new(limit: Nanos) -> Self {
        Self { limit, seen: 0, spent: 0 }
    }

    /// For a call that is known to have begun at `began`.
    pub(crate) fn since(began: Nanos, limit: Nanos) -> Self {
        Self { limit, seen: began, spent: 0 }
    }

    /// Counts the whole limit as spent. This is for a failed restart, whose time was measured by
    /// the watch of the discarded instance.
    pub(crate) fn count_all(&mut self) {
        self.spent = self.limit;
    }

    /// Adds the time since the last check, and fails if the call is past its deadline. Running code
    /// is checked at least once a tick, so a long gap means that the thread was not scheduled. Only
    /// part of such a gap counts, so that it cannot make a quick call fault.
    pub(crate) fn look(&mut self) -> Result<(), Late> {
        let now = if coarse() == 0 { read_while_asleep() } else { precise() };
        self.spent = match std::mem::replace(&mut self.seen, now) {
            0 => 0,
            before => self.spent + now.saturating_sub(before).min(self.longest_gap()),
        };
        if self.limit > 0 && self.spent > self.limit { Err(Late(self.limit)) } else { Ok(()) }
    }

    /// How much of `elapsed`, the time since the call began, to charge to the call. Long gaps in
    /// which the thread was not scheduled are mostly left out.
    pub(crate) fn share_of(&self, elapsed: Nanos) -> Nanos {
        elapsed.min(if self.seen == 0 { 0 } else { self.spent } + LONGEST_GAP)
    }

    /// Checks the deadline, and tells wasmtime when to call again: at the next tick, or at the next
    /// function or loop while the ticker sleeps.
    pub(crate) fn on_interrupt(&mut self) -> wasmtime::Result<UpdateDeadline> {
        self.look()?;
        Ok(UpdateDeadline::Continue(u64::from(coarse() != 0)))
    }

    fn longest_gap(&self) -> Nanos {
        (self.limit / 4).clamp(TICK.as_nanos() as u64 * 5 / 4, LONGEST_GAP)
    }
}

const TICK: Duration = Duration::from_millis(1);
const FEWEST_TICKS: u32 = 2;
const MOST_TICKS: u32 = 256;
/// If the ticker is woken again within this time, it ticks for twice as long as it last did.
const LINGER: Duration = Duration::from_millis(50);
const MANY_READINGS: u32 = 2048;
const SHORT_TIME: Nanos = 20_000_000;
const LONGEST_GAP: Nanos = 25_000_000;
