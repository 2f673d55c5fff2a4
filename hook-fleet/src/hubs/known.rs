//! Checking what a hub says of its members, and remembering which node has which name.
//!
//! A hub cannot forge a membership, but it could show one that has since been replaced. So the
//! latest offer of each name is kept on this machine, and no earlier one is believed again.

use std::collections::BTreeMap;
use std::path::Path;

use rnshook_client::hub::ops::Member;
use rnshook_client::hub::{Membership, Status};
use rnshook_runtime::text::excerpt;
use rnshook_ticket::PublicKey;
use serde::{Deserialize, Serialize};

use super::SavedHub;
use crate::{Error, files};

/// A name at a hub, after its records have been checked.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Listed {
    /// The name.
    pub name: String,
    /// The node with this name, and its signed status. `None` if none has joined, or there is a
    /// doubt.
    pub node: Option<(PublicKey, Status)>,
    /// Why the hub's entry is not believed.
    pub doubt: Option<Doubt>,
    /// By the hub's word, whether it is connected.
    pub is_here: bool,
    /// By the hub's word, when it last was.
    pub last_seen: Option<u64>,
    /// By the hub's word, when its invitation expires, if it has not joined.
    pub invited_until: Option<u64>,
    /// By the hub's word, whether it has just been removed.
    pub is_removed: bool,
}

impl Listed {
    /// Whether `pattern` matches its name, or is at least 6 digits from the start of its id.
    pub fn is_named(&self, pattern: &str) -> bool {
        crate::target::names(pattern, &self.name, self.node.as_ref().map(|(id, _)| id))
    }
}

/// Why a hub's entry is not believed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Doubt {
    /// A signature does not hold, or the records are of another name or hub.
    #[error("its records are forged, or are those of another")]
    Forged,
    /// It is genuine, and an admin who is not trusted here has invited it.
    #[error(
        "it was invited by the admin key {0}; to take its word, give `hub add` that as `--trust`"
    )]
    OtherAdmin(PublicKey),
    /// It was removed, or its name has been offered again since.
    #[error("it is a node that no longer has this name")]
    Outdated,
    /// Two nodes have used one invitation.
    #[error("another node has been seen under this name with the same invitation")]
    Twin,
}

/// What this machine remembers of one hub's members.
#[derive(Default, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Known {
    pub(super) names: BTreeMap<String, Pin>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Pin {
    /// The serial number of the latest offer of this name.
    pub(super) serial: u64,
    pub(super) holder: Holder,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Holder {
    Invited,
    Node { id: PublicKey, admin: PublicKey, routes: Vec<String>, is_listed: bool },
    Removed,
}

impl Known {
    pub(super) fn read(path: &Path) -> Result<Self, Error> {
        if !path.exists() {
            return Ok(Self::default());
        }
        serde_json::from_slice(&files::read(path, 64 << 20)?).map_err(|error| {
            Error::File(format!("{} is damaged ({error}); delete it", path.display()))
        })
    }

    /// Holds a lock from reading to writing, and writes only if something has changed.
    pub(super) fn edit<R>(path: &Path, change: impl FnOnce(&mut Self) -> R) -> Result<R, Error> {
        let _turn = files::lock(path)?;
        let before = Self::read(path)?;
        let mut known = before.clone();
        let result = change(&mut known);
        if known != before {
            files::replace(path, &serde_json::to_string(&known).unwrap_or_default())?;
        }
        Ok(result)
    }

    /// Checks an entry, and remembers its node if the checks pass. `own` is the reader's admin key.
    pub(super) fn judge(&mut self, hub: &SavedHub, own: &PublicKey, member: &Member) -> Listed {
        let checked = (!member.membership.is_empty()).then(|| self.check(hub, own, member));
        Listed {
            name: excerpt(member.name.as_bytes(), 64),
            doubt: checked.as_ref().and_then(|own| own.as_ref().err().copied()),
            node: checked.and_then(Result::ok),
            is_here: member.here,
            last_seen: member.last_seen,
            invited_until: member.invited_until,
            is_removed: member.removed,
        }
    }

    fn check(
        &mut self,
        hub: &SavedHub,
        own: &PublicKey,
        member: &Member,
    ) -> Result<(PublicKey, Status), Doubt> {
        let membership = Membership::open(&member.membership).map_err(|_| Doubt::Forged)?;
        let status = Status::open(&member.status, &membership).map_err(|_| Doubt::Forged)?;
        let Membership { offer, node, .. } = membership;
        if offer.name != member.name || offer.hub != hub.address.id() {
            return Err(Doubt::Forged);
        } else if offer.admin != *own && !hub.fellow_admins.contains(&offer.admin) {
            return Err(Doubt::OtherAdmin(offer.admin));
        } else if member.removed {
            return Ok((node, status));
        }
        match self.names.get(&offer.name).filter(|pin| pin.serial >= offer.serial) {
            Some(pin) if pin.serial > offer.serial || pin.holder == Holder::Removed => {
                return Err(Doubt::Outdated);
            }
            Some(Pin { holder: Holder::Node { id, .. }, .. }) if *id != node => {
                return Err(Doubt::Twin);
            }
            _ => {}
        }
        let routes = status.routes.clone();
        let holder = Holder::Node { id: node, admin: offer.admin, routes, is_listed: true };
        self.names.insert(offer.name, Pin { serial: offer.serial, holder });
        Ok((node, status))
    }
}
