//! Loading and changing hooks.

use std::time::Duration;

use rnshook_client::ops::{self, Done, HookDetail, HookInfo, HookSpec};
use rnshook_runtime::Name;
use rnshook_ticket::Scope;

use crate::Call;
use crate::failure::{Result, busy, failed, invalid, not_allowed, not_found};
use crate::hooks::{Record, Registry, Step, Swap, Version};
use crate::state::lock;

pub(super) fn show(call: &mut Call, input: ops::HookShow) -> Result<HookDetail> {
    let name = call.hook(&input.name)?;
    call.node.show_hook(&lock(&call.node.registry), &name, &call.caller)
}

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
        record
            .versions_in_use()
            .try_for_each(|version| call.require_role(&registry.policy, &version.role))?;
        Ok((Record { disabled: record.disabled || input.disabled, ..record }, None))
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
    start_from: impl Fn(&Call, &Registry) -> Result<(Record, Option<Version>)>,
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
        let (record, base) = start_from(call, registry)?;
        if !spec.shadow {
            settled(name, &record)?;
        }
        Ok((record, base))
    };
    // Compiling is slow, so it comes after a first judgement and holds up no other change. The
    // judgement that counts is made afterwards.
    let (policy, (_, first_base)) = {
        let registry = lock(&node.registry);
        (registry.policy.clone(), start(call, &registry)?)
    };
    let (module, origin) = node.fetch(spec, first_base.as_ref())?;
    call.describe(format_args!("module {:.16}{}", module.hash().to_string(), asked(spec)));
    call.plan(&policy, spec, (&module, &origin), first_base.as_ref())?;
    let compiled = node.compile(module)?;

    let mut registry = lock(&node.registry);
    let (mut record, base) = start(call, &registry)?;
    if spec.module.is_none() && base != first_base {
        return Err(busy("someone changed the hook meanwhile; look at it, and try again"));
    }
    let (version, terms) =
        call.plan(&registry.policy, spec, (&compiled.module, &origin), base.as_ref())?;
    let install =
        Swap::Install(Box::new((node.start(name, &compiled, &version, terms)?, compiled)));
    let says = format!(
        "{} module {:.8} as `{}`",
        if base.is_some() { "reloaded with" } else { "loaded" },
        version.module,
        version.role
    );
    let step = if spec.shadow {
        record.shadow = Some(version);
        Step { shadow: install, ..Step::new(name, record, format!("shadow {says}")) }
    } else {
        advance(call, &mut record, version, spec.confirm_within)?;
        Step { live: install, ..Step::new(name, record, says) }
    };
    finish(call, &mut registry, step, spec.shadow)
}

/// What a spec gives besides the module, for the audit log. A parameter's value may be a secret.
fn asked(spec: &HookSpec) -> String {
    let parts = (spec.shadow.then(|| "as a shadow".to_owned()).into_iter())
        .chain(spec.role.iter().map(|role| format!("role={role}")))
        .chain(spec.priority.map(|priority| format!("priority={priority}")))
        .chain(spec.limits.iter().map(|(name, value)| format!("{name}={value}")))
        .chain(spec.points.iter().map(|point| format!("at {point}")))
        .chain(spec.params.keys().chain(&spec.unset).cloned());
    parts.map(|part| format!(", {part}")).collect()
}

pub(super) fn unload(call: &mut Call, input: ops::HookUnload) -> Result<Done> {
    let (name, node) = (call.hook(&input.name)?, call.node.clone());
    let mut registry = lock(&node.registry);
    let record = owned(call, &registry, &name)?;
    if !input.shadow || record.live.is_none() {
        call.require(Scope::Load)?;
    }
    let step = if input.shadow {
        record.shadow.as_ref().ok_or_else(|| not_found(format!("`{name}` has no shadow")))?;
        call.describe("the shadow");
        Step {
            shadow: Swap::Remove,
            ..Step::new(&name, Record { shadow: None, ..record }, "shadow unloaded")
        }
    } else {
        Step::unload(&name, &record, "unloaded")
    };
    registry.apply(call, vec![step]).map(|()| Done::default())
}

pub(super) fn switch(call: &mut Call, name: &str, enabled: bool) -> Result<HookInfo> {
    let (name, node) = (call.hook(name)?, call.node.clone());
    let mut registry = lock(&node.registry);
    let record = Record { disabled: !enabled, ..owned(call, &registry, &name)? };
    let version = live(&name, &record)?;
    let retry = enabled && !registry.is_running(name.as_str(), false);
    let live = if retry {
        Swap::Install(Box::new(node.revive(&registry.policy, &name, version)?))
    } else {
        Swap::Keep
    };
    let step = Step {
        live,
        switch: true,
        ..Step::new(&name, record, if enabled { "enabled" } else { "disabled" })
    };
    finish(call, &mut registry, step, false)
}

pub(super) fn set(call: &mut Call, input: ops::HookSet) -> Result<HookInfo> {
    let (name, node) = (call.hook(&input.name)?, call.node.clone());
    let keys = input.params.keys().chain(&input.unset).cloned();
    let changed = keys
        .chain(input.priority.map(|priority| format!("priority={priority}")))
        .collect::<Vec<_>>()
        .join(", ");
    if changed.is_empty() {
        return Err(invalid("give a parameter or a priority to set"));
    }
    call.describe(&changed);
    let mut registry = lock(&node.registry);
    let mut record = owned(call, &registry, &name)?;
    let mut version = live(&name, &record)?.clone();
    version.change_params(&input.params, &input.unset)?;
    version.priority = input.priority.unwrap_or(version.priority);
    let restart = !input.params.is_empty() || !input.unset.is_empty();
    let live = if restart {
        Swap::Install(Box::new(node.revive(&registry.policy, &name, &version)?))
    } else {
        Swap::Keep
    };
    record.advance(version);
    let step = Step { live, ..Step::new(&name, record, format!("set {}", call.entry.detail)) };
    finish(call, &mut registry, step, false)
}

