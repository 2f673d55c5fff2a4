//! Changing hooks that are loaded.

use rnshook_client::ops::{self, Done, HookDetail, HookInfo};
use rnshook_client::protocol::Failure;
use rnshook_runtime::Name;
use rnshook_ticket::{Authority, Scope};

use crate::Call;
use crate::failure::{Result, busy, failed, invalid, not_allowed, not_found};
use crate::hooks::{Step, Swap};
use crate::registry::{Registry, StoredHook, Version};
use crate::state::lock;

pub(super) fn show(call: &mut Call, input: ops::HookShow) -> Result<HookDetail> {
    let name = call.hook(&input.name)?;
    call.node.show_hook(&lock(&call.node.registry), &name, &call.caller)
}

pub(super) fn unload(call: &mut Call, input: ops::HookUnload) -> Result<Done> {
    let name = call.hook(&input.name)?;
    let node = call.node.clone();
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
            ..Step::new(&name, StoredHook { shadow: None, ..record }, "shadow unloaded")
        }
    } else {
        Step::unload(&name, &record, "unloaded")
    };
    registry.apply(call, vec![step]).map(|()| Done::default())
}

pub(super) fn switch(call: &mut Call, name: &str, enabled: bool) -> Result<HookInfo> {
    let name = call.hook(name)?;
    change(call, &[], |call, registry| {
        let record = StoredHook { disabled: !enabled, ..owned(call, registry, &name)? };
        live(&name, &record)?;
        let step = Step::new(&name, record, if enabled { "enabled" } else { "disabled" });
        Ok((Step { switch: true, ..step }, enabled && !registry.is_running(name.as_str(), false)))
    })
}

pub(super) fn set(call: &mut Call, input: ops::HookSet) -> Result<HookInfo> {
    let name = call.hook(&input.name)?;
    let given: Vec<_> = input.params.keys().chain(input.secrets.keys()).collect();
    let changed = (given.iter().copied().chain(&input.unset).cloned())
        .chain(input.priority.map(|priority| format!("priority={priority}")))
        .chain(input.protect.map(|protect| format!("protect={protect}")))
        .chain(input.on_failure.iter().map(|word| format!("on_failure={word}")));
    let changed = changed.collect::<Vec<_>>().join(", ");
    if changed.is_empty() {
        return Err(invalid("give a parameter or a priority to set"));
    }
    call.describe(&changed);
    change(call, &given, |call, registry| {
        let mut record = owned(call, registry, &name)?;
        if input.confirm_within.is_some() {
            settled(&name, &record)?;
        }
        protect(call, &mut record, input.protect, input.confirm_within)?;
        let old = live(&name, &record)?;
        let mut version = old.clone();
        version.change_params(&input.params, &input.secrets, &input.unset)?;
        version.priority = input.priority.unwrap_or(version.priority);
        version.set_on_failure(input.on_failure.as_deref())?;
        call.check_replacement(&registry.policy, Some(old), &version)?;
        let restarts = !given.is_empty()
            || !input.unset.is_empty()
            || (version.drops_on_failure && !old.drops_on_failure);
        advance(call, &mut record, version, input.confirm_within, true)?;
        Ok((Step::new(&name, record, format!("set {}", call.entry.detail)), restarts))
    })
}

pub(super) fn promote(call: &mut Call, input: ops::HookPromote) -> Result<HookInfo> {
    let name = call.hook(&input.name)?;
    change(call, &[], |call, registry| {
        let mut record = owned(call, registry, &name)?;
        settled(&name, &record)?;
        protect(call, &mut record, None, input.confirm_within)?;
        let lacking = || not_found(format!("`{name}` has no shadow; load one with `--shadow`"));
        let mut version = record.shadow.take().ok_or_else(lacking)?;
        call.require(if record.live.is_some() { Scope::Reload } else { Scope::Load })?;
        call.check_replacement(&registry.policy, record.live.as_ref(), &version)?;
        if call.authority().is_some_and(Authority::leases_only) {
            version.lease = Some(call.lease()?);
        }
        call.describe(format_args!("module {:.16}", version.module));
        advance(call, &mut record, version, input.confirm_within, false)?;
        Ok((Step { shadow: Swap::Remove, ..Step::new(&name, record, "shadow promoted") }, true))
    })
}

