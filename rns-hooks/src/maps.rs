//! Key-value state that the host keeps for a hook.

use std::collections::BTreeMap;
use std::hash::RandomState;
use std::time::{Duration, Instant};

use hashlink::LinkedHashMap;
use smallvec::SmallVec;

use crate::Name;

/// The maps of one hook. They outlive its reloads and faults.
///
/// A map that is full evicts the entry that was read or written longest ago. An operator's
/// entries stand apart: they are never evicted, and the hook can read but not change them.
#[derive(Debug, Default)]
pub struct Maps {
    maps: Vec<Map>,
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
        let (map, now) = (self.find(map)?, Instant::now());
        let pinned = map.pinned.get(key).and_then(|slot| slot.entry(key, true, now));
        pinned.or_else(|| map.entries.get(key)?.entry(key, false, now))
    }

    /// Up to `limit` places of a map from `offset` on, an operator's first, less expired entries;
    /// and the offset of the rest, if there is more.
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
            let now = Instant::now();
            map.pinned.retain(|_, slot| slot.expires.is_none_or(|expires| now < expires));
        }
        let fits = map.pinned.len() < Self::MAX_PINNED || map.pinned.contains_key(key);
        if fits { Ok(()) } else { Err(MapError::Full) }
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
        self.maps[index].entries.remove(key);
        self.maps[index].pinned.insert(key.to_vec(), Slot::new(value, ttl));
        Ok(())
    }

    /// Removes an entry, whoever set it, and says whether there was one.
    pub fn remove(&mut self, map: &str, key: &[u8]) -> bool {
        let Some(map) = self.maps.iter_mut().find(|own| own.name.as_str() == map) else {
            return false;
        };
        let removed = [map.pinned.remove(key), map.entries.remove(key)];
        removed.iter().flatten().any(Slot::is_live)
    }

    /// The index of the map with this name, made if there is room.
    pub(crate) fn open(&mut self, name: &Name) -> Option<usize> {
        self.maps.iter().position(|map| map.name == *name).or_else(|| {
            (self.maps.len() < Self::MAX_MAPS).then(|| {
                let entries = LinkedHashMap::with_hasher(RandomState::new());
                self.maps.push(Map {
                    name: name.clone(),
                    pinned: BTreeMap::new(),
                    entries,
                    evicted: 0,
                });
                self.maps.len() - 1
            })
        })
    }

    /// As [`Self::open`], but if there is no room it takes the place of an empty map that
    /// `is_in_use` denies, such as one of an earlier version.
    pub(crate) fn open_or_reuse(
        &mut self,
        name: &Name,
        is_in_use: impl Fn(usize) -> bool,
    ) -> Option<usize> {
        self.open(name).or_else(|| {
            let (index, map) = self.maps.iter_mut().enumerate().find(|(index, map)| {
                !is_in_use(*index) && map.entries.is_empty() && map.pinned.is_empty()
            })?;
            (map.name, map.evicted) = (name.clone(), 0);
            Some(index)
        })
    }

    pub(crate) fn at(&mut self, index: usize) -> &mut Map {
        &mut self.maps[index]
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
    /// Its entries, including expired ones that have not been met since.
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

#[derive(Debug)]
pub(crate) struct Map {
    name: Name,
    pinned: BTreeMap<Vec<u8>, Slot>,
    /// Least recently used first. Keys come from the network, so the hasher is keyed.
    entries: LinkedHashMap<SmallVec<[u8; 32]>, Slot, RandomState>,
    evicted: u64,
}

impl Map {
    pub(crate) fn get(&mut self, key: &[u8]) -> Option<&[u8]> {
        if let Some(slot) = self.pinned.get(key).filter(|slot| slot.is_live()) {
            return Some(&slot.value);
        }
        self.entries.to_back(key).filter(|slot| slot.is_live()).map(|slot| &*slot.value)
    }

    pub(crate) fn set(
        &mut self,
        key: &[u8],
        value: &[u8],
        ttl: Option<Duration>,
        capacity: usize,
    ) -> Result<(), MapError> {
        check_size(key, value)?;
        self.check_unpinned(key)?;
        if let Some(slot) = self.entries.to_back(key) {
            *slot = Slot::new(value, ttl);
            return Ok(());
        }
        // Two at a time, so that a map shrinks gradually after its limit was lowered.
        for _ in 0..2 {
            if self.entries.len() >= capacity
                && let Some((_, oldest)) = self.entries.pop_front()
            {
                self.evicted += u64::from(oldest.is_live());
            }
        }
        self.entries.insert(key.into(), Slot::new(value, ttl));
        Ok(())
    }

    pub(crate) fn delete(&mut self, key: &[u8]) -> Result<bool, MapError> {
        self.check_unpinned(key)?;
        Ok(self.entries.remove(key).is_some_and(|slot| slot.is_live()))
    }

    /// An operator's entry is left as it is, and its number returned.
    pub(crate) fn add(
        &mut self,
        key: &[u8],
        delta: i64,
        ttl: Option<Duration>,
        capacity: usize,
    ) -> Result<i64, MapError> {
        if let Some(slot) = self.pinned.get(key).filter(|slot| slot.is_live()) {
            return Ok(slot.number());
        }
        if let Some(slot) = self.entries.to_back(key).filter(|slot| slot.is_live()) {
            let sum = slot.number().saturating_add(delta);
            slot.value = SmallVec::from_slice(&sum.to_le_bytes());
            return Ok(sum);
        }
        self.set(key, &delta.to_le_bytes(), ttl, capacity).map(|()| delta)
    }

    fn check_unpinned(&self, key: &[u8]) -> Result<(), MapError> {
        if self.pinned.get(key).is_some_and(Slot::is_live) { Err(MapError::Pinned) } else { Ok(()) }
    }
}

#[derive(Debug)]
struct Slot {
    value: SmallVec<[u8; 16]>,
    expires: Option<Instant>,
}

impl Slot {
    fn new(value: &[u8], ttl: Option<Duration>) -> Self {
        Self { value: value.into(), expires: ttl.and_then(|ttl| Instant::now().checked_add(ttl)) }
    }

    fn is_live(&self) -> bool {
        self.expires.is_none_or(|expires| Instant::now() < expires)
    }

    /// A value that is not eight bytes long counts as zero.
    fn number(&self) -> i64 {
        self.value.as_slice().try_into().map_or(0, i64::from_le_bytes)
    }

    fn entry(&self, key: &[u8], pinned: bool, now: Instant) -> Option<MapEntry> {
        let ttl = match self.expires {
            Some(expires) => Some(expires.checked_duration_since(now)?),
            None => None,
        };
        Some(MapEntry { key: key.to_vec(), value: self.value.to_vec(), ttl, pinned })
    }
}

fn check_size(key: &[u8], value: &[u8]) -> Result<(), MapError> {
    let fits = key.len() <= Maps::MAX_KEY && value.len() <= Maps::MAX_VALUE;
    if fits { Ok(()) } else { Err(MapError::TooLong) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_map_evicts_the_entry_used_longest_ago_and_never_an_operators() {
        let (mut maps, name) = (Maps::default(), "m".parse().unwrap());
        maps.pin(&name, b"operator", b"x", None).unwrap();
        let map = maps.at(0);
        map.set(b"a", b"1", None, 2).unwrap();
        map.set(b"b", b"2", None, 2).unwrap();
        map.get(b"a").unwrap();
        map.set(b"c", b"3", None, 2).unwrap();
        assert_eq!(map.get(b"b"), None);
        assert_eq!(map.set(b"operator", b"y", None, 2), Err(MapError::Pinned));
        assert_eq!(map.delete(b"operator"), Err(MapError::Pinned));
        let keys: Vec<_> = maps.page("m", 0, 10).0.into_iter().map(|entry| entry.key).collect();
        assert_eq!(keys, [&b"operator"[..], b"c", b"a"]);
        assert_eq!(maps.summaries()[0].evicted, 1);
    }

    #[test]
    fn an_expired_entry_is_gone_and_its_sum_starts_again() {
        let mut maps = Maps::default();
        maps.open(&"m".parse().unwrap());
        let map = maps.at(0);
        assert_eq!(map.add(b"k", 5, Some(Duration::ZERO), 2), Ok(5));
        assert_eq!(map.get(b"k"), None);
        assert_eq!(map.add(b"k", 2, None, 2), Ok(2));
        assert_eq!(map.add(b"k", i64::MAX, None, 2), Ok(i64::MAX));
    }
}