pub(super) fn promote(call: &mut Call, input: ops::HookPromote) -> Result<HookInfo> {
    let (name, node) = (call.hook(&input.name)?, call.node.clone());
    let mut registry = lock(&node.registry);
    let mut record = owned(call, &registry, &name)?;
    settled(&name, &record)?;
    let version = record
        .shadow
        .take()
        .ok_or_else(|| not_found(format!("`{name}` has no shadow; load one with `--shadow`")))?;
    call.require(if record.live.is_some() { Scope::Reload } else { Scope::Load })?;
    call.check_replacement(&registry.policy, record.live.as_ref(), &version)?;
    call.describe(format_args!("module {:.16}", version.module));
    let live = Swap::Install(Box::new(node.revive(&registry.policy, &name, &version)?));
    advance(call, &mut record, version, input.confirm_within)?;
    finish(
        call,
        &mut registry,
        Step { live, shadow: Swap::Remove, ..Step::new(&name, record, "shadow promoted") },
        false,
    )
}

pub(super) fn rollback(call: &mut Call, input: ops::HookRollback) -> Result<HookInfo> {
    let (name, node) = (call.hook(&input.name)?, call.node.clone());
    let mut registry = lock(&node.registry);
    let record = owned(call, &registry, &name)?;
    let target = record.previous.first().ok_or_else(|| {
        not_found(format!("`{name}` has no previous version; `hook unload` removes it"))
    })?;
    call.check_replacement(&registry.policy, Some(live(&name, &record)?), target)?;
    call.describe(format_args!("to module {:.16}", target.module));
    let step = Step::undo(&node, &registry, &name, &record, "rolled back");
    if let Swap::Fail(reason) = &step.live {
        return Err(failed(format!(
            "the previous version does not start, so nothing was changed: {reason}"
        )));
    }
    finish(call, &mut registry, step, false)
}

pub(super) fn confirm(call: &mut Call, input: ops::HookConfirm) -> Result<HookInfo> {
    let (name, node) = (call.hook(&input.name)?, call.node.clone());
    let mut registry = lock(&node.registry);
    let record = owned(call, &registry, &name)?;
    if record.undo_at.is_none_or(|at| Duration::from_millis(at) <= node.clock.precise()) {
        return Err(not_found(format!(
            "`{name}` has no change waiting to be confirmed; it may have been undone, see `hook show`"
        )));
    }
    // To confirm a change is to make it.
    call.require(if record.previous.is_empty() { Scope::Load } else { Scope::Reload })?;
    call.check_replacement(&registry.policy, record.previous.first(), live(&name, &record)?)?;
    finish(
        call,
        &mut registry,
        Step::new(&name, Record { undo_at: None, ..record }, "confirmed"),
        false,
    )
}

/// The record of a hook that the caller's role lets it change.
pub(super) fn owned(call: &Call, registry: &Registry, name: &Name) -> Result<Record> {
    let record = registry.find(name, &call.caller)?;
    record
        .versions_in_use()
        .try_for_each(|version| call.require_role(&registry.policy, &version.role))?;
    Ok(record.clone())
}

fn live<'a>(name: &Name, record: &'a Record) -> Result<&'a Version> {
    record.live.as_ref().ok_or_else(|| {
        not_found(format!("`{name}` is only a shadow; promote it, or reload it with `--shadow`"))
    })
}

fn settled(name: &Name, record: &Record) -> Result<()> {
    match record.undo_at {
        Some(_) => Err(invalid(format!(
            "`{name}` has an unconfirmed change; `hook confirm` it or `hook rollback` first"
        ))),
        None => Ok(()),
    }
}

fn advance(
    call: &Call,
    record: &mut Record,
    version: Version,
    confirm_within: Option<u64>,
) -> Result<()> {
    let old = record.live.clone();
    record.advance(version);
    let Some(seconds) = confirm_within else { return Ok(()) };
    if !(1..=7 * 24 * 60 * 60).contains(&seconds) {
        return Err(invalid("the time to confirm is from 1 second to 7 days"));
    }
    // The undo goes to the first of `previous`, even where the reload changed nothing.
    match old {
        Some(old) if record.previous.first() != Some(&old) => record.remember(old),
        Some(_) => {}
        None => record.previous.clear(),
    }
    record.undo_at =
        Some((call.node.clock.precise() + Duration::from_secs(seconds)).as_millis() as u64);
    Ok(())
}

fn finish(call: &mut Call, registry: &mut Registry, step: Step, shadow: bool) -> Result<HookInfo> {
    let name = step.name.clone();
    registry.apply(call, vec![step])?;
    let detail = call.node.show_hook(registry, &name, &call.caller)?;
    let mut info =
        detail.candidate.filter(|_| shadow).map_or(detail.info, |candidate| candidate.info);
    if !call.allows(Scope::Read) {
        // What a hook has counted is for `read` to see.
        let HookInfo {
            name,
            shadow,
            points,
            priority,
            role,
            enabled,
            status,
            module,
            confirm_within,
            ..
        } = info;
        info = make!(HookInfo {
            name,
            shadow,
            points,
            priority,
            role,
            enabled,
            status,
            module,
            confirm_within
        });
    }
    Ok(info)
}
