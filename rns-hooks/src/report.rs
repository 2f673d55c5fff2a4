//! What the runtime tells its embedder about hooks.

use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime};

use crate::{Name, Point, Verdict};

/// Totals since a hook was loaded. They carry on over reloads.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Calls made.
    pub calls: u64,
    /// Calls that ended in each verdict, indexed by its number.
    pub verdicts: [u64; 4],
    /// Calls that ended in a fault.
    pub faults: u64,
    /// Verdicts that had no effect where they were given.
    pub ignored: u64,
    /// Fuel burnt, host calls included.
    pub fuel: u64,
    /// Actions injected.
    pub injected: u64,
    /// Actions refused as invalid or past a limit.
    pub refused_actions: u64,
    /// Log lines and events lost to the rate limit.
    pub lost_logs: u64,
    /// Times it was suspended.
    pub suspensions: u64,
    /// Events that it did not see, while it was suspended or faulted, or while hooks had used up
    /// their time. When many hooks are skipped at a point, this count is up to date only after
    /// [`Runtime::catch_up`](crate::Runtime::catch_up).
    pub skipped: u64,
    /// Events that were dropped because it failed to judge them.
    pub dropped_on_failure: u64,
    /// Calls that `sampled_time` stands for.
    pub samples: u64,
    /// An estimate of the time those calls took together.
    pub sampled_time: Duration,
    /// For each point: the calls that ended in another verdict than Drop, and those that ended in it.
    by_point: [[u64; 2]; Point::ALL.len()],
}

impl Stats {
    /// The calls at `point` that ended in Continue, Modify or Halt.
    pub fn passed_at(&self, point: Point) -> u64 {
        self.by_point[point as usize][0]
    }

    /// The calls at `point` that ended in Drop.
    pub fn dropped_at(&self, point: Point) -> u64 {
        self.by_point[point as usize][1]
    }

    #[inline(always)]
    pub(crate) fn count(&mut self, verdict: Verdict, point: Point) {
        self.verdicts[verdict as usize] += 1;
        self.by_point[point as usize][usize::from(verdict == Verdict::Drop)] += 1;
    }
}

/// Whether a hook runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It runs.
    Active,
    /// Someone switched it off.
    Disabled,
    /// It was switched off for too many faults in a row.
    Faulted,
    /// It overdrew its budget of driver time, and is not called until this moment.
    Suspended(Instant),
}

/// A call that went wrong.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Fault {
    /// When.
    pub at: SystemTime,
    /// Where.
    pub point: Point,
    /// Why, as printable text.
    pub message: String,
    /// The guest's functions that were running, innermost first, as printable text.
    pub backtrace: Vec<String>,
}

/// Something for the log.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Record {
    /// The hook it is from or about.
    pub hook: Name,
    /// Whether that hook runs as a shadow.
    pub shadow: bool,
    /// What kind of thing it is.
    pub kind: RecordKind,
    /// Printable text: the line, or an event's kind.
    pub text: String,
    /// An event's payload.
    pub payload: Vec<u8>,
}

/// The kinds of [`Record`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RecordKind {
    /// A line that the hook wrote.
    Log,
    /// An event that the hook emitted.
    Event,
    /// A fault.
    Fault,
    /// A warning from the runtime about the hook.
    Warning,
}

/// What one hook did with a trigger.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Triggered {
    /// The hook.
    pub hook: Name,
    /// Its verdict, or why it gave none.
    pub verdict: Result<Verdict, String>,
    /// The lines it wrote.
    pub logs: Vec<String>,
    /// Its reply.
    pub reply: Vec<u8>,
}

/// How a shadow's verdicts compare with those of the live hook, or with no hook if there is none.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Comparison {
    /// Events on which they agreed.
    pub agreed: u64,
    /// Events on which they differed in verdict or in the bytes they modified to.
    pub differed: u64,
    /// The latest of those.
    pub recent: VecDeque<Disagreement>,
}

/// One event on which a shadow differed from the live hook.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Disagreement {
    /// Where.
    pub point: Point,
    /// The event's interface.
    pub interface: u64,
    /// The event's destination or link, if it has one.
    pub destination: Option<[u8; 16]>,
    /// The live hook's verdict, which took effect.
    pub live: Verdict,
    /// The shadow's verdict, which did not.
    pub shadow: Verdict,
}
