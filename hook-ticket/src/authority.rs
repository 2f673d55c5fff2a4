use std::time::Duration;

use iroh_base::Signature;

use crate::chain::Chain;
use crate::{Grant, Payload, PublicKey, Scope, TicketId, Timestamp, wire};

/// What the other end of a connection has proved that it holds. Only [`Self::verify`] makes one.
///
/// A request is allowed only if every grant allows it. Revocation and use counts are not checked
/// here: the node keeps track of those.
#[derive(Debug, Clone)]
pub struct Authority {
    chain: Chain,
    has_start: bool,
}

impl Authority {
    /// How far ahead of the node's clock a ticket may start. Expiry has no such allowance.
    pub const SKEW: Duration = Duration::from_secs(300);

    /// Verifies what [`Ticket::present`](crate::Ticket::present) gave. `trusts` says whether an
    /// issuer other than the node is one of its admins; it is asked last, so that a stranger
    /// cannot learn the answer.
    pub fn verify(
        shown: &[u8],
        node: &PublicKey,
        binding: &[u8; 32],
        trusts: impl FnOnce(&PublicKey) -> bool,
    ) -> Result<Self, Refusal> {
        let (ticket, proof) = shown.split_last_chunk().ok_or(Refusal::Unreadable)?;
        let chain = wire::decode(ticket).map_err(|_| Refusal::Unreadable)?.chain;
        if !chain.nodes.contains(node) {
            Err(Refusal::OtherNode)
        } else if !chain.is_intact() {
            Err(Refusal::Altered)
        } else if chain
            .last()
            .holder
            .verify(&chain.challenge(node, binding), &Signature::from_bytes(proof))
            .is_err()
        {
            Err(Refusal::NotTheHolder)
        } else if chain.issuer != *node && !trusts(&chain.issuer) {
            Err(Refusal::UnknownIssuer)
        } else {
            Ok(Self { chain, has_start: true })
        }
    }

    /// Whether its one grant is from the issuing key to that key itself, whose holder could have
    /// made any other ticket as well.
    pub fn is_issuers_own(&self) -> bool {
        matches!(&self.chain.grants[..], [only] if only.holder == self.chain.issuer)
    }

    /// Waives the check of the start time, if the ticket [is the issuer's
    /// own](Self::is_issuers_own).
    pub fn without_start(self) -> Self {
        Self { has_start: !self.is_issuers_own(), ..self }
    }

    /// Whether the ticket is valid at `now`.
    pub fn check_time(&self, now: Timestamp) -> Result<(), Refusal> {
        let starts =
            self.chain.terms().map(|terms| terms.not_before).fold(self.chain.issued, Ord::max);
        if now >= self.expires() {
            Err(Refusal::Expired { at: self.expires(), now })
        } else if self.has_start && now.after(Self::SKEW) < starts {
            Err(Refusal::NotYetValid { from: starts, now })
        } else {
            Ok(())
        }
    }

    /// Whether the ticket allows `scope` at `now`.
    pub fn check(&self, scope: Scope, now: Timestamp) -> Result<(), Refusal> {
        self.check_time(now)?;
        if self.allows(scope) { Ok(()) } else { Err(Refusal::Scope(scope)) }
    }

    /// Whether the ticket has `scope`, whatever the time.
    pub fn allows(&self, scope: Scope) -> bool {
        self.chain.terms().all(|terms| terms.scopes.allows(scope))
    }

    /// Whether the ticket reaches the hook with this name.
    pub fn reaches(&self, hook: &str) -> bool {
        self.chain
            .terms()
            .filter_map(|terms| terms.hooks.as_ref())
            .all(|pattern| pattern.matches(hook))
    }

    /// Whether a hook pattern confines the ticket to only some hooks.
    pub fn is_confined(&self) -> bool {
        !self.reaches("")
    }

    /// Whether each hook that it loads is a lease.
    pub fn leases_only(&self) -> bool {
        self.chain.terms().any(|terms| terms.leases_only)
    }

    /// Whether it may revoke only itself, and tickets that were narrowed from it.
    pub fn revokes_own_only(&self) -> bool {
        self.chain.terms().any(|terms| terms.revokes_own_only)
    }

    /// Roles that must each cover the role of a hook that it loads or changes.
    pub fn roles(&self) -> impl Iterator<Item = &str> {
        self.chain.terms().map(|terms| terms.role.as_str())
    }

    /// The payload for a trigger whose caller gave this one, or none.
    pub fn payload<'a>(&'a self, given: Option<&'a [u8]>) -> Result<&'a [u8], Refusal> {
        let payload = given.or(self.chain.payload().bytes()).unwrap_or_default();
        let differs = |terms: &crate::Terms| matches!(&terms.payload, Payload::Fixed(fixed) if fixed != payload);
        if self.chain.terms().any(differs) { Err(Refusal::FixedPayload) } else { Ok(payload) }
    }

    /// The first second in which it is no longer valid.
    pub fn expires(&self) -> Timestamp {
        self.chain.terms().map(|terms| terms.expires).fold(Timestamp::MAX, Ord::min)
    }

    /// Its id.
    pub fn id(&self) -> TicketId {
        self.chain.last().id()
    }

    /// Its grants, first to last.
    pub fn grants(&self) -> &[Grant] {
        &self.chain.grants
    }

    /// The key that signed its first grant.
    pub fn issuer(&self) -> &PublicKey {
        &self.chain.issuer
    }

    /// When its first grant was signed, by the issuer's clock.
    pub fn issued(&self) -> Timestamp {
        self.chain.issued
    }

    /// Its grants' labels, with `/` between. A holder can add to the end but not change the start.
    pub fn label(&self) -> String {
        self.chain.label()
    }
}

/// Why a ticket does not allow a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// What was shown is not a ticket.
    #[error("the ticket cannot be read")]
    Unreadable,
    /// It does not name this node.
    #[error("the ticket is meant for another node")]
    OtherNode,
    /// A signature does not hold.
    #[error("the ticket has been altered: a signature in it is wrong")]
    Altered,
    /// The caller did not prove that it holds the last grant.
    #[error("the caller did not prove that it holds the ticket")]
    NotTheHolder,
    /// Its issuer is neither the node nor one of its admins.
    #[error("the ticket was issued by a key that this node does not trust")]
    UnknownIssuer,
    /// Its time is over.
    #[error("the ticket expired at {at}; the node's time is {now}")]
    Expired {
        /// When it expired.
        at: Timestamp,
        /// The node's time.
        now: Timestamp,
    },
    /// Its time has not come.
    #[error("the ticket is not yet valid: it starts at {from}; the node's time is {now}")]
    NotYetValid {
        /// When it starts.
        from: Timestamp,
        /// The node's time.
        now: Timestamp,
    },
    /// It lacks the scope.
    #[error("the ticket lacks the scope `{0}`; ask for one made with `--allow {0}`")]
    Scope(Scope),
    /// It fixes another payload.
    #[error("the ticket has a fixed payload; trigger without giving one")]
    FixedPayload,
}

#[cfg(test)]
mod tests;
