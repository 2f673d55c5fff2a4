//! Carrying a change out: first to disk, then, in one job, to the driver.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use rnshook_runtime::{Hook, Name, Runtime};

use super::{Compiled, Pin, RECORDS, Record, Registry};
use crate::Call;
use crate::control::Node;
use crate::failure::{Result, busy};
use crate::state::{Batch, lock};

/// What happens under one name.
pub(crate) struct Step {
    pub(crate) name: Name,
    pub(crate) record: Record,
    pub(crate) live: Swap,
    pub(crate) shadow: Swap,
    /// Whether to switch the live hook on or off as its record says, even if that has not changed.
    pub(crate) switch: bool,
    /// For the hooks' log.
    pub(crate) says: String,
}

pub(crate) enum Swap {
    Keep,
    Install(Box<(Hook, Compiled)>),
    Remove,
    /// It stays on record, and does not run.
    Fail(String),
}

impl Swap {
    /// For what the node starts by itself, where there is nobody to return an error to.
    pub(crate) fn or_fail(started: Result<(Hook, Compiled)>) -> Self {
        started.map_or_else(
            |failure| Self::Fail(failure.message),
            |started| Self::Install(Box::new(started)),
        )
    }
}

impl Step {
    pub(crate) fn new(name: &Name, record: Record, says: impl Into<String>) -> Self {
        Self {
            name: name.clone(),
            record,
            live: Swap::Keep,
            shadow: Swap::Keep,
            switch: false,
            says: says.into(),
        }
    }

    pub(crate) fn unload(name: &Name, record: &Record, says: impl Into<String>) -> Self {
        Self { live: Swap::Remove, shadow: Swap::Remove, ..Self::new(name, record.emptied(), says) }
    }

    /// Returns to the version before, or to no live hook if there was none.
    pub(crate) fn undo(
        node: &Node,
        registry: &Registry,
        name: &Name,
        record: &Record,
        says: &str,
    ) -> Self {
        let mut record = Record { undo_at: None, ..record.clone() };
        record.live = (!record.previous.is_empty()).then(|| record.previous.remove(0));
        record.disabled &= record.live.is_some();
        let live = record.live.as_ref().map_or(Swap::Remove, |version| {
            Swap::or_fail(node.revive(&registry.policy, name, version))
        });
        Self { live, ..Self::new(name, record, says) }
    }
}

impl Registry {
    /// Writes the steps with the call's audit entry, and then has the driver take them.
    pub(crate) fn apply(&mut self, call: &mut Call, mut steps: Vec<Step>) -> Result<()> {
        let (node, mut batch) = (call.node.clone(), Batch::default());
        let written =
            self.stage(&node, &mut steps, &mut batch).and_then(|()| call.commit(&mut batch));
        if written.is_err() {
            self.remove_unused_modules(&node);
        }
        written.and_then(|()| self.enact(call, steps))
    }

    /// As `apply`, but a disk that cannot be written does not hold the node's own change up.
    pub(super) fn apply_anyway(&mut self, call: &mut Call, mut steps: Vec<Step>) {
        let (node, mut batch) = (call.node.clone(), Batch::default());
        let written =
            self.stage(&node, &mut steps, &mut batch).and_then(|()| call.commit(&mut batch));
        if let Err(failure) = written.and(self.enact(call, steps)) {
            tracing::warn!("{failure}");
        }
    }

    pub(crate) fn stage(&self, node: &Node, steps: &mut [Step], batch: &mut Batch) -> Result<()> {
        let is_new = |step: &&Step| {
            step.record.is_loaded()
                && !self.records.get(step.name.as_str()).is_some_and(Record::is_loaded)
        };
        let added = steps.iter().filter(is_new).count();
        if added > 0 && self.loaded().count() + added > Self::MAX_HOOKS {
            return Err(busy("a node may have 100 hooks; unload one first"));
        }
        for step in steps {
            for (swap, shadow) in [(&mut step.live, false), (&mut step.shadow, true)] {
                let Swap::Install(started) = swap else { continue };
                if shadow || !self.is_running(step.name.as_str(), false) {
                    Pin::restore(node, &mut started.0)?;
                }
                node.modules.write(&started.1.module, &started.1.code)?;
            }
            let key = format!("{RECORDS}{}", step.name);
            if !step.record.is_loaded() {
                batch.delete_below(Pin::prefix(step.name.as_str()));
            }
            match step.record.is_loaded() || step.record.configured.is_some() {
                true => batch.put(key, &step.record),
                false => batch.delete(key),
            };
        }
        Ok(())
    }

