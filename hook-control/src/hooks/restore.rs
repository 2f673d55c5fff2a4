//! Starting the stored hooks and the config's, without keeping the node's own start waiting long.

use std::io;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use rnshook_runtime::Name;

use super::configured::{self, CONFIG};
use super::{Step, Swap};
use crate::Call;
use crate::node_state::NodeState;
use crate::registry::{Registry, State, StoredHook};
use crate::state::lock;

impl NodeState {
    /// Returns when all have started, or after `patience`. The rest then start in the background.
    pub(crate) fn restore_hooks(self: &Arc<Self>, patience: Option<Duration>) -> io::Result<()> {
        let names = self.line_up();
        let node = self.clone();
        let (done, finished) = mpsc::channel::<()>();
        std::thread::Builder::new().name("rnshook-restore".into()).spawn(move || {
            for name in names.iter().take_while(|_| !*node.stopped.borrow()) {
                node.restore(name);
            }
            if node.room.used() > node.room.limit() {
                tracing::warn!("the hooks take more than `hook_memory`, so no more can be loaded");
            }
            drop((node, done));
        })?;
        if finished.recv_timeout(patience.unwrap_or(Duration::MAX))
            == Err(mpsc::RecvTimeoutError::Timeout)
        {
            tracing::warn!("some hooks are slow to start, so the node goes on without waiting");
        }
        Ok(())
    }

    /// Tells the runtime which hooks are protected or drop on failure, before any has started.
    /// Returns the order in which to start them: the protected ones, the config's, and then the
    /// rest, quickest first.
    fn line_up(self: &Arc<Self>) -> Vec<Name> {
        let mut registry = lock(&self.registry);
        let mut call = Call::by_node(self, CONFIG);
        for step in configured::dropped(&registry, &registry.sections) {
            call.entry.hook = Some(step.name.to_string());
            registry.apply_anyway(&mut call, vec![step]);
        }
        registry.remove_unused_modules(self);
        let mut turns = Vec::new();
        let mut posts = Vec::new();
        for (name, record) in registry.select(|_| true) {
            for (version, shadow) in [(&record.live, false), (&record.shadow, true)] {
                if version.as_ref().is_some_and(|version| !version.module.is_empty()) {
                    registry.states.insert((name.to_string(), shadow), State::Starting);
                }
            }
            let time: u64 = record.versions_in_use().map(|own| own.cost.milliseconds).sum();
            posts.push((name.clone(), registry.post(name.as_str())));
            turns.push((name, record.protected, time));
        }
        for section in registry.sections.clone().iter() {
            let is_new = |own: &StoredHook| !own.is_loaded() && own.configured.is_none();
            if registry.records.get(section.name.as_str()).is_none_or(is_new) {
                registry.states.insert((section.name.to_string(), false), State::Starting);
            }
            if !registry.records.get(section.name.as_str()).is_some_and(StoredHook::is_loaded) {
                turns.push((section.name.clone(), false, 0));
            }
            // A section that asks to drop on failure does so from the start, even if the stored
            // record is missing or does not ask for that yet.
            let is_unloaded =
                registry.records.get(section.name.as_str()).is_some_and(|own| !own.is_loaded());
            if section.drops_on_failure() && section.enabled && !is_unloaded {
                let record = configured::unloadable(section, registry.draft(&section.name));
                posts.push((section.name.clone(), record.post(record.disabled)));
            }
        }
        turns.sort_by_key(|(name, is_protected, time)| {
            let section = registry.section(name.as_str());
            let is_protected = *is_protected || section.is_some_and(|own| own.is_protected());
            (!is_protected, section.is_none(), *time)
        });
        let guarded = posts.iter().flat_map(|(_, post)| post).flat_map(|post| &post.drops_at);
        self.driver.attach(&guarded.copied().collect::<Vec<_>>());
        self.driver.submit(Box::new(|runtime, _| {
            posts.into_iter().for_each(|(name, post)| runtime.set_post(&name, post));
        }));
        turns.into_iter().map(|(name, ..)| name).collect()
    }

    /// Starts one hook. The slow part is done on a copy of the registry, so that callers can go on
    /// changing hooks.
    fn restore(self: &Arc<Self>, name: &Name) {
        if lock(&self.registry).records.get(name.as_str()).is_some_and(|own| self.has_overdue(own))
        {
            self.end_overdue();
        }
        for shadow in [false, true] {
            self.revive_stored(name, shadow);
        }
        let mut call = Call::by_node(self, CONFIG);
        call.entry.hook = Some(name.to_string());
        while let Some(before) = self.copy_if(|registry| registry.section(name.as_str()).is_some())
        {
            let step = configured::at_start(&call, &before, name);
            let mut registry = lock(&self.registry);
            if *self.stopped.borrow() || !Arc::ptr_eq(&registry.sections, &before.sections) {
                return;
            }
            if registry.records.get(name.as_str()) == before.records.get(name.as_str()) {
                match step {
                    Some(step) => registry.apply_anyway(&mut call, vec![step]),
                    None => registry.enact_unwritten(&call, name, |step| step),
                }
                return;
            }
        }
    }

    fn revive_stored(self: &Arc<Self>, name: &Name, shadow: bool) {
        let is_due = |own: &Registry| own.state(name.as_str(), shadow) == Some(&State::Starting);
        let registry = lock(&self.registry);
        let Some(record) = registry.records.get(name.as_str()).filter(|_| is_due(&registry)) else {
            return;
        };
        let record = record.clone();
        let policy = registry.policy.clone();
        drop(registry);
        let version = if shadow { &record.shadow } else { &record.live };
        let Some(version) = version else { return };
        let swap = Swap::revive(self, &policy, name, (&record, version));

        let mut registry = lock(&self.registry);
        if is_due(&registry) && !*self.stopped.borrow() {
            registry.enact_unwritten(&Call::by_node(self, CONFIG), name, |step| match shadow {
                true => Step { shadow: swap, ..step },
                false => Step { live: swap, ..step },
            });
        }
    }

    fn copy_if(&self, test: impl Fn(&Registry) -> bool) -> Option<Registry> {
        Some(lock(&self.registry))
            .filter(|registry| test(registry))
            .map(|registry| registry.clone())
    }
}

impl Registry {
    /// Carries out a step that leaves the record as it is, and so needs no commit.
    fn enact_unwritten(&mut self, call: &Call, name: &Name, fill: impl FnOnce(Step) -> Step) {
        let record = self.records.get(name.as_str()).cloned().unwrap_or_default();
        let mut steps = vec![fill(Step::new(name, record, ""))];
        let staged = self.stage(call, &mut steps, &mut Default::default());
        if let Err(failure) = staged.and(self.enact(call, steps)) {
            tracing::warn!("{failure}");
        }
    }
}
