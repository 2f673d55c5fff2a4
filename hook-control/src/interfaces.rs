//! Callers' changes to interfaces: what is kept of them, and undoing those that are not confirmed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rnshook_client::ops::{Done, InterfaceConfirm, InterfaceInfo};
use rnshook_client::protocol::Code;
use serde::{Deserialize, Serialize};

use crate::failure::{Result, invalid, not_found, quoted};
use crate::node_state::NodeState;
use crate::state::{Batch, Store, lock};
use crate::{Call, InterfaceChange};

#[derive(Clone)]
pub(crate) struct Switches {
    /// The interfaces that callers have switched on or off.
    pub(crate) switched: BTreeMap<String, bool>,
    /// The unconfirmed changes, by the interface name that the caller gave.
    undos: BTreeMap<String, Undo>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Undo {
    /// In milliseconds since 1970.
    at: u64,
    /// The entries of `switched` that the change touched, as they were.
    before: BTreeMap<String, Option<bool>>,
}

impl Switches {
    pub(crate) fn open(store: &Store) -> Result<Self> {
        let switched = store.get(SWITCHED)?;
        let undos = store.get(UNDOS)?;
        Ok(Self { switched: switched.unwrap_or_default(), undos: undos.unwrap_or_default() })
    }

    pub(crate) fn write<'a>(&self, batch: &'a mut Batch) -> &'a mut Batch {
        batch.put(SWITCHED, &self.switched).put(UNDOS, &self.undos)
    }

    /// When the change to an interface is undone, if it waits to be confirmed.
    pub(crate) fn undo_at(&self, name: &str) -> Option<u64> {
        self.undos.get(name).map(|undo| undo.at)
    }

    /// A copy whose undos have the same time left after the clock has gone back by `lead`.
    pub(crate) fn brought_forward(&self, lead: Duration) -> Self {
        let mut next = self.clone();
        for undo in next.undos.values_mut() {
            undo.at = undo.at.saturating_sub(lead.as_millis() as u64);
        }
        next
    }
}

pub(crate) fn change(
    call: &mut Call,
    name: &str,
    change: InterfaceChange,
    confirm_within: Option<u64>,
) -> Result<Done> {
    call.describe(name);
    call.require_unconfined()?;
    let node = call.node.clone();
    let undo_at = confirm_within.map(|own| call.deadline(own)).transpose()?;
    let mut switches = lock(&node.switches);
    node.check(&call.caller)?;
    let mut next = switches.clone();
    // A change that needs no confirming cancels a pending undo, so that an interface can always be
    // stopped.
    if next.undos.remove(name).is_some() && undo_at.is_some() {
        return Err(invalid(format!(
            "{} has an unconfirmed change; `interface confirm` it first",
            quoted(name)
        )));
    }
    let is_urgent = call.is_urgent();
    let write = |switches: &Switches, entry| {
        let mut batch = Batch::default();
        batch.is_urgent = is_urgent;
        node.commit(switches.write(&mut batch), entry)
    };
    // The write is tried first, so that a disk that is full changes nothing.
    write(&switches, None)?;
    let outcome = node.driver.change_interface(name, change, &mut next.switched);
    // An uncertain outcome, such as a reload that left the interface down, still gets its undo.
    if outcome.as_ref().is_err_and(|failure| failure.code != Code::Uncertain || undo_at.is_none()) {
        return outcome.map(|()| Done::default());
    }
    if let Some(at) = undo_at {
        let old = &switches.switched;
        let new = &next.switched;
        let touched = old.keys().chain(new.keys()).filter(|name| old.get(*name) != new.get(*name));
        let before = touched.map(|name| (name.clone(), old.get(name).copied())).collect();
        next.undos.insert(name.into(), Undo { at, before });
        node.chores.notify_one();
    }
    write(&next, Some(call.entry.clone()))?;
    call.committed = true;
    *switches = next;
    outcome.map(|()| Done::default())
}

pub(crate) fn confirm(
    call: &mut Call,
    InterfaceConfirm { name, .. }: InterfaceConfirm,
) -> Result<Done> {
    call.describe(&name);
    call.require_unconfined()?;
    let node = call.node.clone();
    let mut switches = lock(&node.switches);
    let mut next = switches.clone();
    if next.undos.remove(&name).is_none_or(|undo| node.has_passed(Some(undo.at))) {
        let name = quoted(&name);
        return Err(not_found(format!(
            "{name} has no change waiting to be confirmed; it may have been undone"
        )));
    }
    call.commit(next.write(&mut Batch::default()))?;
    *switches = next;
    Ok(Done::default())
}

impl NodeState {
    /// Undoes each change whose time to be confirmed is over, and returns the time until the next.
    /// Before the interfaces have started, only what is stored has to change.
    pub(crate) fn undo_interfaces(self: &Arc<Self>, have_started: bool) -> Option<Duration> {
        let mut switches = lock(&self.switches);
        let overdue = switches.undos.extract_if(.., |_, undo| self.has_passed(Some(undo.at)));
        for (name, undo) in overdue.collect::<Vec<_>>() {
            let switched = &mut switches.switched;
            for (name, is_on) in undo.before {
                switched.remove(&name);
                switched.extend(is_on.map(|is_on| (name, is_on)));
            }
            let mut call = Call::by_node(self, "/interface/reload");
            call.describe(format_args!("{name}: the change was not confirmed in time"));
            tracing::warn!(
                "the change to the interface {} is undone, as it was not confirmed",
                quoted(&name)
            );
            let undone = match have_started {
                true => self.driver.change_interface(&name, InterfaceChange::Revert, switched),
                false => Ok(()),
            };
            let mut batch = Batch::default();
            batch.is_urgent = true;
            if let Err(failure) = call.commit(switches.write(&mut batch)).and(undone) {
                tracing::warn!("{failure}");
            }
        }
        let next = switches.undos.values().map(|undo| undo.at).min()?;
        Some(Duration::from_millis(next).saturating_sub(self.clock.precise()))
    }

    pub(crate) fn mark_unconfirmed(&self, interfaces: &mut [InterfaceInfo]) {
        // A change holds the lock while its interface opens, which no reader should wait for.
        let Ok(switches) = self.switches.try_lock() else { return };
        for interface in interfaces {
            let at = switches.undos.get(&interface.name).map(|undo| Duration::from_millis(undo.at));
            let left = at.map(|at| at.saturating_sub(self.clock.precise()));
            interface.confirm_within = left.map(|left| left.as_secs_f64().ceil() as u64);
        }
    }
}

const SWITCHED: &str = "node/interfaces";
const UNDOS: &str = "node/interface_undos";
