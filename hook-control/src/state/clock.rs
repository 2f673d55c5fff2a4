//! The time by which tickets are judged. It follows the system's clock forwards but never back.

use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use rnshook_ticket::Timestamp;

use super::{Batch, Store, lock};
use crate::failure::Result;

pub(crate) struct Clock {
    /// The latest time seen, since 1970, and when it was seen.
    latest: Mutex<(Duration, Instant)>,
    on_disk: Mutex<Timestamp>,
}

impl Clock {
    pub(crate) fn open(store: &Store) -> Result<Self> {
        let saved = store.get(KEY)?.unwrap_or(0);
        let latest = Mutex::new((Duration::from_secs(saved), Instant::now()));
        Ok(Self { latest, on_disk: Mutex::new(Timestamp::from_secs(saved)) })
    }

    pub(crate) fn now(&self) -> Timestamp {
        Timestamp::from_secs(self.precise().as_secs())
    }

    /// How long until `time`.
    pub(crate) fn until(&self, time: Timestamp) -> Duration {
        Duration::from_secs(time.as_secs()).saturating_sub(self.precise())
    }

    /// How far this is ahead of the system's clock.
    pub(crate) fn lead(&self) -> Duration {
        self.precise().saturating_sub(system())
    }

    pub(crate) fn precise(&self) -> Duration {
        let mut latest = lock(&self.latest);
        let counted = latest.0 + latest.1.elapsed();
        let system = system();
        if system > counted {
            *latest = (system, Instant::now());
        }
        counted.max(system)
    }

    /// Commits `batch` with the present time in it.
    pub(crate) fn commit(&self, store: &Store, batch: &mut Batch) -> Result<()> {
        let mut on_disk = lock(&self.on_disk);
        let now = self.now();
        store.commit(batch.put(KEY, &now.as_secs()))?;
        *on_disk = now;
        Ok(())
    }

    /// Whether a restart could bring back a time before `time`.
    pub(crate) fn may_forget(&self, time: Timestamp) -> bool {
        *lock(&self.on_disk) < time
    }

    /// Commits `batch`, and goes back to the system's time.
    pub(crate) fn reset(&self, store: &Store, batch: &mut Batch) -> Result<()> {
        let mut on_disk = lock(&self.on_disk);
        store.commit(batch.put(KEY, &system().as_secs()))?;
        *lock(&self.latest) = (system(), Instant::now());
        *on_disk = self.now();
        Ok(())
    }
}

fn system() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

const KEY: &str = "node/clock";
