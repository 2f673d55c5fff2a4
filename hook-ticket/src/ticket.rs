use std::fmt;
use std::str::FromStr;

use data_encoding::BASE32_NOPAD;
use zeroize::Zeroizing;

use crate::chain::Chain;
use crate::{
    Grant, Node, Payload, PublicKey, Route, SecretKey, Terms, TermsError, TicketId, Timestamp, wire,
};

/// The right to ask certain things of certain nodes, for a time.
///
/// A bearer ticket holds a secret, so there is no `Display`: see [`Self::reveal`].
#[derive(Clone)]
pub struct Ticket {
    pub(crate) nodes: Vec<Node>,
    pub(crate) chain: Chain,
    pub(crate) secret: Option<SecretKey>,
}

impl Ticket {
    /// Signs a ticket with a node's own key, or an admin's key that the nodes trust. With a
    /// `holder`, only that key can use it; without, anybody who has it can.
    pub fn issue(
        issuer: &SecretKey,
        nodes: Vec<Node>,
        terms: Terms,
        holder: Option<PublicKey>,
        now: Timestamp,
    ) -> Result<Self, SignError> {
        if !(1..=Chain::MAX_NODES).contains(&nodes.len()) {
            return Err(SignError::Nodes);
        }
        let ids = nodes.iter().map(|node| node.id).collect();
        let chain = Chain { issuer: issuer.public(), issued: now, nodes: ids, grants: Vec::new() };
        let mut ticket =
            Self { nodes: nodes.clone(), chain, secret: None }.extend(issuer, terms, holder)?;
        for node in nodes {
            ticket.set_routes(&node.id, node.routes);
        }
        Ok(ticket)
    }

    /// A ticket that an admin key issues to itself. The same arguments give the same ticket, so the
    /// node keeps one record of it however often it is made.
    pub fn for_own_use(
        admin: &SecretKey,
        node: Node,
        terms: Terms,
        issued: Timestamp,
    ) -> Result<Self, SignError> {
        terms.check()?;
        let mut chain =
            Chain { issuer: admin.public(), issued, nodes: vec![node.id], grants: Vec::new() };
        chain.sign(admin, terms, admin.public(), 0);
        let mut ticket = Self { nodes: vec![node.clone()], chain, secret: None };
        ticket.set_routes(&node.id, node.routes);
        Ok(ticket)
    }

    /// The ticket as text, secret and all.
    pub fn reveal(&self) -> String {
        iroh_tickets::Ticket::encode_string(self)
    }

    /// Its id, which is that of its last grant.
    pub fn id(&self) -> TicketId {
        self.chain.last().id()
    }

    /// The nodes that may accept it. There is at least one.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// Replaces the routes to one of its nodes. Any past [`Node::MAX_ROUTES`] are left out.
    pub fn set_routes(&mut self, node: &PublicKey, mut routes: Vec<Route>) {
        routes.retain(|route| route.to_wire().1.len() <= Route::MAX_DATA);
        routes.truncate(Node::MAX_ROUTES);
        if let Some(node) = self.nodes.iter_mut().find(|own| own.id == *node) {
            node.routes = routes;
        }
    }

    /// The key that signed its first grant.
    pub fn issuer(&self) -> &PublicKey {
        &self.chain.issuer
    }

    /// When its first grant was signed.
    pub fn issued(&self) -> Timestamp {
        self.chain.issued
    }

    /// Its grants, first to last. There is at least one.
    pub fn grants(&self) -> &[Grant] {
        &self.chain.grants
    }

    /// The key that it is bound to; `None` for a bearer ticket.
    pub fn bound_to(&self) -> Option<&PublicKey> {
        self.secret.is_none().then(|| &self.chain.last().holder)
    }

    /// Its grants' labels, with `/` between.
    pub fn label(&self) -> String {
        self.chain.label()
    }

    /// What a trigger sends if its caller gives no payload.
    pub fn payload(&self) -> &Payload {
        self.chain.payload()
    }

    /// Whether every signature holds. Only a node can say whether it accepts the ticket.
    pub fn is_intact(&self) -> bool {
        self.chain.is_intact()
    }

    /// What to show `node` on the connection that `binding` identifies: the grants, and proof of
    /// holding the last. It is worth nothing on any other connection, and holds no secret.
    pub fn present(
        &self,
        node: &PublicKey,
        binding: &[u8; 32],
        key: Option<&SecretKey>,
    ) -> Result<Vec<u8>, KeyError> {
        let proof = self.signer(key)?.sign(&self.chain.challenge(node, binding));
        let mut shown = wire::encode(&self.chain, &[], None);
        shown.extend(proof.to_bytes());
        Ok(shown)
    }

