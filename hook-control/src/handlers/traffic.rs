//! Triggers and injections.

use data_encoding::HEXLOWER_PERMISSIVE;
use rnshook_client::ops::{self, Done, TriggerResult, Triggered};
use rnshook_runtime::text::suggestion;
use rnshook_runtime::{Action, Engine, Name, Runtime, packet};

use crate::Call;
use crate::failure::{Result, invalid, not_allowed, not_found, quoted};
use crate::operations::Attempt;
use crate::state::lock;

pub(super) fn trigger(call: &mut Call, input: ops::Trigger) -> Result<Triggered> {
    let hook = input.hook.clone();
    let work = triggering(call, input)?;
    let triggered = call.on_driver(work)?;
    if !triggered.is_empty() {
        return Ok(report(triggered));
    }
    let Some(name) = hook else {
        return Err(not_found("no enabled hook at Tick is there to be triggered"));
    };
    let name = call.hook(&name)?;
    lock(&call.node.registry).find(&name, &call.caller)?;
    Err(not_found(format!(
        "`{name}` cannot be triggered: it is not attached to Tick, is disabled, or is only a shadow"
    )))
}

/// The shortcut for [`trigger`], which does not block. If no hook ran it returns `None`, and
/// [`trigger`] then finds out why.
pub(super) fn trigger_at_once(call: &mut Call, input: ops::Trigger) -> Attempt<'_, Triggered> {
    Box::pin(async move {
        let work = triggering(call, input).ok()?;
        match call.node.try_on_driver(work).await? {
            Ok(triggered) if triggered.is_empty() => None,
            triggered => Some(triggered.map(report)),
        }
    })
}

/// Checks a trigger against the ticket, and returns the driver's part of it.
fn triggering(
    call: &mut Call,
    input: ops::Trigger,
) -> Result<impl FnOnce(&mut Runtime, &dyn Engine) -> Vec<rnshook_runtime::Triggered> + use<>> {
    let wanted = input.hook.as_deref().map(|name| call.hook(name)).transpose()?;
    let given = input.payload.as_deref();
    let payload = call
        .authority()
        .map_or(Ok(given.unwrap_or_default()), |authority| authority.payload(given))
        .map_err(not_allowed)?
        .to_vec();
    if payload.len() > MAX_PAYLOAD {
        return Err(invalid(format!("a payload has at most 4,096 bytes, not {}", payload.len())));
    }
    call.describe(format_args!("{} bytes", payload.len()));
    let caller = call.caller.clone();
    let label = call.entry.label.clone();
    let select = move |name: &Name| {
        caller.reaches(name.as_str()) && wanted.as_ref().is_none_or(|wanted| wanted == name)
    };
    Ok(move |runtime: &mut Runtime, engine: &dyn Engine| {
        runtime.trigger(select, &payload, &label, engine)
    })
}

fn report(triggered: Vec<rnshook_runtime::Triggered>) -> Triggered {
    let convert = |result: rnshook_runtime::Triggered| {
        make!(TriggerResult {
            hook: result.hook.to_string(),
            verdict: result.verdict.as_ref().ok().map(|verdict| verdict.name().into()),
            fault: result.verdict.err(),
            logs: result.logs,
            reply: result.reply.into(),
        })
    };
    make!(Triggered { hooks: triggered.into_iter().map(convert).collect() })
}

pub(super) fn inject(call: &mut Call, mut input: ops::Inject) -> Result<Done> {
    let len = input.data.as_ref().map_or(0, |data| data.len());
    call.describe(format_args!(
        "{}, {len} bytes {}",
        input.action,
        input.interface.as_deref().unwrap_or_default()
    ));
    call.require_named(rnshook_ticket::Scope::Inject)?;
    input.request_id = None;
    call.on_driver(move |runtime, engine| {
        let action = action(input, engine)?;
        runtime.inject(action, engine).map(|()| Done::default()).map_err(invalid)
    })?
}

