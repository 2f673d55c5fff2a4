//! Carrying a change out: first to disk, then, in one job, to the driver.

use std::collections::{BTreeMap, BTreeSet};

use rnshook_runtime::{Hook, Name, Runtime};

use super::Started;
use super::pins::Entry;
use crate::Call;
use crate::caller::Caller;
use crate::failure::{Result, busy, no_room};
use crate::node_state::NodeState;
use crate::registry::{Cost, Pin, RECORDS, Registry, State, StoredHook, Version};
use crate::state::Batch;

/// The change to one hook and its shadow.
pub(crate) struct Step {
    pub(crate) name: Name,
    pub(crate) record: StoredHook,
    pub(crate) live: Swap,
    pub(crate) shadow: Swap,
    /// Whether to switch the live hook on or off as its record says, even if that has not changed.
    pub(crate) switch: bool,
    /// Whether the live hook's successor starts without the entries that the hook itself made.
    pub(crate) forgets: bool,
    /// An operator's entries to set or remove, by their keys in the store.
    pub(crate) pins: BTreeMap<String, Option<Pin>>,
    /// The line for the hooks' log, or empty for none.
    pub(crate) says: String,
}

pub(crate) enum Swap {
    Keep,
    Install(Box<Started>),
    Remove,
    /// The version stays stored but does not run, for this reason.
    Fail(String),
    /// The version stays stored but does not run, because of safe mode.
    Hold,
}

impl Swap {
    pub(crate) fn install(started: Started) -> Self {
        Self::Install(Box::new(started))
    }

    /// Starts a stored version for the node itself. There is no caller to return an error to, so a
    /// failure becomes [`Self::Fail`].
    pub(super) fn revive(
        node: &NodeState,
        policy: &rnshook_runtime::Policy,
        name: &Name,
        (record, version): (&StoredHook, &Version),
    ) -> Self {
        let is_owners = record.protected || version.loaded.is_by_config();
        if node.safe_mode.is_some() && !is_owners {
            return Self::Hold;
        }
        let assured = if is_owners { u64::MAX } else { version.bytes_owed() };
        let started = node.revive(policy, name, version, assured);
        started.map_or_else(|unstarted| Self::Fail(unstarted.failure.message), Self::install)
    }
}

impl Step {
    pub(crate) fn new(name: &Name, record: StoredHook, says: impl Into<String>) -> Self {
        Self {
            name: name.clone(),
            record,
            live: Swap::Keep,
            shadow: Swap::Keep,
            switch: false,
            forgets: false,
            pins: BTreeMap::new(),
            says: says.into(),
        }
    }

    pub(crate) fn unload(name: &Name, record: &StoredHook, says: impl Into<String>) -> Self {
        Self { live: Swap::Remove, shadow: Swap::Remove, ..Self::new(name, record.emptied(), says) }
    }

    fn started(&self) -> impl Iterator<Item = &Started> {
        [&self.live, &self.shadow].into_iter().filter_map(|swap| match swap {
            Swap::Install(started) => Some(&**started),
            _ => None,
        })
    }

    /// Has the step start the record's live version, or remove the live hook if there is none.
    pub(super) fn revived(mut self, node: &NodeState, registry: &Registry) -> Self {
        let Self { name, record, .. } = &self;
        let revive = |version| Swap::revive(node, &registry.policy, name, (record, version));
        self.live = record.live.as_ref().map_or(Swap::Remove, revive);
        self
    }
}

/// What the driver is to do with a live hook or a shadow.
enum Order {
    Keep,
    Install(Box<Hook>),
    Remove,
}

impl Registry {
    /// Writes the steps with the call's audit entry, and then has the driver take them.
    pub(crate) fn apply(&mut self, call: &mut Call, mut steps: Vec<Step>) -> Result<()> {
        let node = call.node.clone();
        let mut batch = Batch::default();
        let written =
            self.stage(call, &mut steps, &mut batch).and_then(|()| call.commit(&mut batch));
        if written.is_err() {
            self.remove_unused_modules(&node);
        }
        written.and_then(|()| self.enact(call, steps))
    }

    /// As `apply`, for the node's own changes, which take effect even if the write fails.
    pub(super) fn apply_anyway(&mut self, call: &mut Call, mut steps: Vec<Step>) {
        let mut batch = Batch::default();
        let written =
            self.stage(call, &mut steps, &mut batch).and_then(|()| call.commit(&mut batch));
        if let Err(failure) = written.and(self.enact(call, steps)) {
            tracing::warn!("{failure}");
        }
    }

