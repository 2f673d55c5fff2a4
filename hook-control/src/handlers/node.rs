//! The node as a whole: its stats, interfaces and clock.

use std::time::SystemTime;

use rnshook_client::ops::{self, InterfaceInfo, NodeInfo, Stats};

use crate::caller::Caller;
use crate::failure::{Result, invalid};
use crate::node_state::NodeState;
use crate::state::{Edit, lock};
use crate::{Call, registry};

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
    Ok(node.about(&call.caller))
}
