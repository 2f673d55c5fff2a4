//! The ticket's bytes. Nothing here may change; a change is a new version.
//!
//! Version 2 is version 1 followed by a byte of restrictions for each grant. It is used only if
//! some grant has a restriction, so that a node too old to enforce it cannot read the ticket.

use std::num::NonZeroU32;

use iroh_base::Signature;
use serde::{Deserialize, Serialize};
use zeroize::Zeroize;

use crate::chain::Chain;
use crate::{
    Node, ParseError, Payload, PublicKey, Route, Scopes, SecretKey, Terms, Ticket, Timestamp,
};

pub(crate) const MAX_LEN: usize = 96 << 10;
const PLAIN: u8 = 1;
const RESTRICTED: u8 = 2;
const LEASES_ONLY: u8 = 1;
const REVOKES_OWN_ONLY: u8 = 2;

#[derive(Serialize, Deserialize)]
struct WireTicket {
    nodes: Vec<WireNode>,
    /// `None` if the first node issued it.
    issuer: Option<[u8; 32]>,
    issued: u64,
    grants: Vec<WireGrant>,
}

#[derive(Serialize, Deserialize)]
struct WireNode {
    id: [u8; 32],
    routes: Vec<(u8, Vec<u8>)>,
}

#[derive(Serialize, Deserialize)]
struct WireGrant {
    terms: WireTerms,
    signature: [[u8; 32]; 2],
    holder: WireHolder,
}

/// A bearer's public key can be derived from its secret, so only one of the two is stored.
#[derive(Serialize, Deserialize)]
enum WireHolder {
    Key([u8; 32]),
    Secret([u8; 32]),
}

impl Drop for WireHolder {
    fn drop(&mut self) {
        if let Self::Secret(secret) = self {
            secret.zeroize();
        }
    }
}

#[derive(Serialize, Deserialize)]
struct WireTerms {
    scopes: u32,
    hooks: Option<String>,
    role: String,
    not_before: u64,
    expires: u64,
    /// Zero for no limit.
    uses: u32,
    label: String,
    payload: WirePayload,
    nonce: u64,
}

#[derive(Serialize, Deserialize)]
enum WirePayload {
    Free,
    Default(Vec<u8>),
    Fixed(Vec<u8>),
}

/// The whole ticket, or, without `nodes` and `secret`, what is shown to a node.
pub(crate) fn encode(chain: &Chain, nodes: &[Node], secret: Option<&SecretKey>) -> Vec<u8> {
    let node = |(index, id): (usize, &PublicKey)| WireNode {
        id: *id.as_bytes(),
        routes: nodes
            .get(index)
            .into_iter()
            .flat_map(|node| &node.routes)
            .map(Route::to_wire)
            .collect(),
    };
    let grant = |(index, grant): (usize, &crate::Grant)| WireGrant {
        terms: WireTerms::new(&grant.terms, grant.nonce),
        signature: std::array::from_fn(|half| grant.signature.to_bytes().as_chunks().0[half]),
        holder: match secret.filter(|_| index + 1 == chain.grants.len()) {
            Some(secret) => WireHolder::Secret(secret.to_bytes()),
            None => WireHolder::Key(*grant.holder.as_bytes()),
        },
    };
    let ticket = WireTicket {
        nodes: chain.nodes.iter().enumerate().map(node).collect(),
        issuer: (chain.nodes.first() != Some(&chain.issuer)).then(|| *chain.issuer.as_bytes()),
        issued: chain.issued.as_secs(),
        grants: chain.grants.iter().enumerate().map(grant).collect(),
    };
    let restrictions: Vec<_> = chain.terms().map(restrictions).collect();
    match restrictions.iter().all(|bits| *bits == 0) {
        true => to_bytes(&(PLAIN, ticket)),
        false => to_bytes(&(RESTRICTED, ticket, restrictions)),
    }
}

pub(crate) fn encode_terms(terms: &Terms, nonce: u64) -> Vec<u8> {
    let mut bytes = to_bytes(&WireTerms::new(terms, nonce));
    bytes.extend(Some(restrictions(terms)).filter(|bits| *bits != 0));
    bytes
}

fn restrictions(terms: &Terms) -> u8 {
    (u8::from(terms.leases_only) * LEASES_ONLY)
        | (u8::from(terms.revokes_own_only) * REVOKES_OWN_ONLY)
}

