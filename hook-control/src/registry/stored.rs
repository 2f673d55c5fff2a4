//! What is stored about a hook.

use std::collections::{BTreeMap, BTreeSet};

use rnshook_runtime::text::point_named;
use rnshook_runtime::{Limits, Point, Post};
use serde::{Deserialize, Serialize};

use super::MapUndo;
use crate::caller::Author;

/// All that is stored under one hook's name.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct StoredHook {
    /// Its place in load order.
    pub(crate) order: u64,
    pub(crate) disabled: bool,
    pub(crate) live: Option<Version>,
    pub(crate) shadow: Option<Version>,
    /// Latest first.
    pub(crate) previous: Vec<Version>,
    /// When the latest change is undone unless it is confirmed, in milliseconds since 1970.
    pub(crate) undo_at: Option<u64>,
    /// Whether that change was only of settings, so that `configure` may confirm it.
    pub(crate) undoes_settings: bool,
    pub(crate) map_undo: Option<MapUndo>,
    pub(crate) protected: bool,
    /// What `protected` was before the change that waits to be confirmed.
    pub(crate) was_protected: Option<bool>,
    /// The hash of the config section that it was loaded from, if any. If this is set and there is
    /// no version, the hook has been unloaded since.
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
    /// The names of the parameters that are secret, whose values are never shown.
    pub(crate) secrets: BTreeSet<String>,
    /// As asked for.
    pub(crate) limits: BTreeMap<String, u64>,
    /// The limits in force, with those that were not asked for filled in.
    pub(crate) effective_limits: BTreeMap<String, u64>,
    pub(crate) about: String,
    pub(crate) loaded: Loaded,
    /// The points that it is in fact attached to.
    pub(crate) attached: Vec<String>,
    pub(crate) drops_on_failure: bool,
    pub(crate) lease: Option<Lease>,
    pub(crate) cost: Cost,
}

/// The ticket with which a version ends.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Lease {
    pub(crate) grants: Vec<String>,
    pub(crate) expires: u64,
}

/// What a version took to start. Zero if it was stored in format 1.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Cost {
    pub(crate) bytes: u64,
    /// How many of `bytes` are machine code.
    pub(crate) code: u64,
    pub(crate) milliseconds: u64,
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
    pub(crate) by: Author,
    pub(crate) label: String,
    /// The ids of all the grants of the ticket.
    pub(crate) grants: Vec<String>,
    pub(crate) at: u64,
    /// For a module that the config loaded: the grant ids of the ticket that last changed its
    /// settings.
    pub(crate) changed_by: Vec<String>,
}

impl Loaded {
    pub(crate) fn is_by_config(&self) -> bool {
        self.by == Author::Config
    }

    /// The grants whose revocation with `--unload` removes this version.
    pub(crate) fn answerable(&self) -> &[String] {
        if self.is_by_config() { &self.changed_by } else { &self.grants }
    }
}

impl Version {
    /// Whether two versions are equal, apart from `loaded`, `attached` and `cost`.
    pub(crate) fn is_same(one: Option<&Self>, other: Option<&Self>) -> bool {
        let terms = |version: &Self| {
            let (loaded, attached, cost) = Default::default();
            Self { loaded, attached, cost, ..version.clone() }
        };
        one.map(terms) == other.map(terms)
    }
}

impl StoredHook {
    pub(crate) fn is_loaded(&self) -> bool {
        self.live.is_some() || self.shadow.is_some()
    }

    /// Makes `version` the live one, and keeps the old one for a rollback.
    pub(crate) fn advance(&mut self, version: Version) {
        let differs = |old: &Version| !Version::is_same(Some(old), Some(&version));
        // An unconfirmed change is undone to the first of `previous`, which must stay first.
        if let Some(old) = self.live.take().filter(differs).filter(|_| self.undo_at.is_none()) {
            self.remember(old);
        }
        self.live = Some(version);
    }

    pub(crate) fn remember(&mut self, old: Version) {
        self.previous.insert(0, old);
        // Keep the latest version without a lease, since the hook returns to it when the leases
        // end.
        let lasting = self.previous.iter().position(|version| version.lease.is_none());
        if lasting == Some(KEPT_VERSIONS) {
            self.previous.remove(KEPT_VERSIONS - 1);
        }
        self.previous.truncate(KEPT_VERSIONS);
    }

