//! Key-value state that the host keeps for a hook.

mod map;

use std::time::{Duration, Instant};

use self::map::{Map, PIN, Slot};
use crate::{Claim, Name, NoRoom, Room};

/// The maps of one hook. They outlive its reloads and faults.
///
/// A map that is full evicts the entry that was read or written longest ago. An operator's
/// entries stand apart: they are never evicted, and the hook can read but not change them.
#[derive(Debug, Default)]
pub struct Maps {
    maps: Vec<Map>,
    pub(crate) claim: Claim,
}

impl Maps {
    /// The most maps a hook may have.
    pub const MAX_MAPS: usize = 8;
    /// The longest key, in bytes.
    pub const MAX_KEY: usize = 64;
    /// The longest value, in bytes.
    pub const MAX_VALUE: usize = 128;
    /// The most entries an operator may set in one map.
    pub const MAX_PINNED: usize = 10_000;

    pub(crate) fn new(room: &Room) -> Self {
        let mut claim = room.claim();
        claim.is_modest = true;
        Self { maps: Vec::new(), claim }
    }

    /// The maps there are.
    pub fn summaries(&self) -> Vec<MapSummary> {
        let summary = |map: &Map| MapSummary {
            name: map.name.clone(),
            entries: map.entries.len() + map.pinned.len(),
            evicted: map.evicted,
        };
        self.maps.iter().map(summary).collect()
    }

    /// An entry, without counting as a use of it.
    pub fn get(&self, map: &str, key: &[u8]) -> Option<MapEntry> {
        let map = self.find(map)?;
        let now = Instant::now();
        let pinned = map.pinned.get(key).and_then(|slot| slot.entry(key, true, now));
        pinned.or_else(|| map.entries.get(key)?.entry(key, false, now))
    }

    /// One page of a map, and the offset of the next page if there is one. The page covers `limit`
    /// entries from `offset` on, with an operator's entries first. Expired entries count towards
    /// `offset` and `limit`, but are not returned.
    pub fn page(&self, map: &str, offset: usize, limit: usize) -> (Vec<MapEntry>, Option<usize>) {
        let Some(map) = self.find(map) else { return (Vec::new(), None) };
        let now = Instant::now();
        let pinned = map.pinned.iter().map(|(key, slot)| (key.as_slice(), slot, true));
        let own = map.entries.iter().rev().map(|(key, slot)| (key.as_slice(), slot, false));
        let page = pinned.chain(own).skip(offset).take(limit);
        let end = offset.saturating_add(limit);
        (
            page.filter_map(|(key, slot, pinned)| slot.entry(key, pinned, now)).collect(),
            (end < map.pinned.len() + map.entries.len()).then_some(end),
        )
    }

    /// Whether [`Self::pin`] would accept this entry.
    pub fn check_pin(&mut self, map: &Name, key: &[u8], value: &[u8]) -> Result<(), MapError> {
        check_size(key, value)?;
        let room = self.maps.len() < Self::MAX_MAPS;
        let Some(map) = self.maps.iter_mut().find(|own| own.name == *map) else {
            return if room { Ok(()) } else { Err(MapError::TooManyMaps) };
        };
        if map.pinned.len() >= Self::MAX_PINNED {
            let expired = map.pinned.extract_if(.., |_, slot| !slot.is_live()).count();
            self.claim.resize(self.claim.bytes() - PIN * expired as u64);
        }
        let fits = map.pinned.len() < Self::MAX_PINNED || map.pinned.contains_key(key);
        if fits { Ok(()) } else { Err(MapError::Full) }
    }

    /// Checks that the memory which hooks share has space for another operator's entry.
    /// [`Self::pin`] does not check this, and stores the entry regardless.
    pub fn check_room(&self) -> Result<(), NoRoom> {
        self.claim.check(PIN)
    }

    /// Sets an operator's entry, in place of any that the hook made.
    pub fn pin(
        &mut self,
        map: &Name,
        key: &[u8],
        value: &[u8],
        ttl: Option<Duration>,
    ) -> Result<(), MapError> {
        self.check_pin(map, key, value)?;
        let index = self.open(map).ok_or(MapError::TooManyMaps)?;
        self.maps[index].take(key, &mut self.claim);
        if self.maps[index].pinned.insert(key.to_vec(), Slot::new(value, ttl)).is_none() {
            self.claim.resize(self.claim.bytes() + PIN);
        }
        Ok(())
    }

