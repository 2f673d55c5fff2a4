//! Hooks that a config file asks for, beside those that callers loaded.
//!
//! What a caller does to a config's hook lasts until that hook's section or module changes. Then
//! the config's version replaces it.

use std::sync::Arc;

use rnshook_runtime::{Name, Policy};

use super::{Step, Swap};
use crate::Call;
use crate::failure::{Result, invalid};
use crate::node_state::NodeState;
use crate::registry::{ConfiguredHook, Registry, State, StoredHook, Version, distinct};
use crate::state::lock;

impl NodeState {
    pub(crate) fn reconfigure(
        self: &Arc<Self>,
        policy: Policy,
        hooks: &[ConfiguredHook],
    ) -> Result<()> {
        let mut registry = lock(&self.registry);
        let mut call = Call::by_node(self, CONFIG);
        let mut steps = dropped(&registry, hooks);
        let planned = |hook: &ConfiguredHook, may_stay| {
            let stays = |record: &StoredHook| may_stay && registry.can_stay(&hook.name, record);
            plan(&call, &policy, hook, registry.draft(&hook.name), stays)
                .map_err(|failure| invalid(format!("the hook `{}`: {failure}", hook.name)))
        };
        for hook in hooks {
            steps.extend(planned(hook, true)?);
        }
        if policy != registry.policy {
            for restart in restart_all(self, &registry, &policy) {
                if steps.iter().any(|step| step.name == restart.name) {
                    continue;
                }
                // If the stored version fails under the new policy, load the config's version
                // instead, as the node does when it starts.
                let section = hooks.iter().find(|hook| hook.name == restart.name);
                match section.filter(|_| matches!(restart.live, Swap::Fail(_))) {
                    Some(hook) => steps.extend(planned(hook, false)?),
                    None => steps.push(restart),
                }
            }
        }
        let names: Vec<_> = steps.iter().map(|step| step.name.as_str()).collect();
        call.describe(format_args!("the config was read again; changed: [{}]", names.join(", ")));
        registry.apply(&mut call, steps)?;
        registry.policy = policy;
        registry.sections = hooks.into();
        Ok(())
    }
}

impl Registry {
    /// Whether the hook runs or is about to, or was unloaded on purpose.
    fn can_stay(&self, name: &Name, record: &StoredHook) -> bool {
        let state = self.state(name.as_str(), false);
        record.live.is_none() || matches!(state, Some(State::Running(_) | State::Starting))
    }
}

/// What a section changes when the node starts, once the stored version has been tried.
pub(super) fn at_start(call: &Call, registry: &Registry, name: &Name) -> Option<Step> {
    let hook = registry.section(name.as_str())?;
    let record = registry.draft(name);
    let stays = |record: &StoredHook| registry.can_stay(name, record);
    plan(call, &registry.policy, hook, record.clone(), stays).unwrap_or_else(|failure| {
        // A hook that ran before goes on as it was; any other is listed as failed.
        if registry.is_running(name.as_str(), false) {
            tracing::error!(
                "the hook `{name}` keeps its stored version, as the config's does not load: {failure}"
            );
            return stand_in(call, registry, hook, record);
        }
        Some(Step { live: Swap::Fail(failure.message), ..Step::new(name, unloadable(hook, record), "") })
    })
}

/// For a section that does not load: if it now asks for protection or for dropping on failure,
/// applies that to the version which the config loaded earlier.
fn stand_in(
    call: &Call,
    registry: &Registry,
    hook: &ConfiguredHook,
    old: StoredHook,
) -> Option<Step> {
    let mut record = old.clone();
    let live = record.live.as_mut().filter(|live| live.loaded.is_by_config())?;
    live.drops_on_failure |= hook.drops_on_failure();
    record.protected |= hook.is_protected();
    let says = "guarded as its section asks";
    (record != old).then(|| Step::new(&hook.name, record, says).revived(&call.node, registry))
}