pub(super) fn rollback(call: &mut Call, input: ops::HookRollback) -> Result<HookInfo> {
    let name = call.hook(&input.name)?;
    let decide = |call: &mut Call, registry: &Registry| {
        let record = owned(call, registry, &name)?;
        let target = record.previous.first().ok_or_else(|| {
            not_found(format!("`{name}` has no previous version; `hook unload` removes it"))
        })?;
        call.check_replacement(&registry.policy, Some(live(&name, &record)?), target)?;
        call.describe(format_args!("to module {:.16}", target.module));
        Ok((Step::new(&name, record.undone(), "rolled back"), true))
    };
    change_or(call, &[], decide, |reason| {
        failed(format!("the previous version does not start, so nothing was changed: {reason}"))
    })
}

pub(super) fn confirm(call: &mut Call, input: ops::HookConfirm) -> Result<HookInfo> {
    let name = call.hook(&input.name)?;
    change(call, &[], |call, registry| {
        let mut record = owned(call, registry, &name)?;
        let waits = |at: Option<u64>| at.is_some() && !call.node.has_passed(at);
        let of_maps = waits(record.map_undo.as_ref().map(|undo| undo.at));
        if !of_maps && !waits(record.undo_at) {
            return Err(not_found(format!(
                "`{name}` has no change waiting to be confirmed; it may have been undone, see `hook show`"
            )));
        }
        // Confirming a change takes the same scope as making it.
        if of_maps && (call.allows(Scope::Configure) || !waits(record.undo_at)) {
            call.require(Scope::Configure)?;
            record.map_undo = None;
        }
        if waits(record.undo_at) {
            call.require(match record.previous.first() {
                None => Scope::Load,
                Some(_) if record.undoes_settings => Scope::Configure,
                Some(_) => Scope::Reload,
            })?;
            call.check_replacement(
                &registry.policy,
                record.previous.first(),
                live(&name, &record)?,
            )?;
            record.undo_at = None;
        }
        Ok((Step::new(&name, record, "confirmed"), false))
    })
}

/// Applies the step that `decide` returns. If `decide` also returns `true`, the step's live version
/// is started first. `given` names the parameters that the caller has sent.
fn change(
    call: &mut Call,
    given: &[&String],
    decide: impl Fn(&mut Call, &Registry) -> Result<(Step, bool)>,
) -> Result<HookInfo> {
    change_or(call, given, decide, |failure| failure)
}

/// As [`change`], and `explain` rewords the failure if the hook does not start.
fn change_or(
    call: &mut Call,
    given: &[&String],
    decide: impl Fn(&mut Call, &Registry) -> Result<(Step, bool)>,
    explain: impl Fn(Failure) -> Failure,
) -> Result<HookInfo> {
    let node = call.node.clone();
    let mut registry = lock(&node.registry);
    if let (step, false) = decide(call, &registry)? {
        return finish(call, &mut registry, step, false);
    }
    drop(registry);

    // A start-up may be slow, so it runs without the registry's lock, and hooks can be unloaded and
    // read meanwhile.
    let _turn = lock(&node.starting);
    let registry = lock(&node.registry);
    let (Step { name, record, shadow, .. }, _) = decide(call, &registry)?;
    let of_shadow = if matches!(shadow, Swap::Remove) { registry.bytes_of(&name, true) } else { 0 };
    let kept = registry.draft(&name).bytes_to_return().saturating_sub(record.bytes_to_return());
    let assured = registry.bytes_of(&name, false) + of_shadow + kept;
    let assured = if record.protected { u64::MAX } else { assured };
    let policy = registry.policy.clone();
    let version = live(&name, &record)?;
    drop(registry);
    let started = node.revive(&policy, &name, version, assured);
    let started = call.judge_start(started, version, given).map_err(explain)?;

    let mut registry = lock(&node.registry);
    let (step, _) = decide(call, &registry)?;
    if !Version::is_same(step.record.live.as_ref(), Some(version)) || registry.policy != policy {
        return Err(busy("someone changed the hook meanwhile; look at it, and try again"));
    }
    finish(call, &mut registry, Step { live: Swap::install(started), ..step }, false)
}

