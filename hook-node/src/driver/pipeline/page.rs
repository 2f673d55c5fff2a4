//! Going through a large table a page at a time, so that packets move in between.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

pub(crate) struct Page<K, T> {
    pub(crate) items: Vec<T>,
    /// The key after which the next page starts, unless this is the last.
    pub(crate) next: Option<K>,
}

impl<K: Ord + Copy, T> Page<K, T> {
    /// What `pick` makes of the entries that follow `after`, or of the first ones.
    pub(super) fn of<V>(
        table: &BTreeMap<K, V>,
        after: Option<K>,
        pick: impl FnMut(&K, &V) -> Option<T>,
    ) -> Self {
        Self::of_size(ENTRIES, table, after, pick)
    }

    pub(super) fn of_size<V>(
        entries: usize,
        table: &BTreeMap<K, V>,
        after: Option<K>,
        mut pick: impl FnMut(&K, &V) -> Option<T>,
    ) -> Self {
        let mut rest = table.range((after.map_or(Unbounded, Excluded), Unbounded));
        let mut items = Vec::new();
        let mut last = None;
        for (key, value) in rest.by_ref().take(entries) {
            items.extend(pick(key, value));
            last = Some(*key);
        }
        Self { items, next: rest.next().and(last) }
    }
}

pub(super) const ENTRIES: usize = 512;
