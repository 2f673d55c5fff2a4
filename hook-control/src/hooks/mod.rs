//! The hooks that a node is to have, and keeping the driver in step with that.

mod apply;
mod configured;
mod describe;
mod pins;
mod plan;

use std::collections::{BTreeMap, BTreeSet};

use rnshook_runtime::text::suggestion;
use rnshook_runtime::{Name, Point, Policy};
use serde::{Deserialize, Serialize};

pub(crate) use self::apply::{Step, Swap};
pub use self::configured::ConfiguredHook;
pub(crate) use self::pins::{Pin, forget_expired_pins};
pub(crate) use self::plan::Compiled;
use crate::call::Caller;
use crate::failure::{Result, not_found};
use crate::state::{Batch, Store};

pub(crate) struct Registry {
    pub(crate) policy: Policy,
    pub(crate) records: BTreeMap<String, Record>,
    /// By name and whether it is the shadow: the points of what runs, or why it does not.
    running: BTreeMap<(String, bool), std::result::Result<Vec<Point>, String>>,
}

/// All that is stored under one hook's name.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Record {
    /// Its place in load order.
    pub(crate) order: u64,
    pub(crate) disabled: bool,
    pub(crate) live: Option<Version>,
    pub(crate) shadow: Option<Version>,
    /// Latest first.
    pub(crate) previous: Vec<Version>,
    /// When the latest change is undone unless it is confirmed, in milliseconds since 1970.
    pub(crate) undo_at: Option<u64>,
    /// The hash of the config section that it began as. With no version, it was unloaded since.
    pub(crate) configured: Option<String>,
}

/// A module, and the terms it runs on.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Version {
    pub(crate) module: String,
    pub(crate) origin: Origin,
    /// As asked for; empty for the module's exports.
    pub(crate) points: Vec<String>,
    pub(crate) role: String,
    pub(crate) priority: i32,
    pub(crate) params: BTreeMap<String, String>,
    /// As asked for.
    pub(crate) limits: BTreeMap<String, u64>,
    /// As they came out.
    pub(crate) effective_limits: BTreeMap<String, u64>,
    pub(crate) about: String,
    pub(crate) loaded: Loaded,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Origin {
    #[default]
    Upload,
    Stock(String),
    Path(String),
}

/// Who brought a module, and when.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Loaded {
    pub(crate) by: String,
    pub(crate) label: String,
    /// The ids of all the grants of the ticket.
    pub(crate) grants: Vec<String>,
    pub(crate) at: u64,
}

impl Registry {
    pub(crate) const MAX_HOOKS: usize = 100;

    pub(crate) fn open(store: &Store, policy: Policy) -> Result<Self> {
        Ok(Self {
            policy,
            records: store.scan(RECORDS)?.into_iter().collect(),
            running: BTreeMap::new(),
        })
    }

    /// The record of a hook or shadow that is loaded.
    pub(crate) fn find(&self, name: &Name, caller: &Caller) -> Result<&Record> {
        self.records.get(name.as_str()).filter(|record| record.is_loaded()).ok_or_else(|| {
            let visible =
                self.loaded().map(|(name, _)| name.as_str()).filter(|name| caller.reaches(name));
            not_found(format!(
                "there is no hook `{name}`{}; see `hook list`",
                suggestion(name.as_str(), visible)
            ))
        })
    }

    /// In load order.
    pub(crate) fn loaded(&self) -> impl Iterator<Item = (&String, &Record)> {
        let mut loaded: Vec<_> =
            self.records.iter().filter(|(_, record)| record.is_loaded()).collect();
        loaded.sort_by_key(|(_, record)| record.order);
        loaded.into_iter()
    }

    /// The record under `name` to change, at the end of the load order if nothing is loaded there.
    pub(crate) fn draft(&self, name: &Name) -> Record {
        let mut record = self.records.get(name.as_str()).cloned().unwrap_or_default();
        if !record.is_loaded() {
            let order = self.records.values().map(|record| record.order + 1).max().unwrap_or(0);
            record = Record { order, configured: record.configured, ..Record::default() };
        }
        record
    }

    pub(crate) fn is_running(&self, name: &str, shadow: bool) -> bool {
        self.running.get(&(name.into(), shadow)).is_some_and(|state| state.is_ok())
    }

    fn points(&self) -> BTreeSet<Point> {
        let enabled = |name: &String, shadow: bool| {
            shadow || self.records.get(name).is_some_and(|record| !record.disabled)
        };
        let running = self.running.iter().filter(|((name, shadow), _)| enabled(name, *shadow));
        running.flat_map(|(_, state)| state.iter().flatten()).copied().collect()
    }
}

impl Record {
    pub(crate) fn is_loaded(&self) -> bool {
        self.live.is_some() || self.shadow.is_some()
    }

    /// Makes `version` the live one, and keeps the old one for a rollback.
    pub(crate) fn advance(&mut self, version: Version) {
        let differs =
            |old: &Version| *old != Version { loaded: old.loaded.clone(), ..version.clone() };
        // An unconfirmed change is undone to the first of `previous`, which must stay first.
        if let Some(old) = self.live.take().filter(differs).filter(|_| self.undo_at.is_none()) {
            self.remember(old);
        }
        self.live = Some(version);
    }

    pub(crate) fn remember(&mut self, old: Version) {
        self.previous.insert(0, old);
        self.previous.truncate(KEPT_VERSIONS);
    }

    /// A record of nothing but that the config's hook was unloaded, if it was the config's.
    pub(crate) fn emptied(&self) -> Self {
        Self { order: self.order, configured: self.configured.clone(), ..Self::default() }
    }

    pub(crate) fn versions_in_use(&self) -> impl Iterator<Item = &Version> {
        self.live.iter().chain(&self.shadow)
    }

    pub(crate) fn versions(&self) -> impl Iterator<Item = &Version> {
        self.versions_in_use().chain(&self.previous)
    }
}

/// Keeps the time that is left on undos and pinned entries when the clock goes back by `lead`.
pub(crate) fn bring_deadlines_forward(
    records: &mut BTreeMap<String, Record>,
    store: &Store,
    batch: &mut Batch,
    lead: std::time::Duration,
) -> Result<()> {
    for (name, record) in records.iter_mut().filter(|(_, record)| record.undo_at.is_some()) {
        record.undo_at = record.undo_at.map(|at| at.saturating_sub(lead.as_millis() as u64));
        batch.put(format!("{RECORDS}{name}"), record);
    }
    Pin::bring_forward(store, batch, lead.as_secs())
}

const RECORDS: &str = "hook/";
const KEPT_VERSIONS: usize = 4;
