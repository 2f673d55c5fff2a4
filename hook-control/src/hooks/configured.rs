//! Hooks that a config file asks for, beside those that callers loaded.
//!
//! What a caller does to a config's hook lasts until that hook's section or module changes. Then
//! the config has its way again.

use std::sync::Arc;

use rnshook_client::ops::HookSpec;
use rnshook_runtime::{Name, Policy};

use super::{Record, Registry, Step, Swap, Version};
use crate::Call;
use crate::control::Node;
use crate::failure::{Result, invalid};
use crate::state::lock;

/// A hook from a config file.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ConfiguredHook {
    /// Its name.
    pub name: Name,
    /// What to load, or what is wrong with its section.
    pub spec: std::result::Result<HookSpec, String>,
    /// Whether it is switched on.
    pub enabled: bool,
}

impl ConfiguredHook {
    /// A hook that is switched on.
    pub fn new(name: Name, spec: std::result::Result<HookSpec, String>) -> Self {
        Self { name, spec, enabled: true }
    }
}

impl Node {
    /// Starts what is stored, and then what the config adds or changes.
    pub(crate) fn restore_hooks(self: &Arc<Self>, hooks: &[ConfiguredHook]) {
        let (mut registry, mut call) = (lock(&self.registry), Call::by_node(self, CONFIG));
        let mut steps = restart_all(self, &registry, &registry.policy);
        let _ = registry
            .stage(self, &mut steps, &mut Default::default())
            .inspect_err(|failure| tracing::warn!("{failure}"));
        let _ = registry.enact(&call, steps).inspect_err(|failure| tracing::warn!("{failure}"));

        for hook in hooks {
            let step = plan(&call, &registry, &registry.policy, hook, true).unwrap_or_else(|failure| {
                let mut record = registry.draft(&hook.name);
                // A hook that ran before goes on as it was; any other is listed as failed.
                if registry.is_running(hook.name.as_str(), false) {
                    tracing::error!("the hook `{}` keeps its stored version, as the config's does not load: {failure}", hook.name);
                    return None;
                }
                record.live.get_or_insert_with(Version::default);
                record.configured = Some(String::new());
                Some(Step { live: Swap::Fail(failure.message), ..Step::new(&hook.name, record, "") })
            });
            if let Some(step) = step {
                call.entry.hook = Some(hook.name.to_string());
                registry.apply_anyway(&mut call, vec![step]);
            }
        }
        for step in dropped(&registry, hooks) {
            call.entry.hook = Some(step.name.to_string());
            registry.apply_anyway(&mut call, vec![step]);
        }
        drop(registry);
        self.undo_overdue();
    }

    pub(crate) fn reconfigure(
        self: &Arc<Self>,
        policy: Policy,
        hooks: &[ConfiguredHook],
    ) -> Result<()> {
        let (mut registry, mut call) = (lock(&self.registry), Call::by_node(self, CONFIG));
        let mut steps = dropped(&registry, hooks);
        let planned = |hook: &ConfiguredHook, may_stay| {
            plan(&call, &registry, &policy, hook, may_stay)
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
                // As at a start, the config's own version stands in for one that is now forbidden.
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
        Ok(())
    }
}

/// `None` if the hook is as the config last had it, and may stay so.
fn plan(
    call: &Call,
    registry: &Registry,
    policy: &Policy,
    hook: &ConfiguredHook,
    may_stay: bool,
) -> Result<Option<Step>> {
    let spec = hook.spec.as_ref().map_err(invalid)?;
    let (module, origin) = call.node.fetch(spec, None)?;
    let section =
        serde_json::to_string(&(spec, hook.enabled, module.hash().to_string())).map_err(invalid)?;
    let configured = Some(blake3::hash(section.as_bytes()).to_string());
    let mut record = registry.draft(&hook.name);
    if may_stay
        && record.configured == configured
        && (record.live.is_none() || registry.is_running(hook.name.as_str(), false))
    {
        return Ok(None);
    }
    let (version, terms) = call.plan(policy, spec, (&module, &origin), None)?;
    let compiled = call.node.compile(module)?;
    let started = call.node.start(&hook.name, &compiled, &version, terms)?;
    record = Record {
        configured,
        disabled: !hook.enabled,
        undo_at: None,
        live: record.live.filter(|old| !old.module.is_empty()),
        ..record
    };
    record.advance(version);
    let step = Step {
        shadow: Swap::Remove,
        ..Step::new(&hook.name, Record { shadow: None, ..record }, "loaded from the config")
    };
    Ok(Some(Step { live: Swap::Install(Box::new((started, compiled))), ..step }))
}

/// Unloads the hooks whose sections are gone.
fn dropped(registry: &Registry, hooks: &[ConfiguredHook]) -> Vec<Step> {
    let gone = |(name, record): &(&String, &Record)| {
        record.configured.is_some() && !hooks.iter().any(|hook| hook.name.as_str() == *name)
    };
    let unload = |(name, _): (&String, &Record)| {
        Some(Step::unload(
            &name.parse().ok()?,
            &Record::default(),
            "unloaded, as the config no longer has it",
        ))
    };
    registry.records.iter().filter(gone).filter_map(unload).collect()
}

fn restart_all(node: &Node, registry: &Registry, policy: &Policy) -> Vec<Step> {
    let restart = |(name, record): (&String, &Record)| {
        let name = name.parse().ok()?;
        let stored = |version: &&Version| !version.module.is_empty();
        let [live, shadow] = [&record.live, &record.shadow].map(|version| {
            version
                .as_ref()
                .filter(stored)
                .map_or(Swap::Keep, |version| Swap::or_fail(node.revive(policy, &name, version)))
        });
        Some(Step { live, shadow, ..Step::new(&name, record.clone(), "") })
    };
    registry.loaded().filter_map(restart).collect()
}

const CONFIG: &str = "/config";
