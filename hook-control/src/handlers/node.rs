//! The node as a whole: its stats, interfaces and clock.

use std::time::SystemTime;

use rnshook_client::ops::{self, InterfaceInfo, NodeInfo, Stats};

use crate::caller::Caller;
use crate::failure::{Result, invalid};
use crate::node_state::NodeState;
use crate::state::{Edit, lock};
use crate::{Call, registry};

pub(crate) fn info(node: &NodeState, caller: &Caller) -> NodeInfo {
    // A node's addresses are not for every holder: a ticket may name only a relay on purpose.
    let may_see_routes =
        caller.authority().is_none_or(|authority| authority.allows(rnshook_ticket::Scope::Admin));
    make!(NodeInfo {
        id: node.key.public().to_string(),
        version: env!("CARGO_PKG_VERSION").into(),
        time: node.clock.now().as_secs(),
        clock_ahead: node.clock.lead().as_secs(),
        routes: if may_see_routes {
            node.routes().iter().map(ToString::to_string).collect()
        } else {
            Vec::new()
        },
        relay_connected: node.listener.get().and_then(|listener| listener.relay_connected()),
        hubs: node.spoke.get().filter(|_| may_see_routes).map_or(Vec::new(), |own| own.describe()),
        safe_mode: node.safe_mode.clone(),
        uses_left: caller
            .authority()
            .and_then(|authority| node.ledger.read(|book| book.uses_left(authority))),
    })
}

pub(super) fn stats(call: &mut Call, input: ops::StatsRead) -> Result<Stats> {
    match input.paths.unwrap_or(100) {
        paths @ ..=10_000 => gather(&call.node, &call.caller, paths as usize),
        _ => Err(invalid("at most 10,000 paths can be listed")),
    }
}

pub(super) fn gather(node: &NodeState, caller: &Caller, paths: usize) -> Result<Stats> {
    let mut stats = node.driver.stats(paths)?;
    stats.hooks = node.list_hooks(caller)?;
    stats.hook_memory = node.room.used();
    stats.hook_memory_limit = Some(node.room.limit()).filter(|limit| *limit < u64::MAX);
    node.mark_unconfirmed(&mut stats.interfaces);
    stats.uptime = node.started.elapsed().as_secs_f64();
    Ok(stats)
}

pub(super) fn interfaces(call: &mut Call, _: ops::InterfaceList) -> Result<Vec<InterfaceInfo>> {
    let mut interfaces = call.node.driver.stats(0)?.interfaces;
    call.node.mark_unconfirmed(&mut interfaces);
    Ok(interfaces)
}

pub(super) fn reset_clock(call: &mut Call, _: ops::ClockReset) -> Result<NodeInfo> {
    let node = call.node.clone();
    let now = SystemTime::now().into();
    call.describe(format_args!("from {} to {now}", node.clock.now()));
    let lead = node.clock.lead();
    let mut registry = lock(&node.registry);
    let mut switches = lock(&node.switches);
    let mut records = registry.records.clone();
    let next = switches.brought_forward(lead);
    let rewind = |edit: &mut Edit<'_>| {
        edit.rewind(now);
        Ok(())
    };
    node.ledger.edit(rewind, |batch, ()| {
        registry::bring_deadlines_forward(&mut records, &node.store, batch, lead)?;
        next.write(batch);
        node.commit_with_clock_reset(batch, call.entry.clone())
    })?;
    registry.records = records;
    *switches = next;
    node.chores.notify_one();
    call.committed = true;
    Ok(info(&node, &call.caller))
}
