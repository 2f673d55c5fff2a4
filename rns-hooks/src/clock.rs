//! A clock that is cheap enough to read around every call, and the deadline that rests on it.
//!
//! While hooks are busy, a thread writes the time down each millisecond and interrupts their code.
//! Otherwise that thread sleeps, and the few calls that there are read the system's clock at each
//! function and loop. So an idle node is never woken for a deadline.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::thread::Thread;
use std::time::{Duration, Instant};

use wasmtime::{Engine, EngineWeak, UpdateDeadline};

/// Nanoseconds since the clock was first read. Zero is no time.
pub(crate) type Nanos = u64;

static START: LazyLock<Instant> = LazyLock::new(Instant::now);
static COARSE: AtomicU64 = AtomicU64::new(0);
/// The readings while the thread sleeps, and when their count was last a multiple of many.
static READINGS: AtomicU32 = AtomicU32::new(1);
static SINCE: AtomicU64 = AtomicU64::new(0);
static ENGINES: Mutex<Vec<EngineWeak>> = Mutex::new(Vec::new());
/// Without it the deadlines still hold, and busy hooks are slower.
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

/// As precise as is cheap. Many readings in a short time wake the thread.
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

/// Has the thread interrupt this engine's code.
pub(crate) fn interrupt(engine: &Engine) {
    let mut engines = ENGINES.lock().unwrap_or_else(PoisonError::into_inner);
    engines.retain(|engine| engine.upgrade().is_some());
    engines.push(engine.weak());
}

/// Starts the thread, asleep, so that no call has to.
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
        // Hooks that are still as busy show that with a sixteenth of the readings.
        READINGS.store(MANY_READINGS / 16 * 15, Relaxed);
        SINCE.store(precise().saturating_sub(SHORT_TIME / 16 * 15), Relaxed);
        tick(0);
        let paused = Instant::now();
        std::thread::park_timeout(LINGER);
        is_resumed = paused.elapsed() < LINGER;
        // For a call that asked for the next tick just as the last one came.
        tick(0);
    }
}

/// How long one call has run.
#[derive(Debug, Default)]
pub(crate) struct Watch {
    /// The deadline, or zero for none.
    pub(crate) limit: Nanos,
    /// When it was last looked at in this call. Before the first look, zero.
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

    /// For a call whose time another watch has kept.
    pub(crate) fn count_all(&mut self) {
        self.spent = self.limit;
    }

    /// Looks come at least each tick. A long gap between two is time that the whole thread did not
    /// get, and must not make a fault of a quick call.
    pub(crate) fn look(&mut self) -> Result<(), Late> {
        let now = if coarse() == 0 { read_while_asleep() } else { precise() };
        self.spent = match std::mem::replace(&mut self.seen, now) {
            0 => 0,
            before => self.spent + now.saturating_sub(before).min(self.longest_gap()),
        };
        if self.limit > 0 && self.spent > self.limit { Err(Late(self.limit)) } else { Ok(()) }
    }

    /// Of `elapsed` since the call began, what the call can be held to account for.
    pub(crate) fn share_of(&self, elapsed: Nanos) -> Nanos {
        elapsed.min(if self.seen == 0 { 0 } else { self.spent } + LONGEST_GAP)
    }

    /// Looks, and says when wasmtime is to call again.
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
/// If the thread is wanted again this soon, it ticks twice as long.
const LINGER: Duration = Duration::from_millis(50);
const MANY_READINGS: u32 = 2048;
const SHORT_TIME: Nanos = 20_000_000;
const LONGEST_GAP: Nanos = 25_000_000;