pub(crate) fn decode(bytes: &[u8]) -> Result<Ticket, ParseError> {
    let (version, body) = match bytes {
        _ if bytes.len() > MAX_LEN => return Err(ParseError::TooLong),
        [] => return Err(ParseError::Cut),
        [version @ (PLAIN | RESTRICTED), body @ ..] => (*version, body),
        [version, ..] => return Err(ParseError::Version(*version)),
    };
    let unreadable = |error| match error {
        postcard::Error::DeserializeUnexpectedEnd => ParseError::Cut,
        _ => ParseError::Damaged,
    };
    let (ticket, rest): (WireTicket, _) = postcard::take_from_bytes(body).map_err(unreadable)?;
    let (restrictions, rest): (Vec<u8>, _) = match version {
        PLAIN => (vec![0; ticket.grants.len()], rest),
        _ => postcard::take_from_bytes(rest).map_err(unreadable)?,
    };
    let sane = rest.is_empty()
        && restrictions.len() == ticket.grants.len()
        && restrictions.iter().any(|bits| *bits != 0) == (version == RESTRICTED)
        && (1..=Chain::MAX_NODES).contains(&ticket.nodes.len())
        && (1..=Chain::MAX_GRANTS).contains(&ticket.grants.len());
    sane.then(|| ticket.read(&restrictions)).flatten().ok_or(ParseError::Damaged)
}

impl WireTicket {
    fn read(self, restrictions: &[u8]) -> Option<Ticket> {
        let key = |bytes: &[u8; 32]| PublicKey::from_bytes(bytes).ok();
        let mut nodes = Vec::new();
        for node in self.nodes {
            if node.routes.len() > Node::MAX_ROUTES
                || node.routes.iter().any(|route| route.1.len() > Route::MAX_DATA)
            {
                return None;
            }
            let routes = node.routes.into_iter().map(|(kind, data)| Route::from_wire(kind, data));
            nodes.push(Node::new(key(&node.id)?, routes.collect()));
        }
        let mut chain = Chain {
            issuer: self.issuer.as_ref().map_or(Some(nodes[0].id), key)?,
            issued: time(self.issued)?,
            nodes: nodes.iter().map(|node| node.id).collect(),
            grants: Vec::new(),
        };
        let mut secret = None;
        for (grant, restrictions) in self.grants.iter().zip(restrictions) {
            let holder = match (&grant.holder, &secret) {
                (_, Some(_)) => return None,
                (WireHolder::Key(bytes), None) => key(bytes)?,
                (WireHolder::Secret(bytes), None) => {
                    secret.insert(SecretKey::from_bytes(bytes)).public()
                }
            };
            let signature = Signature::from_bytes(grant.signature.as_flattened().try_into().ok()?);
            chain.push(grant.terms.read(*restrictions)?, holder, grant.terms.nonce, signature);
        }
        Some(Ticket { nodes, chain, secret })
    }
}

impl WireTerms {
    fn new(terms: &Terms, nonce: u64) -> Self {
        Self {
            scopes: terms.scopes.0,
            hooks: terms.hooks.as_ref().map(ToString::to_string),
            role: terms.role.clone(),
            not_before: terms.not_before.as_secs(),
            expires: terms.expires.as_secs(),
            uses: terms.uses.map_or(0, NonZeroU32::get),
            label: terms.label.clone(),
            payload: match terms.payload.clone() {
                Payload::Free => WirePayload::Free,
                Payload::Default(bytes) => WirePayload::Default(bytes),
                Payload::Fixed(bytes) => WirePayload::Fixed(bytes),
            },
            nonce,
        }
    }

    fn read(&self, restrictions: u8) -> Option<Terms> {
        let terms = Terms {
            scopes: Scopes(self.scopes),
            hooks: self.hooks.as_deref().map(str::parse).transpose().ok()?,
            role: self.role.clone(),
            not_before: time(self.not_before)?,
            expires: time(self.expires)?,
            uses: NonZeroU32::new(self.uses),
            label: self.label.clone(),
            payload: match &self.payload {
                WirePayload::Free => Payload::Free,
                WirePayload::Default(bytes) => Payload::Default(bytes.clone()),
                WirePayload::Fixed(bytes) => Payload::Fixed(bytes.clone()),
            },
            leases_only: restrictions & LEASES_ONLY != 0,
            revokes_own_only: restrictions & REVOKES_OWN_ONLY != 0,
        };
        // A restriction that is not known here could not be enforced.
        (terms.check().is_ok() && self::restrictions(&terms) == restrictions).then_some(terms)
    }
}

fn time(seconds: u64) -> Option<Timestamp> {
    Some(Timestamp::from_secs(seconds)).filter(|time| time.as_secs() == seconds)
}

fn to_bytes(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("plain data of known lengths always encodes")
}
