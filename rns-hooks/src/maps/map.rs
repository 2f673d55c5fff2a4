//! One map, and the accounting of its entries against the memory that hooks share.

use std::collections::BTreeMap;
use std::hash::RandomState;
use std::time::{Duration, Instant};

use hashlink::LinkedHashMap;
use smallvec::SmallVec;

use super::{MapEntry, MapError};
use crate::{Claim, Name};

#[derive(Debug)]
pub(super) struct Map {
    pub(super) name: Name,
    pub(super) pinned: BTreeMap<Vec<u8>, Slot>,
    /// Least recently used first. Keys come from the network, so the hasher is keyed.
    pub(super) entries: LinkedHashMap<SmallVec<[u8; SHORT_KEY]>, Slot, RandomState>,
    /// The most entries that the map has had at once. Their memory is kept for later entries, so it
    /// stays charged.
    places: usize,
    pub(super) evicted: u64,
}

impl Map {
    pub(super) fn new(name: Name) -> Self {
        let entries = LinkedHashMap::with_hasher(RandomState::new());
        Self { name, pinned: BTreeMap::new(), entries, places: 0, evicted: 0 }
    }

    pub(super) fn get(&mut self, key: &[u8]) -> Option<&[u8]> {
        if let Some(slot) = self.pinned.get(key).filter(|slot| slot.is_live()) {
            return Some(&slot.value);
        }
        self.entries.to_back(key).filter(|slot| slot.is_live()).map(|slot| &*slot.value)
    }

    /// Sets one of the hook's own entries. If the memory that hooks share is used up, the map
    /// counts as full and evicts its oldest entries.
    pub(super) fn set(
        &mut self,
        key: &[u8],
        slot: Slot,
        capacity: usize,
        claim: &mut Claim,
    ) -> Result<(), MapError> {
        self.check_unpinned(key)?;
        let outside = bytes_outside(key, &slot);
        match self.entries.to_back(key) {
            Some(old) if bytes_outside(key, old) == outside => {
                *old = slot;
                return Ok(());
            }
            Some(_) => _ = self.take(key, claim),
            None => {}
        }
        let cost = |map: &Self| outside + if map.entries.len() < map.places { 0 } else { PLACE };
        let before = claim.bytes();
        // Evict up to two entries, so that a map shrinks gradually after its limit was lowered.
        for _ in 0..2 {
            if (self.entries.len() >= capacity || claim.check(cost(self)).is_err())
                && let Some((key, oldest)) = self.entries.pop_front()
            {
                claim.resize(claim.bytes() - bytes_outside(&key, &oldest));
                self.evicted += u64::from(oldest.is_live());
            }
        }
        let grows = claim.bytes() + cost(self) > before;
        if grows && claim.check(cost(self)).is_err() && !self.entries.is_empty() {
            self.evicted += 1;
            return Ok(());
        }
        claim.resize(claim.bytes() + cost(self));
        self.entries.insert(key.into(), slot);
        self.places = self.places.max(self.entries.len());
        Ok(())
    }

    /// Removes one of the hook's own entries.
    pub(super) fn take(&mut self, key: &[u8], claim: &mut Claim) -> Option<Slot> {
        let slot = self.entries.remove(key)?;
        claim.resize(claim.bytes() - bytes_outside(key, &slot));
        Some(slot)
    }

    /// Adds `delta` to an entry and returns the sum, or `None` if there is no entry. An operator's
    /// entry is not changed, and its own number is returned.
    pub(super) fn add(&mut self, key: &[u8], delta: i64, claim: &mut Claim) -> Option<i64> {
        if let Some(slot) = self.pinned.get(key).filter(|slot| slot.is_live()) {
            return Some(slot.number());
        }
        let slot = self.entries.to_back(key).filter(|slot| slot.is_live())?;
        let sum = slot.number().saturating_add(delta);
        if slot.value.spilled() {
            claim.resize(claim.bytes() - bytes_outside(&[], slot));
        }
        slot.value = SmallVec::from_slice(&sum.to_le_bytes());
        Some(sum)
    }

    pub(super) fn check_unpinned(&self, key: &[u8]) -> Result<(), MapError> {
        if self.pinned.get(key).is_some_and(Slot::is_live) { Err(MapError::Pinned) } else { Ok(()) }
    }
}

#[derive(Debug)]
pub(super) struct Slot {
    value: SmallVec<[u8; SHORT_VALUE]>,
    expires: Option<Instant>,
}

impl Slot {
    pub(super) fn new(value: &[u8], ttl: Option<Duration>) -> Self {
        Self { value: value.into(), expires: ttl.and_then(|ttl| Instant::now().checked_add(ttl)) }
    }

    pub(super) fn is_live(&self) -> bool {
        self.expires.is_none_or(|expires| Instant::now() < expires)
    }

    /// A value that is not eight bytes long counts as zero.
    fn number(&self) -> i64 {
        self.value.as_slice().try_into().map_or(0, i64::from_le_bytes)
    }

    pub(super) fn entry(&self, key: &[u8], pinned: bool, now: Instant) -> Option<MapEntry> {
        let ttl = match self.expires {
            Some(expires) => Some(expires.checked_duration_since(now)?),
            None => None,
        };
        Some(MapEntry { key: key.to_vec(), value: self.value.to_vec(), ttl, pinned })
    }
}

/// The heap bytes of a key and a value that are too long to be stored inside the entry.
fn bytes_outside(key: &[u8], slot: &Slot) -> u64 {
    let outside = |len: usize, short| if len > short { len as u64 + 16 } else { 0 };
    outside(key.len(), SHORT_KEY) + outside(slot.value.len(), SHORT_VALUE)
}

const SHORT_KEY: usize = 32;
const SHORT_VALUE: usize = 16;
/// The bytes that each entry takes in the linked list and the hash table together.
const PLACE: u64 = 136;
/// The bytes of an operator's entry, at its longest.
pub(super) const PIN: u64 = 360;
