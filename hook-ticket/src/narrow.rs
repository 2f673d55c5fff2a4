//! Narrowing: making a weaker ticket from an existing one.
//!
//! A node checks a request against every grant, so a grant that claims more than its parent gains
//! nothing. The checks here only keep a ticket from appearing to allow more than it does.

use crate::{Payload, PublicKey, SecretKey, SignError, Terms, Ticket};

impl Ticket {
    /// What all its grants allow together: terms to reduce and give to [`Self::narrow`]. The label
    /// is empty, since the labels so far stay anyway.
    pub fn terms_to_narrow(&self) -> Terms {
        let mut all = self.chain.grants[0].terms.clone();
        for terms in self.chain.terms() {
            all.scopes = all.scopes.and(terms.scopes);
            all.not_before = all.not_before.max(terms.not_before);
            all.expires = all.expires.min(terms.expires);
            all.uses = all.uses.into_iter().chain(terms.uses).min();
            all.leases_only |= terms.leases_only;
            all.revokes_own_only |= terms.revokes_own_only;
            if !outranks(&terms.role, &all.role) {
                all.role.clone_from(&terms.role);
            }
            if let Some(pattern) = &terms.hooks
                && all.hooks.as_ref().is_none_or(|so_far| so_far.covers(pattern))
            {
                all.hooks = Some(pattern.clone());
            }
        }
        Terms { label: String::new(), payload: self.payload().clone(), ..all }
    }

    /// A new ticket with one more grant, and a secret of its own unless it is bound to `holder`.
    /// `key` is needed if this ticket is bound to one.
    pub fn narrow(
        &self,
        terms: Terms,
        holder: Option<PublicKey>,
        key: Option<&SecretKey>,
    ) -> Result<Self, SignError> {
        let signer = self.signer(key)?;
        match self.chain.terms().rev().find_map(|parent| excess(&terms, parent)) {
            Some(reason) => Err(SignError::Widens(reason)),
            None => self.clone().extend(signer, terms, holder),
        }
    }
}

/// How `child` asks for more than `parent` has, if it does.
fn excess(child: &Terms, parent: &Terms) -> Option<String> {
    if let Some(scope) = child.scopes.iter().find(|scope| !parent.allows(*scope)) {
        return Some(format!("does not allow `{scope}`"));
    }
    if let Some(pattern) = &parent.hooks
        && !child.hooks.as_ref().is_some_and(|own| pattern.covers(own))
    {
        return Some(format!("is confined to the hooks `{pattern}`"));
    }
    if let Some(uses) = parent.uses
        && child.uses.is_none_or(|own| own > uses)
    {
        return Some(format!("has only {uses} uses"));
    }
    if outranks(&child.role, &parent.role) {
        Some(format!("allows no role above `{}`", parent.role))
    } else if child.expires > parent.expires {
        Some(format!("expires at {}", parent.expires))
    } else if child.not_before < parent.not_before {
        Some(format!("starts at {}", parent.not_before))
    } else if matches!(parent.payload, Payload::Fixed(_)) && child.payload != parent.payload {
        Some("has a fixed payload".into())
    } else if parent.leases_only && !child.leases_only {
        Some("loads only leases".into())
    } else if parent.revokes_own_only && !child.revokes_own_only {
        Some("revokes only its own tickets".into())
    } else {
        None
    }
}

/// Whether `role` is higher than `other`. Without a node's policy only the built-in roles can be
/// compared, so this is false for any other.
fn outranks(role: &str, other: &str) -> bool {
    let rank = |name| ["observer", "filter", "trusted"].iter().position(|role| *role == name);
    rank(role).zip(rank(other)).is_some_and(|(role, other)| role > other)
}
