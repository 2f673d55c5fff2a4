//! The driver's time. It never jumps, so setting the system's clock expires no path.

use std::ops::{Add, Sub};
use std::time::{Duration, Instant, SystemTime};

/// A moment, to the microsecond. Adding and subtracting work in seconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(i64);

impl Time {
    #[cfg(test)]
    pub(crate) fn from_seconds(seconds: f64) -> Self {
        Self::default() + seconds
    }

    pub(crate) fn seconds(self) -> f64 {
        self - Self::default()
    }
}

impl Add<f64> for Time {
    type Output = Self;

    #[expect(clippy::suspicious_arithmetic_impl, reason = "it converts the unit")]
    fn add(self, seconds: f64) -> Self {
        Self(self.0.saturating_add((seconds * 1e6) as i64))
    }
}

impl Sub for Time {
    type Output = f64;

    #[expect(clippy::suspicious_arithmetic_impl, reason = "it converts the unit")]
    fn sub(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / 1e6
    }
}

/// One moment by the driver's time and by the calendar, which files and other programs go by.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Now {
    pub(crate) time: Time,
    pub(crate) unix: f64,
}

impl Now {
    pub(crate) fn unix_of(self, time: Time) -> f64 {
        self.unix + (time - self.time)
    }

    pub(crate) fn time_of(self, unix: f64) -> Time {
        self.time + (unix - self.unix)
    }
}

pub(crate) struct Clock(Instant);

impl Clock {
    pub(crate) fn start() -> Self {
        Self(Instant::now())
    }

    pub(crate) fn now(&self) -> Now {
        Now { time: Time(START + self.0.elapsed().as_micros() as i64), unix: unix_now() }
    }

    pub(crate) fn until(&self, time: Time) -> Duration {
        Duration::try_from_secs_f64(time - self.now().time).unwrap_or_default()
    }
}

pub(crate) fn unix_now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

pub(crate) const MINUTE: f64 = 60.0;
pub(crate) const HOUR: f64 = 60.0 * MINUTE;
pub(crate) const DAY: f64 = 24.0 * HOUR;
/// The clock starts at one year, so that the default time is long ago.
const START: i64 = 365 * 86_400 * 1_000_000;
