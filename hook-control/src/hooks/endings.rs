//! What ends by itself or with a ticket: unconfirmed changes, leases, and a revoked ticket's loads.

use std::sync::Arc;
use std::time::Duration;

use rnshook_client::ops::{HookRollback, HookUnload};
use rnshook_client::protocol::Operation;
use rnshook_runtime::Name;

use super::{Step, Swap, configured};
use crate::Call;
use crate::node_state::NodeState;
use crate::registry::{Registry, StoredHook, Version};
use crate::state::lock;

impl NodeState {
    /// Undoes each change whose time to be confirmed is over, and ends the leases that have run
    /// out. Returns the time until the next of either.
    pub(crate) fn end_overdue(self: &Arc<Self>) -> Option<Duration> {
        let mut registry = lock(&self.registry);
        self.end_leases(&mut registry);
        for (name, record) in registry.select(|record| self.has_passed(record.next_undo())) {
            let mut call = Call::by_node(self, HookRollback::PATH);
            call.entry.hook = Some(name.to_string());
            call.describe("the change was not confirmed in time");
            let says = "the change was undone, since it was not confirmed in time";
            let mut step = match self.has_passed(record.undo_at) {
                true => Step::new(&name, record.undone(), says).revived(self, &registry),
                false => Step::new(&name, record, says),
            };
            let undo = step.record.map_undo.take_if(|undo| self.has_passed(Some(undo.at)));
            step.pins = undo.map(|undo| undo.before).unwrap_or_default();
            registry.apply_anyway(&mut call, vec![step]);
        }
        let leases = registry.records.values().flat_map(StoredHook::versions);
        let ends = leases.filter_map(|version| Some(version.lease.as_ref()?.expires * 1000));
        let next = ends.chain(registry.records.values().filter_map(StoredHook::next_undo)).min()?;
        Some(Duration::from_millis(next).saturating_sub(self.clock.precise()))
    }

    /// Removes the versions whose leases have ended. Returns the hooks that lost their live
    /// version, each with whether another version replaced it.
    pub(crate) fn end_leases(self: &Arc<Self>, registry: &mut Registry) -> Vec<(Name, bool)> {
        let has_ended = |version: &Version| self.has_lease_ended(version);
        let mut ended = Vec::new();
        for (name, record) in registry.select(|record| record.versions().any(has_ended)) {
            let mut call = Call::by_node(self, HookUnload::PATH);
            call.entry.hook = Some(name.to_string());
            call.describe("its lease has ended");
            let step = Step::without(self, registry, &name, &record, has_ended, true);
            ended.extend(step.forgets.then(|| (name, step.record.live.is_some())));
            registry.apply_anyway(&mut call, vec![step]);
        }
        ended
    }

    pub(super) fn has_overdue(&self, record: &StoredHook) -> bool {
        self.has_passed(record.next_undo())
            || record.versions().any(|own| self.has_lease_ended(own))
    }

    fn has_lease_ended(&self, version: &Version) -> bool {
        version.lease.as_ref().is_some_and(|lease| {
            self.has_passed(Some(lease.expires * 1000))
                || !self.ledger.read(|book| book.upholds(&lease.grants))
        })
    }

    /// `time` is in milliseconds since 1970.
    pub(crate) fn has_passed(&self, time: Option<u64>) -> bool {
        time.is_some_and(|time| Duration::from_millis(time) <= self.clock.precise())
    }
}

impl Registry {
    /// Copies of the loaded hooks' records that pass a test.
    pub(crate) fn select(&self, test: impl Fn(&StoredHook) -> bool) -> Vec<(Name, StoredHook)> {
        let selected = self.loaded().filter(|(_, record)| test(record));
        selected.filter_map(|(name, record)| Some((name.parse().ok()?, record.clone()))).collect()
    }
}

impl Step {
    /// Removes the versions that `is_gone` selects. If the live one is among them, it is replaced
    /// by the latest earlier version that is left (only if `returns` is set), or else by the
    /// config's version. With neither, the hook is unloaded.
    pub(crate) fn without(
        node: &Arc<NodeState>,
        registry: &Registry,
        name: &Name,
        old: &StoredHook,
        is_gone: impl Fn(&Version) -> bool,
        returns: bool,
    ) -> Self {
        let mut record = old.clone();
        // If the version that a pending undo would restore is removed, the undo must not restore an
        // older one instead, since nobody checked that version's role.
        let stays = !record.live.as_ref().is_some_and(&is_gone);
        if stays && record.undo_at.is_some() && record.previous.first().is_some_and(&is_gone) {
            record.previous.clear();
        }
        // A rollback or an undo must not bring a removed version back.
        record.previous.retain(|version| !is_gone(version));
        let lost_shadow = record.shadow.take_if(|shadow| is_gone(shadow)).is_some();
        let shadow = if lost_shadow { Swap::Remove } else { Swap::Keep };
        if record.live.take_if(|live| is_gone(live)).is_none() {
            let says =
                if lost_shadow { "shadow unloaded with the ticket that loaded it" } else { "" };
            return Self { shadow, ..Self::new(name, record, says) };
        }

        let section = registry.section(name.as_str()).filter(|_| record.configured.is_some());
        let step = if returns && !record.previous.is_empty() {
            let says = "back at the version before, as the lease has ended";
            Self { shadow, ..Self::new(name, record.undone(), says).revived(node, registry) }
        } else if let Some(section) = section {
            let says = "back at the config's version, as the ticket that changed it has ended";
            Self { says: says.into(), ..configured::afresh(node, registry, section, record) }
        } else {
            Self::unload(name, old, "unloaded with the ticket that loaded it")
        };
        Self { forgets: true, ..step }
    }
}
