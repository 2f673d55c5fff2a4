//! A request, and what its caller may do. All authorisation passes through here.

use std::fmt;
use std::sync::{Arc, Weak};
use std::time::Duration;

use rnshook_client::ops::AuditEntry;
use rnshook_client::protocol::{Access, Failure, Operation};
use rnshook_client::transport::Channel;
use rnshook_runtime::text::excerpt;
use rnshook_runtime::{Engine, Name, Policy, Runtime};
use rnshook_ticket::{Authority, Grant, Refusal, Scope, Timestamp};

use crate::caller::Caller;
use crate::failure::{Result, invalid, not_allowed};
use crate::node_state::NodeState;
use crate::state::Batch;

/// A request that has been authorised. An operation's handler is given one.
pub struct Call {
    pub(crate) node: Arc<NodeState>,
    pub(crate) caller: Caller,
    /// The audit entry so far.
    pub(crate) entry: AuditEntry,
    /// Whether that entry has been written with a change.
    pub(crate) committed: bool,
    /// The failure to put in the audit log, if it differs from the one that the caller is told.
    pub(crate) audited_as: Option<Failure>,
    /// Whether the call costs one of the ticket's uses even if it fails.
    pub(crate) keeps_use: bool,
    /// When the letter was written, if the request came by mail.
    pub(crate) written: Option<Timestamp>,
    pub(crate) channel: Option<Weak<dyn Channel>>,
}

impl Call {
    /// The only way to a `Call`, and so to any handler.
    pub(crate) fn authorise(
        node: &Arc<NodeState>,
        caller: &Caller,
        path: &str,
        access: Access,
    ) -> Result<Self> {
        node.check(caller)?;
        match (access, caller.authority()) {
            (_, None) | (Access::Holder, _) => {}
            (Access::Scopes(scopes), Some(authority))
                if scopes.iter().any(|scope| authority.allows(*scope)) => {}
            (Access::Scopes([scope, ..]), _) => return Err(not_allowed(Refusal::Scope(*scope))),
            _ => return Err(not_allowed("only the node's owner may do this, on the node itself")),
        }
        Ok(Self::new(node, caller.clone(), path))
    }

    /// A change that the node makes by itself.
    pub(crate) fn by_node(node: &Arc<NodeState>, path: &str) -> Self {
        Self::new(node, Caller::Node, path)
    }

    fn new(node: &Arc<NodeState>, caller: Caller, path: &str) -> Self {
        let entry = audit_entry(node, &caller, path);
        Self {
            node: node.clone(),
            caller,
            entry,
            committed: false,
            audited_as: None,
            keeps_use: false,
            written: None,
            channel: None,
        }
    }

    /// The caller's ticket; `None` for the node's owner.
    pub fn authority(&self) -> Option<&Authority> {
        self.caller.authority()
    }

    /// The connection that it came by; `None` for the owner's socket and for mail.
    pub fn channel(&self) -> Option<Arc<dyn Channel>> {
        self.channel.as_ref()?.upgrade()
    }

    /// Checks a hook's name against the ticket's pattern, and notes it for the audit log.
    pub fn hook(&mut self, name: &str) -> std::result::Result<Name, Failure> {
        let name: Name = name.parse().map_err(invalid)?;
        self.entry.hook = Some(name.to_string());
        if !self.caller.reaches(name.as_str()) {
            return Err(not_allowed(format!("the ticket's hook pattern does not reach `{name}`")));
        }
        Ok(name)
    }

    /// Says in the audit log what was asked. Leave secrets out.
    pub fn describe(&mut self, detail: impl fmt::Display) {
        self.entry.detail = excerpt(detail.to_string().as_bytes(), 200);
    }

    /// Writes its audit entry to disk now, for a change that the handler has stored by itself.
    /// Otherwise, or if that fails, the entry follows within a few seconds.
    pub fn record_change(&mut self) {
        let _ = self.commit(&mut Batch::default());
    }

