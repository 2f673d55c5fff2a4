//! What a ticket says of a hub, and what it shows to one.

use std::fmt;
use std::str::FromStr;

use data_encoding::HEXLOWER;
use iroh_base::RelayUrl;

use crate::route::relay_url;
use crate::{PublicKey, Route, Ticket, TicketId};

/// Where a hub is, and its key. As text, `hub:ID@URL`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HubAddress {
    id: PublicKey,
    url: RelayUrl,
}

impl HubAddress {
    /// `None` unless `url` is an `http` or `https` URL that fits a ticket.
    pub fn new(id: PublicKey, url: &str) -> Option<Self> {
        let address = Self { id, url: relay_url(url)? };
        (address.to_wire().len() <= Route::MAX_DATA).then_some(address)
    }

    /// The hub's key.
    pub fn id(&self) -> PublicKey {
        self.id
    }

    /// The URL of its relay.
    pub fn url(&self) -> &RelayUrl {
        &self.url
    }

    pub(crate) fn to_wire(&self) -> Vec<u8> {
        [self.id.as_bytes(), self.url.as_str().as_bytes()].concat()
    }

    pub(crate) fn from_wire(data: &[u8]) -> Option<Self> {
        let (id, url) = data.split_first_chunk()?;
        Self::new(PublicKey::from_bytes(id).ok()?, str::from_utf8(url).ok()?)
    }
}

impl FromStr for HubAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts = text.trim().strip_prefix("hub:").and_then(|rest| rest.split_once('@'));
        let address = parts.and_then(|(id, url)| Self::new(id.parse().ok()?, url));
        address.ok_or("a hub's address is hub:ID@URL, as `rnshook-hub` prints it when it starts")
    }
}

impl fmt::Display for HubAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "hub:{}@{}", self.id, self.url)
    }
}

/// Shows a hub that one holds a ticket for one of its members, and nothing of what the ticket says.
///
/// The node tells its hubs the passes of its tickets. A pass allows nothing on the node itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pass(pub [u8; 16]);

impl Pass {
    /// The pass of a ticket that the node issued, and of all tickets narrowed from it.
    pub fn of_ticket(node: &PublicKey, first_grant: TicketId) -> Self {
        Self::derive(node, first_grant.to_string().as_bytes())
    }

    /// The pass of all tickets that an admin key issues for the node.
    pub fn of_admin(node: &PublicKey, admin: &PublicKey) -> Self {
        Self::derive(node, admin.to_string().as_bytes())
    }

    /// A second pass, which a node also gives its hubs for each ticket that it has issued. With it,
    /// a hub can tell that ticket's holder from the holders of tickets narrowed from it. `holder`
    /// is the key of the first grant.
    pub fn with_holder(self, holder: &PublicKey) -> Self {
        Self::derive(holder, &self.0)
    }

    fn derive(node: &PublicKey, origin: &[u8]) -> Self {
        let hash = blake3::derive_key("rnshook hub pass v1", &[node.as_bytes(), origin].concat());
        Self(std::array::from_fn(|index| hash[index]))
    }
}

/// In hexadecimal, which is the access token for a hub's relay.
impl fmt::Display for Pass {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&HEXLOWER.encode(&self.0))
    }
}

impl Ticket {
    /// The pass that this ticket shows to the hubs of `node`.
    pub fn pass(&self, node: &PublicKey) -> Pass {
        match self.issuer() == node {
            true => Pass::of_ticket(node, self.grants()[0].id()),
            false => Pass::of_admin(node, self.issuer()),
        }
    }
}
