//! Issuing and ending tickets, admin keys, and the audit log.

use std::num::NonZeroU32;
use std::time::Duration;

use rnshook_client::ops::{self, AuditEntry, Done, KeyInfo, Revoked, TicketCreated, TicketInfo};
use rnshook_runtime::Name;
use rnshook_runtime::text::excerpt;
use rnshook_ticket::{Authority, Node, Payload, PublicKey, Scope, Terms, Ticket, Timestamp};

use super::hooks::in_reach;
use crate::Call;
use crate::failure::{Result, invalid, not_allowed, not_found, quoted};
use crate::hooks::Step;
use crate::registry::{Registry, StoredHook, Version};
use crate::state::lock;

pub(super) fn create(call: &mut Call, input: ops::TicketCreate) -> Result<TicketCreated> {
    let node = call.node.clone();
    let now = call.node.clock.now();
    let after = |seconds| now.after(Duration::from_secs(seconds));
    let mut terms = Terms::new(
        input.scopes.parse().map_err(invalid)?,
        after(input.starts_in),
        after(input.expires_in),
    );
    terms.hooks = input.hooks.as_deref().map(str::parse).transpose().map_err(invalid)?;
    terms.role = input.role.unwrap_or(terms.role);
    terms.uses = input
        .uses
        .map(|uses| NonZeroU32::new(uses).ok_or_else(|| invalid("a ticket needs at least one use")))
        .transpose()?;
    terms.label = input.label;
    terms.leases_only = input.leases_only;
    terms.revokes_own_only = input.revokes_own_only;
    terms.payload = match input.payload {
        Some(bytes) if input.payload_is_default => Payload::Default(bytes.0),
        Some(bytes) => Payload::Fixed(bytes.0),
        None => Payload::Free,
    };
    let roles: Vec<_> = lock(&node.registry).policy.roles().map(str::to_owned).collect();
    if !roles.contains(&terms.role) {
        return Err(invalid(format!(
            "there is no role {}; there are {}",
            quoted(&terms.role),
            roles.join(", ")
        )));
    }
    let routes: Vec<_> =
        input.routes.iter().map(|route| route.parse().map_err(invalid)).collect::<Result<_>>()?;
    let routes = if routes.is_empty() { node.routes() } else { routes };
    let holder = input.holder.as_deref().map(key).transpose()?;
    let ticket = Ticket::issue(
        &node.key,
        vec![Node::new(node.key.public(), routes)],
        terms.clone(),
        holder,
        now,
    )
    .map_err(invalid)?;
    call.describe(format_args!(
        "{} allows {} until {} {}",
        ticket.id(),
        terms.scopes,
        terms.expires,
        terms.label
    ));
    node.ledger
        .edit(|edit| edit.record(ticket.grants(), None, now), |batch, ()| call.commit(batch))?;
    node.chores.notify_one();
    Ok(make!(TicketCreated {
        ticket: ticket.reveal(),
        id: ticket.id().to_string(),
        expires: terms.expires.as_secs()
    }))
}

pub(super) fn list(call: &mut Call, _: ops::TicketList) -> Result<Vec<TicketInfo>> {
    let own = confined_to(call);
    Ok(call.node.ledger.read(|book| {
        let mut tickets = book.list(call.node.clock.now());
        tickets.retain(|ticket| own.as_ref().is_none_or(|own| book.descends(&ticket.id, own)));
        tickets
    }))
}

pub(super) fn revoke(call: &mut Call, input: ops::TicketRevoke) -> Result<Revoked> {
    let node = call.node.clone();
    let limited = call.authority().filter(|own| own.is_confined() || own.revokes_own_only());
    let id = node.ledger.read(|book| match limited.map(|own| own.id().to_string()) {
        Some(own) => book
            .resolve(&input.id)
            .ok()
            .filter(|id| book.descends(id, &own))
            .ok_or_else(|| not_allowed(OWN_ONLY)),
        None => book.resolve(&input.id),
    })?;
    call.describe(&id);
    let by_owner = call.authority().is_none();
    let brought = |version: &Version| input.unload && version.loaded.answerable().contains(&id);
    end(call, input.unload, brought, |edit| Ok((vec![id.clone()], edit.revoke(&id, by_owner)?)))
}

pub(super) fn void(call: &mut Call, input: ops::TicketVoid) -> Result<Revoked> {
    call.require_unconfined()?;
    if call.authority().is_some_and(Authority::revokes_own_only) {
        return Err(not_allowed(OWN_ONLY));
    }
    // Admins date their tickets by their own clocks, which may be ahead of the node's.
    let now = call.node.clock.now();
    let latest = now.after(Authority::SKEW);
    let now = match call.written {
        // A letter voids the tickets issued up to when it was written, however late it arrives.
        Some(written) if call.authority().is_some_and(Authority::is_issuers_own) => written,
        Some(written) => written.min(latest),
        None => Timestamp::from_secs(input.time.unwrap_or(0)).clamp(now, latest),
    };
    let brought = |version: &Version| input.unload && !version.loaded.answerable().is_empty();
    let mut revoked = end(call, input.unload, brought, |edit| Ok((edit.void(now), false)))?;
    let keys = call.node.ledger.read(|book| book.keys());
    revoked.trusted_keys = keys.into_iter().map(|info| info.key).collect();
    Ok(revoked)
}