    /// Runs brief work on the driver's thread, and waits for its result.
    pub fn on_driver<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Runtime, &dyn Engine) -> T + Send + 'static,
    ) -> std::result::Result<T, Failure> {
        self.node.on_driver(work)
    }

    pub(crate) fn allows(&self, scope: Scope) -> bool {
        self.authority().is_none_or(|authority| authority.allows(scope))
    }

    pub(crate) fn require(&self, scope: Scope) -> Result<()> {
        if self.allows(scope) { Ok(()) } else { Err(not_allowed(Refusal::Scope(scope))) }
    }

    /// Refuses a ticket with a hook pattern. Requests that concern the whole node call this.
    pub(crate) fn require_unconfined(&self) -> Result<()> {
        match self.authority().is_some_and(Authority::is_confined) {
            true => Err(not_allowed(
                "the ticket is confined to some hooks, and this concerns the whole node",
            )),
            false => Ok(()),
        }
    }

    /// Requires a scope that acts on all traffic. A grant with a hook pattern must name the scope:
    /// there, `admin` does not imply it.
    pub(crate) fn require_named(&self, scope: Scope) -> Result<()> {
        match self
            .authority()
            .into_iter()
            .flat_map(Authority::grants)
            .map(Grant::terms)
            .all(|terms| terms.allows(scope))
        {
            true => Ok(()),
            false => Err(not_allowed(format!(
                "the ticket is confined to some hooks, and does not name the scope `{scope}`, which concerns the whole node"
            ))),
        }
    }

    /// Refuses a ticket that does not allow `role`. Whoever changes a hook in any way makes use of
    /// what the hook's role may do.
    pub(crate) fn require_role(&self, policy: &Policy, role: &str) -> Result<()> {
        // A hook that never loaded has no role, and the policy may no longer define a hook's role.
        // In both cases the highest role is required.
        let role =
            policy.roles().find(|known| *known == role).or(policy.roles().last()).unwrap_or(role);
        match self
            .authority()
            .into_iter()
            .flat_map(Authority::roles)
            .find(|own| !policy.covers(own, role))
        {
            Some(own) => Err(not_allowed(format!(
                "the hook has the role `{role}`, above the ticket's `{own}`; ask for a ticket made with `--role {role}`"
            ))),
            None => Ok(()),
        }
    }

    /// When this call's change is undone unless it is confirmed, in milliseconds since 1970.
    pub(crate) fn deadline(&self, confirm_within: u64) -> Result<u64> {
        if !(1..=7 * 24 * 60 * 60).contains(&confirm_within) {
            return Err(invalid("the time to confirm is from 1 second to 7 days"));
        }
        Ok((self.node.clock.precise() + Duration::from_secs(confirm_within)).as_millis() as u64)
    }

    /// Whether the call revokes, stops or undoes something, which must work on a full disk too.
    pub(crate) fn is_urgent(&self) -> bool {
        use rnshook_client::ops::*;
        let of_tickets = [TicketRevoke::PATH, TicketVoid::PATH, KeyUntrust::PATH];
        let of_hooks = [HookDisable::PATH, HookUnload::PATH, InterfaceDisable::PATH];
        let operation = self.entry.operation.as_str();
        let is_undo = matches!(self.caller, Caller::Node) && operation == HookRollback::PATH;
        of_tickets.contains(&operation) || of_hooks.contains(&operation) || is_undo
    }

    /// Writes a change together with its audit entry.
    ///
    /// The ticket is checked once more, since it may have ended while the call waited or compiled.
    pub(crate) fn commit(&mut self, batch: &mut Batch) -> Result<()> {
        self.node.check(&self.caller)?;
        batch.is_urgent |= self.is_urgent();
        self.node.commit(batch, Some(self.entry.clone()))?;
        self.committed = true;
        Ok(())
    }
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Call({} by {})", self.entry.operation, self.entry.by)
    }
}

pub(crate) fn audit_entry(node: &NodeState, caller: &Caller, path: &str) -> AuditEntry {
    make!(AuditEntry {
        time: node.clock.now().as_secs(),
        by: caller.to_string(),
        label: caller.label(),
        operation: excerpt(path.as_bytes(), 64),
        result: "ok".into()
    })
}

/// The same entry for a request that did not succeed.
pub(crate) fn unsuccessful(mut entry: AuditEntry, failure: &Failure) -> AuditEntry {
    let refused = matches!(
        failure.code,
        rnshook_client::protocol::Code::NotAllowed | rnshook_client::protocol::Code::Busy
    );
    entry.result = if refused { "refused" } else { "failed" }.into();
    entry.reason = Some(excerpt(failure.message.replace("\n  -", "").as_bytes(), 300));
    entry
}