    /// With the version before as the live one, or with none if there was none.
    pub(crate) fn undone(&self) -> Self {
        let mut record = Self { undo_at: None, was_protected: None, ..self.clone() };
        record.protected = self.undo_at.and(self.was_protected).unwrap_or(self.protected);
        record.live = (!record.previous.is_empty()).then(|| record.previous.remove(0));
        record.disabled &= record.live.is_some();
        record
    }

    /// The record after an unload. It keeps `configured`, so that a config's hook stays unloaded.
    pub(crate) fn emptied(&self) -> Self {
        Self { order: self.order, configured: self.configured.clone(), ..Self::default() }
    }

    pub(crate) fn versions_in_use(&self) -> impl Iterator<Item = &Version> {
        self.live.iter().chain(&self.shadow)
    }

    pub(crate) fn versions(&self) -> impl Iterator<Item = &Version> {
        self.versions_in_use().chain(&self.previous)
    }

    /// When the first of its unconfirmed changes is undone, in milliseconds since 1970.
    pub(crate) fn next_undo(&self) -> Option<u64> {
        self.undo_at.into_iter().chain(self.map_undo.as_ref().map(|undo| undo.at)).min()
    }

    /// A number that is new with each change that waits to be confirmed.
    pub(crate) fn undo_mark(&self) -> u64 {
        let of_maps = self.map_undo.as_ref().map(|undo| (undo.at, undo.changes));
        let hash = blake3::hash(format!("{:?} {of_maps:?}", self.undo_at).as_bytes());
        u64::from_le_bytes(std::array::from_fn(|index| hash.as_bytes()[index]))
    }

    /// The bytes beyond the live version's that the node would need to return to an earlier
    /// version, when a lease ends or a change is not confirmed.
    pub(crate) fn bytes_to_return(&self) -> u64 {
        let is_leased = self.live.as_ref().is_some_and(|live| live.lease.is_some());
        let reach = if is_leased { KEPT_VERSIONS } else { usize::from(self.undo_at.is_some()) };
        let most = self.previous.iter().take(reach).map(|version| version.cost.bytes).max();
        most.unwrap_or(0).saturating_sub(self.live.as_ref().map_or(0, |live| live.cost.bytes))
    }

    /// What the runtime must know of this name even while no hook runs under it. `is_off` says that
    /// the live hook is not meant to run.
    pub(crate) fn post(&self, is_off: bool) -> Option<Post> {
        let mut post = Post::default();
        post.protected = self.protected;
        if let Some(live) = self.live.as_ref().filter(|live| live.drops_on_failure && !is_off) {
            post.priority = live.priority;
            post.drops_at =
                live.attached.iter().filter_map(|name| point_named(name).ok()).collect();
            // The points of a hook that has never loaded may be unknown. It then drops at
            // PreIngress.
            post.drops_at.extend(post.drops_at.is_empty().then_some(Point::PreIngress));
        }
        self.is_loaded().then_some(post)
    }

    /// Fills in what format 1 did not store, and drops the repeated points that it allowed.
    pub(super) fn bring_up_to_date(&mut self) {
        for version in self.live.iter_mut().chain(&mut self.shadow).chain(&mut self.previous) {
            version.points = distinct(&version.points);
            if let Some(&fuel) = version.effective_limits.get("fuel") {
                let deadline = version.effective_limits.entry("deadline_ms".into());
                deadline.or_insert(Limits::deadline_ms_for(fuel));
                for (name, value) in Limits::default().iter() {
                    version.effective_limits.entry(name.into()).or_insert(value);
                }
            }
        }
    }
}

/// Each point once, by its usual name. Names of no point are left out.
pub(crate) fn distinct(points: &[String]) -> Vec<String> {
    let points: BTreeSet<_> = points.iter().filter_map(|name| point_named(name).ok()).collect();
    points.iter().map(ToString::to_string).collect()
}

const KEPT_VERSIONS: usize = 4;
