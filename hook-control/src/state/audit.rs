//! The audit log: rings of fixed size, so that one kind of entry cannot push out another.

use std::collections::BTreeMap;
use std::sync::Mutex;

use rnshook_client::ops::AuditEntry;
use serde::{Deserialize, Serialize};

use super::{Batch, Store, lock};
use crate::failure::Result;

#[derive(Debug, Clone, Copy)]
pub(crate) enum Ring {
    Changes,
    /// Triggers, injections and captures.
    Activity,
    /// What valid tickets were refused, and what failed.
    Refusals,
    /// Refusals of whoever has no genuine ticket. They never cause a write of their own, or anybody
    /// could wear out the node's flash.
    Strangers,
    /// Tickets that were tried though revoked or out of their time.
    Ended,
    /// Requests over a ticket's rate limit, and peers' connections.
    Floods,
}

impl Ring {
    fn size(self) -> u64 {
        [10_000, 2_000, 2_000, 200, 200, 200][self as usize]
    }
}

pub(crate) struct Audit(Mutex<Log>);

struct Log {
    counts: Counts,
    /// Entries that are not on disk yet, by their key. The rings bound it too.
    waiting: BTreeMap<String, AuditEntry>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Counts {
    sequence: u64,
    /// By [`Ring`].
    rings: Vec<u64>,
}

impl Audit {
    pub(crate) fn open(store: &Store) -> Result<Self> {
        Ok(Self(Mutex::new(Log {
            counts: store.get(COUNTS)?.unwrap_or_default(),
            waiting: BTreeMap::new(),
        })))
    }

    /// Adds an entry, which the next write takes to disk.
    pub(crate) fn note(&self, ring: Ring, entry: AuditEntry) {
        let mut log = lock(&self.0);
        let (key, entry) = log.counts.place(ring, entry);
        log.waiting.insert(key, entry);
    }

    /// Runs `commit` on `batch` with `change` and all waiting entries added. The caller must hold
    /// `NodeState::writing`.
    pub(crate) fn write(
        &self,
        batch: &mut Batch,
        change: Option<AuditEntry>,
        commit: impl FnOnce(&mut Batch) -> Result<()>,
    ) -> Result<()> {
        let mut log = lock(&self.0);
        let change = change.map(|entry| log.counts.place(Ring::Changes, entry));
        for (key, entry) in change.iter().map(|(key, entry)| (key, entry)).chain(&log.waiting) {
            batch.put(key, entry);
        }
        let written = log.counts.sequence;
        batch.put(COUNTS, &log.counts);
        drop(log);
        commit(batch)?;
        let waiting = &mut lock(&self.0).waiting;
        match batch.is_in_reserve {
            true => waiting.extend(change),
            false => waiting.retain(|_, entry| entry.sequence > written),
        }
        Ok(())
    }

    pub(crate) fn has_waiting(&self) -> bool {
        let strangers = format!("{PREFIX}{}/", Ring::Strangers as usize);
        lock(&self.0).waiting.keys().any(|key| !key.starts_with(&strangers))
    }

    /// Every entry, oldest first.
    pub(crate) fn read(&self, store: &Store) -> Result<Vec<AuditEntry>> {
        let waiting = lock(&self.0).waiting.clone();
        let mut entries: BTreeMap<_, AuditEntry> = store.scan(PREFIX)?.into_iter().collect();
        entries.extend(
            waiting.into_iter().map(|(key, entry)| (key[PREFIX.len()..].to_owned(), entry)),
        );
        let mut entries: Vec<_> = entries.into_values().collect();
        entries.sort_by_key(|entry| entry.sequence);
        Ok(entries)
    }
}

impl Counts {
    fn place(&mut self, ring: Ring, mut entry: AuditEntry) -> (String, AuditEntry) {
        self.sequence += 1;
        self.rings.resize(self.rings.len().max(ring as usize + 1), 0);
        self.rings[ring as usize] += 1;
        entry.sequence = self.sequence;
        (format!("{PREFIX}{}/{:05}", ring as usize, self.rings[ring as usize] % ring.size()), entry)
    }
}

pub(super) const PREFIX: &str = "audit/";
const COUNTS: &str = "node/audit";