/// The interface with this name, or else with this id.
pub(super) fn interface(text: &str, engine: &dyn Engine) -> Result<u64> {
    let by_id = || text.parse().ok().filter(|id| engine.interface_mtu(*id).is_some());
    engine.find_interface(text).or_else(by_id).ok_or_else(|| {
        not_found(format!(
            "no interface {} is up; see `interface list` (a listener's peers each have their own)",
            quoted(text)
        ))
    })
}

/// Takes from `input` what its action needs, and refuses what is left.
fn action(mut input: ops::Inject, engine: &dyn Engine) -> Result<Action> {
    let name = std::mem::take(&mut input.action);
    let missing = |field: &str| invalid(format!("the action {} needs `{field}`", quoted(&name)));
    let mut data = || input.data.take().map(|data| data.0).ok_or_else(|| missing("data"));
    let mut on = || interface(&input.interface.take().ok_or_else(|| missing("interface"))?, engine);
    let mut exclude = || input.exclude.take().map(|name| interface(&name, engine)).transpose();
    let mut destination = || hash(input.destination.take().ok_or_else(|| missing("destination"))?);
    let action = match name.as_str() {
        "send" => Action::SendOnInterface { interface: on()?, packet: data()? },
        "broadcast" => Action::BroadcastOnAllInterfaces { packet: data()?, exclude: exclude()? },
        "forward_local" => Action::ForwardToLocalClients { packet: data()?, exclude: exclude()? },
        "forward_plain" => Action::ForwardPlainBroadcast {
            packet: data()?,
            exclude: exclude()?,
            to_local: std::mem::take(&mut input.to_local),
        },
        "deliver_local" => {
            let packet = data()?;
            let (destination, packet_hash) = packet::identify(&packet).ok_or_else(not_a_packet)?;
            Action::DeliverLocal { destination, packet, packet_hash, interface: on()? }
        }
        "cache_announce" => {
            let packet = data()?;
            Action::CacheAnnounce {
                packet_hash: packet::identify(&packet).ok_or_else(not_a_packet)?.1,
                packet,
            }
        }
        "announce_received" => packet::announced(&data()?, on()?)
            .ok_or_else(|| invalid("the bytes are not an announce"))?,
        "path_updated" => Action::PathUpdated {
            destination: destination()?,
            hops: input.hops.take().ok_or_else(|| missing("hops"))?,
            next_hop: hash(input.next_hop.take().ok_or_else(|| missing("next_hop"))?)?,
            interface: on()?,
        },
        "tunnel_synthesize" => Action::TunnelSynthesize {
            interface: on()?,
            data: data()?,
            destination: destination()?,
        },
        "tunnel_established" => Action::TunnelEstablished {
            tunnel_id: hash(input.tunnel_id.take().ok_or_else(|| missing("tunnel_id"))?)?,
            interface: on()?,
        },
        _ => {
            return Err(invalid(format!(
                "there is no action {}{}",
                quoted(&name),
                suggestion(&name, ACTIONS)
            )));
        }
    };
    match serde_json::to_value(&input)
        .ok()
        .as_ref()
        .and_then(|left| left.as_object()?.keys().next())
    {
        Some(field) => Err(invalid(format!("the action `{name}` takes no `{field}`"))),
        None => Ok(action),
    }
}

fn hash<const N: usize>(text: String) -> Result<[u8; N]> {
    let bytes = HEXLOWER_PERMISSIVE.decode(text.trim_matches(['<', '>']).as_bytes()).ok();
    bytes
        .and_then(|bytes| bytes.try_into().ok())
        .ok_or_else(|| invalid(format!("{} is not {} hexadecimal digits", quoted(&text), 2 * N)))
}

fn not_a_packet() -> rnshook_client::protocol::Failure {
    invalid("the bytes are not a Reticulum packet")
}

const MAX_PAYLOAD: usize = 4096;
const ACTIONS: [&str; 10] = [
    "send",
    "broadcast",
    "deliver_local",
    "announce_received",
    "path_updated",
    "forward_local",
    "forward_plain",
    "cache_announce",
    "tunnel_synthesize",
    "tunnel_established",
];