    /// Whether the ticket can be used with this key, or without one.
    pub fn check_key(&self, key: Option<&SecretKey>) -> Result<(), KeyError> {
        self.signer(key).map(drop)
    }

    /// The key with which its holder signs: its own secret, or `key` if it is bound to that.
    pub fn signer<'a>(&'a self, key: Option<&'a SecretKey>) -> Result<&'a SecretKey, KeyError> {
        let holder = self.chain.last().holder;
        self.secret.as_ref().or(key.filter(|key| key.public() == holder)).ok_or(KeyError(holder))
    }

    /// Adds a grant, and puts a fresh secret or none in place of the old one.
    pub(crate) fn extend(
        mut self,
        signer: &SecretKey,
        terms: Terms,
        holder: Option<PublicKey>,
    ) -> Result<Self, SignError> {
        terms.check()?;
        if self.chain.grants.len() == Chain::MAX_GRANTS {
            return Err(SignError::TooDeep);
        }
        let fresh = SecretKey::generate();
        let nonce =
            holder.map_or(0, |_| u64::from_le_bytes(fresh.public().as_bytes().as_chunks().0[0]));
        self.chain.sign(signer, terms, holder.unwrap_or(fresh.public()), nonce);
        self.secret = holder.is_none().then_some(fresh);
        Ok(self)
    }
}

impl iroh_tickets::Ticket for Ticket {
    const KIND: &'static str = "rnshook";

    fn encode_bytes(&self) -> Vec<u8> {
        wire::encode(&self.chain, &self.nodes, self.secret.as_ref())
    }

    fn decode_bytes(bytes: &[u8]) -> Result<Self, iroh_tickets::ParseError> {
        wire::decode(bytes)
            .map_err(|_| iroh_tickets::ParseError::verification_failed("not an rnshook ticket"))
    }
}

/// Reads a ticket as people paste it: in either case, among quotes, spaces and line breaks.
impl FromStr for Ticket {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.len() > 2 * wire::MAX_LEN {
            return Err(ParseError::TooLong);
        }
        let clutter = |character: char| {
            character.is_whitespace() || "\"'`<>‘’“”„«»\u{feff}\u{200b}\u{ad}".contains(character)
        };
        let text: Zeroizing<String> = Zeroizing::new(
            text.chars().filter(|c| !clutter(*c)).map(|c| c.to_ascii_uppercase()).collect(),
        );
        let body = text.strip_prefix("RNSHOOK").ok_or(ParseError::NotATicket)?;
        if !body.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'2'..=b'7')) {
            return Err(ParseError::Damaged);
        }
        match BASE32_NOPAD.decode(body.as_bytes()) {
            Ok(bytes) => wire::decode(&Zeroizing::new(bytes)),
            // All the characters are valid base32, so it is the length or the last character that
            // is wrong.
            Err(_) => Err(ParseError::Cut),
        }
    }
}

impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Ticket({})", self.id())
    }
}

/// Why text is not a ticket. No message repeats any of the text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    /// It has the wrong prefix.
    #[error("this is not a ticket: a ticket starts with `rnshook`")]
    NotATicket,
    /// It ends too early.
    #[error("the ticket is cut short or its end is damaged; copy all of it again")]
    Cut,
    /// It has characters or fields that no ticket has.
    #[error("the ticket is damaged; copy it again")]
    Damaged,
    /// It is longer than any ticket.
    #[error("this is too long to be a ticket")]
    TooLong,
    /// It has a format that this version does not know.
    #[error("the ticket has format version {0}, so it is damaged or needs a newer rnshook")]
    Version(u8),
}

/// A ticket is bound to a key that was not given.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the ticket is bound to the key {0}, and cannot be used without it")]
pub struct KeyError(PublicKey);

/// Why a grant was not signed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SignError {
    /// The terms are malformed.
    #[error(transparent)]
    Terms(#[from] TermsError),
    /// The signer's key is missing.
    #[error(transparent)]
    Key(#[from] KeyError),
    /// There are no nodes, or too many.
    #[error("a ticket names 1 to 16 nodes")]
    Nodes,
    /// The chain is full.
    #[error("a ticket can be narrowed 7 times; narrow one of this ticket's ancestors instead")]
    TooDeep,
    /// The terms allow something that the ticket does not.
    #[error("narrowing can only reduce a ticket, and this one {0}")]
    Widens(String),
}
