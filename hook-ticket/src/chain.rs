//! The signed part of a ticket: who issued it, for which nodes, and its grants.

use std::fmt;
use std::str::FromStr;

use data_encoding::HEXLOWER_PERMISSIVE;
use iroh_base::Signature;

use crate::{Payload, PublicKey, SecretKey, Terms, Timestamp, wire};

/// Names one grant, and so the ticket that ends in it. It is no secret.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TicketId([u8; 16]);

impl fmt::Display for TicketId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&HEXLOWER_PERMISSIVE.encode(&self.0))
    }
}

impl FromStr for TicketId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bytes = HEXLOWER_PERMISSIVE
            .decode(text.as_bytes())
            .ok()
            .and_then(|bytes| bytes.try_into().ok());
        bytes.map(Self).ok_or("a ticket's id is 32 hexadecimal digits")
    }
}

/// One link of a ticket's chain: terms for a holder, signed by the holder before.
#[derive(Debug, Clone)]
pub struct Grant {
    pub(crate) terms: Terms,
    pub(crate) holder: PublicKey,
    /// Makes two grants with the same terms and holder differ. It is zero for a bearer ticket,
    /// whose key is new each time.
    pub(crate) nonce: u64,
    pub(crate) signature: Signature,
    /// The hash of the signed message, which includes the parent's hash.
    hash: blake3::Hash,
}

impl Grant {
    /// What it allows.
    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    /// The key that it is granted to.
    pub fn holder(&self) -> &PublicKey {
        &self.holder
    }

    /// Its id.
    pub fn id(&self) -> TicketId {
        TicketId(std::array::from_fn(|index| self.hash.as_bytes()[index]))
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Chain {
    pub(crate) issuer: PublicKey,
    pub(crate) issued: Timestamp,
    pub(crate) nodes: Vec<PublicKey>,
    /// Never empty outside its constructors.
    pub(crate) grants: Vec<Grant>,
}

impl Chain {
    pub(crate) const MAX_NODES: usize = 16;
    pub(crate) const MAX_GRANTS: usize = 8;

    /// Appends a grant that someone else signed, without checking the signature.
    pub(crate) fn push(
        &mut self,
        terms: Terms,
        holder: PublicKey,
        nonce: u64,
        signature: Signature,
    ) {
        let hash = blake3::hash(&self.message(self.grants.len(), &terms, &holder, nonce));
        self.grants.push(Grant { terms, holder, nonce, signature, hash });
    }

    pub(crate) fn sign(&mut self, signer: &SecretKey, terms: Terms, holder: PublicKey, nonce: u64) {
        let signature = signer.sign(&self.message(self.grants.len(), &terms, &holder, nonce));
        self.push(terms, holder, nonce, signature);
    }

    pub(crate) fn is_intact(&self) -> bool {
        let signers =
            [&self.issuer].into_iter().chain(self.grants.iter().map(|grant| &grant.holder));
        self.grants.iter().zip(signers).enumerate().all(|(index, (grant, signer))| {
            signer
                .verify(
                    &self.message(index, &grant.terms, &grant.holder, grant.nonce),
                    &grant.signature,
                )
                .is_ok()
        })
    }

    pub(crate) fn last(&self) -> &Grant {
        &self.grants[self.grants.len() - 1]
    }

    pub(crate) fn terms(&self) -> impl DoubleEndedIterator<Item = &Terms> + Clone {
        self.grants.iter().map(|grant| &grant.terms)
    }

    /// What the last holder signs to show that it is on this connection to this node.
    pub(crate) fn challenge(&self, node: &PublicKey, binding: &[u8; 32]) -> Vec<u8> {
        [PROOF_DOMAIN, node.as_bytes(), binding, self.last().hash.as_bytes()].concat()
    }

    /// The labels from the first grant on, with `/` between. A holder can add to the end of this
    /// but never change its start.
    pub(crate) fn label(&self) -> String {
        let mut labels = self.terms().map(|terms| terms.label.as_str());
        let first = labels.next();
        first
            .into_iter()
            .chain(labels.filter(|label| !label.is_empty()))
            .collect::<Vec<_>>()
            .join("/")
    }

    /// The first fixed payload, or else the last default.
    pub(crate) fn payload(&self) -> &Payload {
        let payloads = || self.terms().map(|terms| &terms.payload);
        let fixed = payloads().find(|payload| matches!(payload, Payload::Fixed(_)));
        fixed
            .or_else(|| payloads().rfind(|payload| payload.bytes().is_some()))
            .unwrap_or(&Payload::Free)
    }

    fn message(&self, index: usize, terms: &Terms, holder: &PublicKey, nonce: u64) -> Vec<u8> {
        let parent = match index.checked_sub(1) {
            Some(parent) => self.grants[parent].hash,
            None => {
                let mut root = blake3::Hasher::new();
                root.update(ROOT_DOMAIN)
                    .update(self.issuer.as_bytes())
                    .update(&self.issued.as_secs().to_be_bytes());
                self.nodes
                    .iter()
                    .fold(&mut root, |root, node| root.update(node.as_bytes()))
                    .finalize()
            }
        };
        [GRANT_DOMAIN, parent.as_bytes(), holder.as_bytes(), &wire::encode_terms(terms, nonce)]
            .concat()
    }
}

const ROOT_DOMAIN: &[u8] = b"rnshook root v1\0";
const GRANT_DOMAIN: &[u8] = b"rnshook grant v1\0";
const PROOF_DOMAIN: &[u8] = b"rnshook proof v1\0";
