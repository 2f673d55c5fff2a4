//! Tells a slow hook from a busy machine, by how long the thread really ran.

use std::time::Duration;

use crate::clock::Nanos;

/// The time that a hook's calls took.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Spent {
    /// How long the driver waited for them.
    pub(crate) elapsed: Duration,
    /// The part of `elapsed` in which the thread may have had a processor.
    pub(crate) running: Duration,
}

/// Keeps one hook's last reading of the thread's processor time.
#[derive(Debug, Default)]
pub(crate) struct Meter {
    read_at: Nanos,
    reading: Option<Duration>,
}

impl Meter {
    /// Measures a call that took `elapsed` and ended at `ended`.
    ///
    /// The call cannot have run for longer than its thread has since the last reading. That is only
    /// an upper bound, so a hook never seems quicker than it is.
    pub(crate) fn measure(&mut self, elapsed: Duration, ended: Nanos) -> Spent {
        if ended.saturating_sub(self.read_at) < BETWEEN_READINGS {
            return Spent { elapsed, running: elapsed };
        }
        let before = self.reading;
        self.reading = processor_time();
        self.read_at = ended;
        // The time goes back if the runtime has moved to another thread.
        let used = self.reading.zip(before).and_then(|(now, before)| now.checked_sub(before));
        Spent { elapsed, running: used.map_or(elapsed, |used| used.min(elapsed)) }
    }
}

/// How long this thread has run, if the system tells.
#[cfg(target_os = "linux")]
fn processor_time() -> Option<Duration> {
    use rustix::time::{ClockId, DynamicClockId, clock_gettime_dynamic};

    clock_gettime_dynamic(DynamicClockId::Known(ClockId::ThreadCPUTime)).ok()?.try_into().ok()
}

#[cfg(not(target_os = "linux"))]
fn processor_time() -> Option<Duration> {
    None
}

/// A reading is a system call, which costs more than a quick hook does.
const BETWEEN_READINGS: Nanos = 500_000;

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    #[test]
    fn a_call_ran_for_no_longer_than_its_thread_did_and_no_longer_than_it_took() {
        let work = Duration::from_millis(2);
        let mut meter = Meter::default();
        let mut measure_after_work = |elapsed, ended| {
            let until = processor_time().unwrap() + work;
            while processor_time().unwrap() < until {}
            meter.measure(elapsed, ended).running
        };
        assert_eq!(measure_after_work(HOUR, BETWEEN_READINGS), HOUR, "nothing is known at first");
        assert!((work..HOUR).contains(&measure_after_work(HOUR, 2 * BETWEEN_READINGS)));
        assert_eq!(measure_after_work(work / 2, 3 * BETWEEN_READINGS), work / 2);
    }
}