/// The record of a hook that the caller may change.
pub(super) fn owned(call: &Call, registry: &Registry, name: &Name) -> Result<StoredHook> {
    let record = registry.find(name, &call.caller)?;
    in_reach(call, registry, name, record).map(|()| record.clone())
}

pub(super) fn in_reach(
    call: &Call,
    registry: &Registry,
    name: &Name,
    record: &StoredHook,
) -> Result<()> {
    if record.protected && call.authority().is_some() {
        return Err(not_allowed(format!("`{name}` is protected, so no ticket can change it")));
    }
    record.versions_in_use().try_for_each(|own| call.require_role(&registry.policy, &own.role))
}

/// Sets whether the hook is protected, and notes the old value in case the change is undone.
pub(super) fn protect(
    call: &Call,
    record: &mut StoredHook,
    wanted: Option<bool>,
    confirm_within: Option<u64>,
) -> Result<()> {
    if wanted.is_some() && call.authority().is_some() {
        return Err(not_allowed("only the node's owner may protect a hook, on the node itself"));
    }
    if wanted.is_some() || confirm_within.is_some() {
        record.was_protected = confirm_within.map(|_| record.protected);
    }
    record.protected = wanted.unwrap_or(record.protected);
    Ok(())
}

pub(super) fn live<'a>(name: &Name, record: &'a StoredHook) -> Result<&'a Version> {
    record.live.as_ref().ok_or_else(|| {
        not_found(format!("`{name}` is only a shadow; promote it, or reload it with `--shadow`"))
    })
}

pub(super) fn settled(name: &Name, record: &StoredHook) -> Result<()> {
    match record.undo_at {
        Some(_) => Err(invalid(format!(
            "`{name}` has an unconfirmed change; `hook confirm` it or `hook rollback` first"
        ))),
        None => Ok(()),
    }
}

pub(super) fn advance(
    call: &Call,
    record: &mut StoredHook,
    mut version: Version,
    confirm_within: Option<u64>,
    is_of_settings: bool,
) -> Result<()> {
    // The owner takes a hook over by protecting it, so its lease on a ticket is dropped.
    version.lease.take_if(|_| record.protected);
    let old = record.live.clone();
    if version.loaded.is_by_config() && !Version::is_same(old.as_ref(), Some(&version)) {
        version.loaded.changed_by = call.signature().grants;
    }
    record.advance(version);
    let Some(seconds) = confirm_within else { return Ok(()) };
    // An undo restores the first of `previous`, so the old version must be there even if the reload
    // changed nothing.
    match old {
        Some(old) if record.previous.first() != Some(&old) => record.remember(old),
        Some(_) => {}
        None => record.previous.clear(),
    }
    record.undo_at = Some(call.deadline(seconds)?);
    record.undoes_settings = is_of_settings;
    Ok(())
}

pub(super) fn finish(
    call: &mut Call,
    registry: &mut Registry,
    step: Step,
    shadow: bool,
) -> Result<HookInfo> {
    let name = step.name.clone();
    registry.apply(call, vec![step])?;
    let detail = call.node.show_hook(registry, &name, &call.caller)?;
    let mut info =
        detail.candidate.filter(|_| shadow).map_or(detail.info, |candidate| candidate.info);
    if !call.allows(Scope::Read) {
        // A hook's counters are shown only to callers with the scope `read`.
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
            drops_on_failure,
            lease_until,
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
            confirm_within,
            drops_on_failure,
            lease_until,
        });
    }
    Ok(info)
}
