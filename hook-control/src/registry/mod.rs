//! The hooks that a node is to have, as they are stored. Nothing here starts or changes one.

mod configured;
mod pins;
mod stored;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rnshook_runtime::text::suggestion;
use rnshook_runtime::{Name, Point, Policy, Post};

pub use self::configured::ConfiguredHook;
pub(crate) use self::pins::{MapUndo, Pin, forget_expired_pins};
pub(crate) use self::stored::{Cost, Lease, Loaded, Origin, StoredHook, Version, distinct};
use crate::caller::Caller;
use crate::failure::{Result, not_found};
use crate::state::{Batch, Store};

#[derive(Clone)]
pub(crate) struct Registry {
    pub(crate) policy: Policy,
    pub(crate) records: BTreeMap<String, StoredHook>,
    /// What the config last asked for.
    pub(crate) sections: Arc<[ConfiguredHook]>,
    /// By name and whether it is the shadow.
    pub(crate) states: BTreeMap<(String, bool), State>,
}

#[derive(Clone, PartialEq)]
pub(crate) enum State {
    /// It is stored or in the config, and the node has not got to starting it yet.
    Starting,
    /// At these points.
    Running(Vec<Point>),
    Failed(String),
    /// Safe mode has kept it from starting.
    Held,
}

impl Registry {
    pub(crate) const MAX_HOOKS: usize = 100;

    pub(crate) fn open(store: &Store, policy: Policy, sections: &[ConfiguredHook]) -> Result<Self> {
        let mut records: BTreeMap<String, StoredHook> = store.scan(RECORDS)?.into_iter().collect();
        let mut batch = Batch::default();
        for (name, record) in &mut records {
            let has_repeats = record.versions().any(|own| own.points.len() > Point::ALL.len());
            record.bring_up_to_date();
            if has_repeats {
                Self::write(&mut batch, name, record);
            }
        }
        if !batch.is_empty() {
            // If the disk is full, the next start tries again.
            let _ = store.commit(&mut batch);
        }
        Ok(Self { policy, records, sections: sections.into(), states: BTreeMap::new() })
    }

    pub(crate) fn write(batch: &mut Batch, name: &str, record: &StoredHook) {
        batch.put(format!("{RECORDS}{name}"), record);
    }

    /// The record of a hook or shadow that is loaded.
    pub(crate) fn find(&self, name: &Name, caller: &Caller) -> Result<&StoredHook> {
        self.records.get(name.as_str()).filter(|record| record.is_loaded()).ok_or_else(|| {
            if self.unstarted_section(name).is_some() && caller.reaches(name.as_str()) {
                return not_found(format!(
                    "the config's hook `{name}` has not started yet; try again when it has"
                ));
            }
            let visible =
                self.loaded().map(|(name, _)| name.as_str()).filter(|name| caller.reaches(name));
            not_found(format!(
                "there is no hook `{name}`{}; see `hook list`",
                suggestion(name.as_str(), visible)
            ))
        })
    }

    /// In load order.
    pub(crate) fn loaded(&self) -> impl Iterator<Item = (&String, &StoredHook)> {
        let mut loaded: Vec<_> =
            self.records.iter().filter(|(_, record)| record.is_loaded()).collect();
        loaded.sort_by_key(|(_, record)| record.order);
        loaded.into_iter()
    }

    /// The record under `name` to change, at the end of the load order if nothing is loaded there.
    pub(crate) fn draft(&self, name: &Name) -> StoredHook {
        let mut record = self.records.get(name.as_str()).cloned().unwrap_or_default();
        if !record.is_loaded() {
            let order = self.records.values().map(|record| record.order + 1).max().unwrap_or(0);
            record = StoredHook { order, configured: record.configured, ..StoredHook::default() };
        }
        record
    }

    pub(crate) fn is_running(&self, name: &str, shadow: bool) -> bool {
        matches!(self.state(name, shadow), Some(State::Running(_)))
    }

    /// The bytes that the running version took to start. A version that replaces it is sure to get
    /// as many, even if the budget is full.
    pub(crate) fn bytes_of(&self, name: &Name, shadow: bool) -> u64 {
        let record =
            self.records.get(name.as_str()).filter(|_| self.is_running(name.as_str(), shadow));
        let version = record.and_then(|own| if shadow { &own.shadow } else { &own.live }.as_ref());
        version.map_or(0, |version| version.cost.bytes)
    }

    pub(crate) fn state(&self, name: &str, shadow: bool) -> Option<&State> {
        self.states.get(&(name.into(), shadow))
    }

    pub(crate) fn section(&self, name: &str) -> Option<&ConfiguredHook> {
        self.sections.iter().find(|section| section.name.as_str() == name)
    }

    /// The section of this name, if it waits for its first start and so has nothing stored yet.
    pub(crate) fn unstarted_section(&self, name: &Name) -> Option<&ConfiguredHook> {
        let is_starting = self.state(name.as_str(), false) == Some(&State::Starting);
        let is_stored = self.records.get(name.as_str()).is_some_and(StoredHook::is_loaded);
        self.section(name.as_str()).filter(|_| is_starting && !is_stored)
    }

    pub(crate) fn post(&self, name: &str) -> Option<Post> {
        let record = self.records.get(name)?;
        let state = self.state(name, false).filter(|_| !record.disabled);
        let mut post = record.post(record.disabled || state == Some(&State::Held))?;
        post.has_failed = matches!(state, Some(State::Failed(_)));
        Some(post)
    }

    pub(crate) fn points(&self) -> BTreeSet<Point> {
        let enabled = |name: &String, shadow: bool| {
            shadow || self.records.get(name).is_some_and(|record| !record.disabled)
        };
        let states = self.states.iter().filter(|((name, shadow), _)| enabled(name, *shadow));
        let served = states.flat_map(|(_, state)| match state {
            State::Running(points) => points.as_slice(),
            _ => &[],
        });
        let guarded = self.records.keys().filter_map(|name| self.post(name));
        served.copied().chain(guarded.flat_map(|post| post.drops_at)).collect()
    }
}

/// Keeps the time that is left on undos and pinned entries when the clock goes back by `lead`.
pub(crate) fn bring_deadlines_forward(
    records: &mut BTreeMap<String, StoredHook>,
    store: &Store,
    batch: &mut Batch,
    lead: std::time::Duration,
) -> Result<()> {
    let earlier = |at: &mut u64| *at = at.saturating_sub(lead.as_millis() as u64);
    for (name, record) in records.iter_mut().filter(|(_, record)| record.next_undo().is_some()) {
        record.undo_at.iter_mut().for_each(earlier);
        record.map_undo.iter_mut().for_each(|undo| earlier(&mut undo.at));
        Registry::write(batch, name, record);
    }
    Pin::bring_forward(store, batch, lead.as_secs())
}

pub(crate) const RECORDS: &str = "hook/";