/// Ends tickets and removes the versions that `brought` selects, in one write.
///
/// With `unload`, the registry is locked first, so that a concurrent load under one of those
/// tickets is either removed or refused. Without it, the registry is locked only after the write,
/// so that a ticket's holder cannot delay its revocation by keeping the registry busy.
fn end(
    call: &mut Call,
    unload: bool,
    brought: impl Fn(&Version) -> bool,
    decide: impl FnOnce(&mut crate::state::Edit<'_>) -> Result<(Vec<String>, bool)>,
) -> Result<Revoked> {
    let node = call.node.clone();
    let (mut gone, ended, mut registry);
    if unload {
        call.require(Scope::Load)?;
        registry = lock(&node.registry);
        let mut steps = removals(call, &registry, brought)?;
        let changed = steps.iter().filter(|step| !step.says.is_empty());
        let is_restored = |step: &Step| step.forgets && step.record.live.is_some();
        gone = changed.map(|step| (step.name.clone(), is_restored(step))).collect::<Vec<_>>();
        let names: Vec<_> = gone.iter().map(|(name, _)| name.as_str()).collect();
        let detail = format!("{} unloading [{}]", call.entry.detail, names.join(", "));
        call.describe(detail.trim_start());
        ended = node.ledger.edit(decide, |batch, _| {
            registry.stage(call, &mut steps, batch).and_then(|()| call.commit(batch))
        })?;
        if !steps.is_empty() {
            registry.enact(call, steps)?;
        }
    } else {
        gone = Vec::new();
        ended = node.ledger.edit(decide, |batch, _| call.commit(batch))?;
        registry = lock(&node.registry);
    }
    gone.extend(node.end_leases(&mut registry));
    gone.retain(|(name, _)| call.caller.reaches(name.as_str()));
    let names = |restored| {
        gone.iter().filter(|own| own.1 == restored).map(|(name, _)| name.to_string()).collect()
    };
    let (ids, unseen) = ended;
    Ok(make!(Revoked { ids, unseen, unloaded: names(false), restored: names(true) }))
}

fn removals(
    call: &Call,
    registry: &Registry,
    brought: impl Fn(&Version) -> bool,
) -> Result<Vec<Step>> {
    let is_beyond = |record: &StoredHook| record.protected && call.authority().is_some();
    let hooks = registry.select(|record| !is_beyond(record) && record.versions().any(&brought));
    for (name, record) in &hooks {
        if !call.caller.reaches(name.as_str()) {
            return Err(not_allowed(
                "that ticket loaded a hook which this ticket's pattern does not reach; revoke it without `--unload`",
            ));
        }
        in_reach(call, registry, name, record)?;
    }
    let step = |(name, record): &(Name, StoredHook)| {
        let is_lease = record.live.as_ref().is_some_and(|live| live.lease.is_some());
        Step::without(&call.node, registry, name, record, &brought, is_lease)
    };
    Ok(hooks.iter().map(step).collect())
}

pub(super) fn audit(call: &mut Call, input: ops::AuditRead) -> Result<Vec<AuditEntry>> {
    let mut entries = call.node.audit.read(&call.node.store)?;
    if let Some(own) = confined_to(call) {
        entries.retain(|entry| {
            entry.hook.as_ref().map_or(entry.by == own, |hook| call.caller.reaches(hook))
        });
    }
    Ok(entries.split_off(entries.len().saturating_sub(input.last.unwrap_or(100) as usize)))
}

pub(super) fn keys(call: &mut Call, _: ops::KeyList) -> Result<Vec<KeyInfo>> {
    call.require_unconfined()?;
    Ok(call.node.ledger.read(|book| book.keys()))
}

pub(super) fn trust(call: &mut Call, input: ops::KeyTrust) -> Result<Done> {
    let node = call.node.clone();
    let key = key(&input.key)?;
    let info = make!(KeyInfo {
        key: key.to_string(),
        label: excerpt(input.label.as_bytes(), 64),
        since: node.clock.now().as_secs()
    });
    call.describe(format_args!("{key} {}", info.label));
    node.ledger.edit(
        |edit| {
            edit.trust(info);
            Ok(Done::default())
        },
        |batch, _| call.commit(batch),
    )
}

pub(super) fn untrust(call: &mut Call, input: ops::KeyUntrust) -> Result<Done> {
    let key = key(&input.key)?;
    call.describe(key);
    let decide = |edit: &mut crate::state::Edit<'_>| match edit.book.trusts(&key) {
        true => Ok((edit.untrust(&key), false)),
        false => Err(not_found("the node does not trust that key; see `key list`")),
    };
    end(call, false, |_| false, decide).map(|_| Done::default())
}

/// The caller's own ticket, if its hook pattern keeps it from seeing others.
fn confined_to(call: &Call) -> Option<String> {
    call.authority()
        .filter(|authority| authority.is_confined())
        .map(|authority| authority.id().to_string())
}

/// Parses a public key. The error does not quote the text, which might be a secret key.
fn key(text: &str) -> Result<PublicKey> {
    text.trim()
        .parse()
        .map_err(|_| invalid("that is not a public key; `rns-ctl key show` prints one"))
}

const OWN_ONLY: &str =
    "this ticket can revoke only itself, and tickets narrowed from it that the node has seen";