    pub(crate) fn enact(&mut self, call: &Call, steps: Vec<Step>) -> Result<()> {
        let (node, before) = (&call.node, self.points());
        let (mut work, mut said) = (Vec::new(), Vec::new());
        for Step { name, record, live, shadow, switch, says } in steps {
            let [live, shadow] = [(live, false), (shadow, true)]
                .map(|(swap, shadow)| self.note(&name, swap, shadow));
            let (priority, enabled) =
                (record.live.as_ref().map(|version| version.priority), !record.disabled);
            said.push((name.clone(), says));
            match record.is_loaded() || record.configured.is_some() {
                true => self.records.insert(name.to_string(), record),
                false => self.records.remove(name.as_str()),
            };
            work.push(move |runtime: &mut Runtime| {
                let old_live = live.and_then(|hook| match hook {
                    Some(hook) => runtime.install(hook.with_enabled(enabled)),
                    None => runtime.remove(name.as_str()),
                });
                let old_shadow = shadow.and_then(|hook| match hook {
                    Some(hook) => runtime.install_shadow(hook),
                    None => runtime.remove_shadow(name.as_str()),
                });
                if let Some(priority) = priority {
                    runtime.set_priority(name.as_str(), priority);
                }
                if switch {
                    runtime.set_enabled(name.as_str(), enabled);
                }
                [old_live, old_shadow]
            });
        }
        let after = self.points();
        node.driver.attach(&Vec::from_iter(&before | &after));
        // The old hooks come back here to be freed.
        let old = node.on_driver(move |runtime, _| {
            work.into_iter().map(|step| step(runtime)).collect::<Vec<_>>()
        });
        node.driver.attach(&Vec::from_iter(after));
        self.remove_unused_modules(node);
        for (name, says) in said.into_iter().filter(|(_, says)| !says.is_empty()) {
            let by = if call.entry.by == "node" {
                String::new()
            } else {
                format!(", by {:.8}", call.entry.by)
            };
            node.journal.lifecycle(name.as_str(), says + &by);
        }
        node.chores.notify_one();
        old.map(drop)
    }

    /// Notes what will run. Returns the hook to install, `Some(None)` to remove, `None` to keep.
    fn note(&mut self, name: &Name, swap: Swap, shadow: bool) -> Option<Option<Hook>> {
        let key = (name.to_string(), shadow);
        match swap {
            Swap::Keep => return None,
            Swap::Install(started) => {
                self.running.insert(key, Ok(started.0.terms().points().into()));
                return Some(Some(started.0));
            }
            Swap::Remove => self.running.remove(&key),
            Swap::Fail(reason) => {
                tracing::error!("the hook `{name}` is not running: {reason}");
                self.running.insert(key, Err(reason))
            }
        };
        Some(None)
    }

    fn remove_unused_modules(&self, node: &Node) {
        let used: BTreeSet<_> = self
            .records
            .values()
            .flat_map(Record::versions)
            .map(|version| version.module.as_str())
            .collect();
        node.modules.keep_only(&used);
    }
}

impl Node {
    /// Undoes each change whose time to be confirmed is over. Returns the time until the next.
    pub(crate) fn undo_overdue(self: &Arc<Self>) -> Option<Duration> {
        let mut registry = lock(&self.registry);
        let left = |record: &Record| {
            Some(Duration::from_millis(record.undo_at?).saturating_sub(self.clock.precise()))
        };
        let overdue =
            registry.records.iter().filter(|(_, record)| left(record) == Some(Duration::ZERO));
        for (name, record) in overdue
            .filter_map(|(name, record)| Some((name.parse().ok()?, record.clone())))
            .collect::<Vec<(Name, _)>>()
        {
            let mut call = Call::by_node(self, "/hook/rollback");
            call.entry.hook = Some(name.to_string());
            call.describe("the change was not confirmed in time");
            let step = Step::undo(
                self,
                &registry,
                &name,
                &record,
                "the change was undone, since it was not confirmed in time",
            );
            registry.apply_anyway(&mut call, vec![step]);
        }
        registry.records.values().filter_map(left).min()
    }
}