/// The config's own version, in place of whatever callers have made of the hook.
pub(super) fn afresh(
    node: &Arc<NodeState>,
    registry: &Registry,
    hook: &ConfiguredHook,
    record: StoredHook,
) -> Step {
    let planned =
        plan(&Call::by_node(node, CONFIG), &registry.policy, hook, record.clone(), |_| false);
    // Only the owner can have protected the hook, so the end of a ticket leaves it protected.
    let protected = record.protected || hook.is_protected();
    let reason = match planned {
        Ok(Some(step)) => {
            return Step { switch: true, record: StoredHook { protected, ..step.record }, ..step };
        }
        Ok(None) => String::new(),
        Err(failure) => failure.message,
    };
    let record = StoredHook { protected, shadow: None, undo_at: None, ..unloadable(hook, record) };
    Step { live: Swap::Fail(reason), shadow: Swap::Remove, ..Step::new(&hook.name, record, "") }
}

/// The record of a section that has not loaded.
pub(super) fn unloadable(hook: &ConfiguredHook, mut record: StoredHook) -> StoredHook {
    let live = record.live.get_or_insert_with(Version::default);
    live.drops_on_failure = hook.drops_on_failure();
    if live.attached.is_empty() {
        live.attached = distinct(&hook.best_spec().points);
    }
    let disabled = record.disabled || !hook.enabled;
    StoredHook {
        configured: Some(String::new()),
        protected: hook.is_protected(),
        disabled,
        ..record
    }
}

/// The step that loads a section. `None` if the section and its module have not changed since they
/// were last loaded, and `stays` accepts the record.
fn plan(
    call: &Call,
    policy: &Policy,
    hook: &ConfiguredHook,
    mut record: StoredHook,
    stays: impl Fn(&StoredHook) -> bool,
) -> Result<Option<Step>> {
    let spec = hook.spec.as_ref().map_err(invalid)?;
    let (module, origin) = call.node.fetch(spec, None)?;
    let section =
        serde_json::to_string(&(spec, hook.enabled, module.hash().to_string())).map_err(invalid)?;
    let configured = Some(blake3::hash(section.as_bytes()).to_string());
    if record.configured == configured && stays(&record) {
        return Ok(None);
    }
    let (version, terms) = call.plan(policy, spec, (&module, &origin), None)?;
    let compiled = call.node.compile(module, false)?;
    let started = call.node.start(&hook.name, compiled, (&version, terms), u64::MAX);
    let started = started.map_err(|unstarted| unstarted.failure)?;
    record = StoredHook {
        configured,
        disabled: !hook.enabled,
        protected: hook.is_protected(),
        undo_at: None,
        live: record.live.filter(|old| !old.module.is_empty()),
        ..record
    };
    record.advance(version);
    let step = Step {
        shadow: Swap::Remove,
        ..Step::new(&hook.name, StoredHook { shadow: None, ..record }, "loaded from the config")
    };
    Ok(Some(Step { live: Swap::install(started), ..step }))
}

/// Unloads the hooks whose sections are gone.
pub(super) fn dropped(registry: &Registry, hooks: &[ConfiguredHook]) -> Vec<Step> {
    let gone = |(name, record): &(&String, &StoredHook)| {
        record.configured.is_some() && !hooks.iter().any(|hook| hook.name.as_str() == *name)
    };
    let unload = |(name, _): (&String, &StoredHook)| {
        Some(Step::unload(
            &name.parse().ok()?,
            &StoredHook::default(),
            "unloaded, as the config no longer has it",
        ))
    };
    registry.records.iter().filter(gone).filter_map(unload).collect()
}

fn restart_all(node: &NodeState, registry: &Registry, policy: &Policy) -> Vec<Step> {
    let restart = |(name, record): (&String, &StoredHook)| {
        let name = name.parse().ok()?;
        let stored = |version: &&Version| !version.module.is_empty();
        let [live, shadow] = [&record.live, &record.shadow].map(|version| {
            version
                .as_ref()
                .filter(stored)
                .map_or(Swap::Keep, |version| Swap::revive(node, policy, &name, (record, version)))
        });
        Some(Step { live, shadow, ..Step::new(&name, record.clone(), "") })
    };
    registry.loaded().filter_map(restart).collect()
}

pub(super) const CONFIG: &str = "/config";