    /// Removes an entry, whoever set it, and says whether there was one.
    pub fn remove(&mut self, map: &str, key: &[u8]) -> bool {
        let Some(map) = self.maps.iter_mut().find(|own| own.name.as_str() == map) else {
            return false;
        };
        let removed = [map.pinned.remove(key), map.take(key, &mut self.claim)];
        self.claim.resize(self.claim.bytes() - PIN * u64::from(removed[0].is_some()));
        removed.iter().flatten().any(Slot::is_live)
    }

    /// The index of the map with this name, made if there is room.
    pub(crate) fn open(&mut self, name: &Name) -> Option<usize> {
        self.maps.iter().position(|map| map.name == *name).or_else(|| {
            (self.maps.len() < Self::MAX_MAPS).then(|| {
                self.maps.push(Map::new(name.clone()));
                self.maps.len() - 1
            })
        })
    }

    /// As [`Self::open`], but if the hook has all the maps it may have, this reuses an empty map
    /// for which `is_in_use` is false, such as one that an earlier version of the hook left behind.
    pub(crate) fn open_or_reuse(
        &mut self,
        name: &Name,
        is_in_use: impl Fn(usize) -> bool,
    ) -> Option<usize> {
        self.open(name).or_else(|| {
            let (index, map) = self.maps.iter_mut().enumerate().find(|(index, map)| {
                !is_in_use(*index) && map.entries.is_empty() && map.pinned.is_empty()
            })?;
            map.name = name.clone();
            map.evicted = 0;
            Some(index)
        })
    }

    // The hook's own operations. Each takes a map's index, as `open` returned it.

    pub(crate) fn read(&mut self, index: usize, key: &[u8]) -> Option<&[u8]> {
        self.maps[index].get(key)
    }

    pub(crate) fn set(
        &mut self,
        index: usize,
        key: &[u8],
        value: &[u8],
        ttl: Option<Duration>,
        capacity: usize,
    ) -> Result<(), MapError> {
        check_size(key, value)?;
        self.maps[index].set(key, Slot::new(value, ttl), capacity, &mut self.claim)
    }

    pub(crate) fn delete(&mut self, index: usize, key: &[u8]) -> Result<bool, MapError> {
        self.maps[index].check_unpinned(key)?;
        Ok(self.maps[index].take(key, &mut self.claim).is_some_and(|slot| slot.is_live()))
    }

    pub(crate) fn add(
        &mut self,
        index: usize,
        key: &[u8],
        delta: i64,
        ttl: Option<Duration>,
        capacity: usize,
    ) -> Result<i64, MapError> {
        match self.maps[index].add(key, delta, &mut self.claim) {
            Some(sum) => Ok(sum),
            None => self.set(index, key, &delta.to_le_bytes(), ttl, capacity).map(|()| delta),
        }
    }

    fn find(&self, name: &str) -> Option<&Map> {
        self.maps.iter().find(|map| map.name.as_str() == name)
    }
}

/// A map's name and size.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MapSummary {
    /// Its name.
    pub name: Name,
    /// The number of its entries, including expired ones that have not been removed yet.
    pub entries: usize,
    /// Live entries that it lost to its limit.
    pub evicted: u64,
}

/// One entry of a map.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MapEntry {
    /// The key.
    pub key: Vec<u8>,
    /// The value.
    pub value: Vec<u8>,
    /// How long it has left, if it expires.
    pub ttl: Option<Duration>,
    /// Whether an operator set it.
    pub pinned: bool,
}

/// Why a map refused an entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MapError {
    /// The key or the value is too long.
    #[error("a key may have 64 bytes and a value 128")]
    TooLong,
    /// The hook has all the maps it may have.
    #[error("a hook may have 8 maps")]
    TooManyMaps,
    /// The map has all the operator's entries it may have.
    #[error("an operator may set 10,000 entries in a map; delete some first")]
    Full,
    /// The entry is an operator's.
    #[error("an operator set this entry")]
    Pinned,
}

fn check_size(key: &[u8], value: &[u8]) -> Result<(), MapError> {
    let fits = key.len() <= Maps::MAX_KEY && value.len() <= Maps::MAX_VALUE;
    if fits { Ok(()) } else { Err(MapError::TooLong) }
}

#[cfg(test)]
mod tests;
