//! Loading and reloading hooks.

use rnshook_client::ops::{self, HookInfo, HookSpec};
use rnshook_runtime::Name;

use super::hooks::{advance, finish, in_reach, live, owned, protect, settled};
use crate::Call;
use crate::failure::{Result, busy, invalid, not_allowed};
use crate::hooks::{Step, Swap};
use crate::registry::{Registry, StoredHook, Version};
use crate::state::lock;

pub(super) fn load(call: &mut Call, input: ops::HookLoad) -> Result<HookInfo> {
    let name = call.hook(&input.name)?;
    if input.disabled && input.spec.shadow {
        return Err(invalid("a shadow cannot be loaded switched off"));
    }
    put(call, &name, &input.spec, |call, registry| {
        let record = registry.draft(&name);
        if record.live.is_some() && !input.spec.shadow {
            return Err(invalid(format!(
                "a hook `{name}` is already loaded; use `hook reload`, or another `--name`"
            )));
        }
        in_reach(call, registry, &name, &record)?;
        Ok((StoredHook { disabled: record.disabled || input.disabled, ..record }, None))
    })
}

pub(super) fn reload(call: &mut Call, input: ops::HookReload) -> Result<HookInfo> {
    let name = call.hook(&input.name)?;
    put(call, &name, &input.spec, |call, registry| {
        let record = owned(call, registry, &name)?;
        let base = if input.spec.shadow {
            record.shadow.as_ref().or(record.live.as_ref())
        } else {
            Some(live(&name, &record)?)
        };
        Ok((record.clone(), base.cloned()))
    })
}

/// Loads or reloads. `start_from` gives the record to change and the version to build on.
fn put(
    call: &mut Call,
    name: &Name,
    spec: &HookSpec,
    start_from: impl Fn(&Call, &Registry) -> Result<(StoredHook, Option<Version>)>,
) -> Result<HookInfo> {
    let node = call.node.clone();
    if spec.path.is_some() && call.authority().is_some() {
        return Err(not_allowed("no ticket may name a file on the node"));
    }
    if spec.shadow && spec.confirm_within.is_some() {
        return Err(invalid(
            "a shadow has no effect to undo; give `--confirm-within` when you promote it",
        ));
    }
    let start = |call: &Call, registry: &Registry| {
        let (mut record, base) = start_from(call, registry)?;
        protect(call, &mut record, spec.protect, spec.confirm_within)?;
        if !spec.shadow {
            settled(name, &record)?;
        }
        Ok((record, base))
    };
    // Compiling and starting are slow, so they run without the registry's lock, and hooks can be
    // unloaded and read meanwhile. These first checks are therefore repeated afterwards.
    let (policy, (_, first_base)) = {
        let registry = lock(&node.registry);
        (registry.policy.clone(), start(call, &registry)?)
    };
    let (module, origin) = node.fetch(spec, first_base.as_ref())?;
    call.describe(format_args!("module {:.16}{}", module.hash().to_string(), asked(spec)));
    call.plan(&policy, spec, (&module, &origin), first_base.as_ref())?;
    let compiled = node.compile(module, true)?;

    let _turn = lock(&node.starting);
    let (policy, (record, base), assured) = {
        let registry = lock(&node.registry);
        (registry.policy.clone(), start(call, &registry)?, registry.bytes_of(name, spec.shadow))
    };
    let changed = || busy("someone changed the hook meanwhile; look at it, and try again");
    if spec.module.is_none() && !Version::is_same(base.as_ref(), first_base.as_ref()) {
        return Err(changed());
    }
    let (mut version, terms) =
        call.plan(&policy, spec, (&compiled.module, &origin), base.as_ref())?;
    version.lease.take_if(|_| record.protected);
    let assured = if record.protected { u64::MAX } else { assured };
    let started = node.start(name, compiled, (&version, terms), assured);
    let given: Vec<_> = spec.params.keys().chain(spec.secrets.keys()).collect();
    let install = Swap::install(call.judge_start(started, &version, &given)?);

    let mut registry = lock(&node.registry);
    let (mut record, last_base) = start(call, &registry)?;
    if !Version::is_same(last_base.as_ref(), base.as_ref()) || registry.policy != policy {
        return Err(changed());
    }
    let says = format!(
        "{} module {:.8} as `{}`",
        if base.is_some() { "reloaded with" } else { "loaded" },
        version.module,
        version.role
    );
    let step = if spec.shadow {
        record.shadow = Some(version);
        record.live.iter_mut().filter(|_| record.protected).for_each(|live| live.lease = None);
        Step { shadow: install, ..Step::new(name, record, format!("shadow {says}")) }
    } else {
        advance(call, &mut record, version, spec.confirm_within, false)?;
        Step { live: install, ..Step::new(name, record, says) }
    };
    finish(call, &mut registry, step, spec.shadow)
}

/// What a spec gives besides the module, for the audit log. Parameters are listed by name only,
/// since a value may be a secret.
fn asked(spec: &HookSpec) -> String {
    let parts = (spec.shadow.then(|| "as a shadow".to_owned()).into_iter())
        .chain(spec.role.iter().map(|role| format!("role={role}")))
        .chain(spec.priority.map(|priority| format!("priority={priority}")))
        .chain(spec.protect.map(|protect| format!("protect={protect}")))
        .chain(spec.on_failure.iter().map(|word| format!("on_failure={word}")))
        .chain(spec.lease.then(|| "as a lease".to_owned()))
        .chain(spec.limits.iter().map(|(name, value)| format!("{name}={value}")))
        .chain(spec.points.iter().map(|point| format!("at {point}")))
        .chain(spec.params.keys().chain(spec.secrets.keys()).chain(&spec.unset).cloned());
    parts.map(|part| format!(", {part}")).collect()
}