    pub(crate) fn stage(&self, call: &Call, steps: &mut [Step], batch: &mut Batch) -> Result<()> {
        let node = &call.node;
        let is_by_node = matches!(call.caller, Caller::Node);
        let is_new = |step: &&Step| {
            step.record.is_loaded()
                && !self.records.get(step.name.as_str()).is_some_and(StoredHook::is_loaded)
        };
        let added = steps.iter().filter(is_new).count();
        if added > 0 && self.loaded().count() + added > Self::MAX_HOOKS {
            return Err(busy("a node may have 100 hooks; unload one first"));
        }
        for step in steps {
            let StoredHook { live, shadow, .. } = &mut step.record;
            let is_fresh = step.forgets || !self.is_running(step.name.as_str(), false);
            let swaps = [(&mut step.live, live, is_fresh), (&mut step.shadow, shadow, true)];
            for (swap, version, is_fresh) in swaps {
                let (Swap::Install(started), Some(version)) = (swap, version) else { continue };
                let Started { hook, cost, .. } = &mut **started;
                // When the node restarts a version, the stored size is kept. Otherwise
                // `bytes_owed`, which adds a margin, could rise with each restart.
                version.cost = match is_by_node && version.cost.bytes > 0 {
                    true => Cost { milliseconds: cost.milliseconds, ..version.cost },
                    false => *cost,
                };
                version.attached = hook.terms().points().iter().map(ToString::to_string).collect();
                if is_fresh {
                    Pin::restore(node, hook)?;
                }
            }
            if !(is_by_node || step.record.protected || step.forgets) {
                self.check_room(node, step)?;
            }
            for Started { compiled, .. } in step.started() {
                node.modules.write(&compiled.module, &compiled.code)?;
            }
            for (key, pin) in &step.pins {
                match pin {
                    Some(pin) => batch.put(key, pin),
                    None => batch.delete(key),
                };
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

    /// Checks that the step's files, and the memory reserved for going back to an earlier version,
    /// fit in the budget once the hooks that the step replaces are gone.
    fn check_room(&self, node: &NodeState, step: &Step) -> Result<()> {
        let room = &node.room;
        let kept = self.draft(&step.name).bytes_to_return();
        let files = step.started().map(|Started { compiled, .. }| {
            node.modules.bytes_to_add(&compiled.module, &compiled.code)
        });
        let more = (files.sum::<u64>() + step.record.bytes_to_return()).saturating_sub(kept);
        let replaced: u64 = [(&step.live, false), (&step.shadow, true)]
            .into_iter()
            .filter(|(swap, _)| !matches!(swap, Swap::Keep))
            .map(|(_, shadow)| self.bytes_of(&step.name, shadow))
            .sum();
        let started: u64 = step.started().map(|started| started.cost.bytes).sum();
        if more + started <= replaced || room.used() + more <= room.limit().saturating_add(replaced)
        {
            return Ok(());
        }
        room.claim().grow(more).map_err(no_room)
    }

    pub(crate) fn enact(&mut self, call: &Call, steps: Vec<Step>) -> Result<()> {
        let node = &call.node;
        let before = self.points();
        let mut work = Vec::new();
        let mut said = Vec::new();
        for Step { name, record, live, shadow, switch, forgets, pins, says } in steps {
            let [live, shadow] = [(live, false), (shadow, true)]
                .map(|(swap, shadow)| self.note(&name, swap, shadow));
            let priority = record.live.as_ref().map(|version| version.priority);
            let enabled = !record.disabled;
            said.push((name.clone(), says));
            match record.is_loaded() || record.configured.is_some() {
                true => self.records.insert(name.to_string(), record),
                false => self.records.remove(name.as_str()),
            };
            let post = self.post(name.as_str());
            let entries = pins.into_iter().filter_map(|(key, pin)| Entry::new(node, &key, pin));
            let entries: Vec<_> = entries.collect();
            work.push(move |runtime: &mut Runtime| {
                runtime.set_post(&name, post);
                let forgotten = forgets.then(|| runtime.remove(name.as_str())).flatten();
                let old_live = match live {
                    Order::Keep => None,
                    Order::Install(hook) => runtime.install(hook.with_enabled(enabled)),
                    Order::Remove => runtime.remove(name.as_str()),
                };
                let old_shadow = match shadow {
                    Order::Keep => None,
                    Order::Install(hook) => runtime.install_shadow(*hook),
                    Order::Remove => runtime.remove_shadow(name.as_str()),
                };
                if let Some(priority) = priority {
                    runtime.set_priority(name.as_str(), priority);
                }
                if switch {
                    runtime.set_enabled(name.as_str(), enabled);
                }
                for hook in runtime.hooks_mut(name.as_str()) {
                    entries.iter().for_each(|entry| entry.put_into(hook));
                }
                [forgotten, old_live, old_shadow]
            });
        }
        let after = self.points();
        node.driver.attach(&Vec::from_iter(&before | &after));
        // The replaced hooks are returned, so that the driver's thread need not free them.
        let old = node.on_driver(move |runtime, _| {
            work.into_iter().map(|step| step(runtime)).collect::<Vec<_>>()
        });
        node.driver.attach(&Vec::from_iter(after));
        self.remove_unused_modules(node);
        for (name, says) in said.into_iter().filter(|(_, says)| !says.is_empty()) {
            let by = match &call.caller {
                Caller::Node => String::new(),
                caller => format!(", by {:.8}", caller.to_string()),
            };
            node.journal.lifecycle(name.as_str(), says + &by);
        }
        if !matches!(call.caller, Caller::Node) {
            node.crashes.iter().for_each(crate::state::Crashes::start_anew);
        }
        node.chores.notify_one();
        old.map(drop)
    }

    /// Records the hook's new state, and returns what the driver is to do.
    fn note(&mut self, name: &Name, swap: Swap, shadow: bool) -> Order {
        let key = (name.to_string(), shadow);
        match swap {
            Swap::Keep => return Order::Keep,
            Swap::Install(started) => {
                self.states.insert(key, State::Running(started.hook.terms().points().into()));
                return Order::Install(started.hook.into());
            }
            Swap::Remove => self.states.remove(&key),
            Swap::Hold => self.states.insert(key, State::Held),
            Swap::Fail(reason) => {
                tracing::error!("the hook `{name}` is not running: {reason}");
                self.states.insert(key, State::Failed(reason))
            }
        };
        Order::Remove
    }

    pub(super) fn remove_unused_modules(&self, node: &NodeState) {
        let used: BTreeSet<_> = self
            .records
            .values()
            .flat_map(StoredHook::versions)
            .map(|version| version.module.as_str())
            .collect();
        node.modules.keep_only(&used, self.records.values().map(StoredHook::bytes_to_return).sum());
    }
}
