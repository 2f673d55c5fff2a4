//! The record in which a node names the hub that keeps its mail. It is published inside the node's
//! address record, and has its own signature, since answers from DNS and mDNS are not signed.

use std::io;
use std::time::Duration;

use data_encoding::BASE64URL_NOPAD;
use iroh::endpoint_info::{EndpointInfo, UserData};
use iroh_dns::pkarr::SignedPacket;
use n0_future::StreamExt;
use rnshook_ticket::{HubAddress, Node, PublicKey, SecretKey, Timestamp};
use tokio::time::{Instant, timeout_at};

use super::Forged;
use super::signed::Kind;
use crate::transport::relays::Relays;
use crate::transport::{Network, dht};

/// Where a node's mail is to be left.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MailboxRecord {
    /// The hub.
    pub hub: HubAddress,
    /// Of two records, the one with the higher number counts.
    pub sequence: u64,
    /// The first second in which it no longer counts.
    pub expires: Timestamp,
}

impl MailboxRecord {
    /// Makes one.
    pub fn new(hub: HubAddress, sequence: u64, expires: Timestamp) -> Self {
        Self { hub, sequence, expires }
    }

    /// The text to publish with the node's addresses; `None` if the hub's URL is too long for that.
    pub fn sign(&self, node: &SecretKey) -> Option<UserData> {
        let parts = (self.sequence, self.expires.as_secs(), self.hub.id(), self.hub.url().as_str());
        format!("{PREFIX}{}", BASE64URL_NOPAD.encode(&RECORD.sign(node, &parts))).parse().ok()
    }

    /// Checks that `node` signed the record. The caller must check whether it has expired.
    pub fn open(text: &str, node: &PublicKey) -> Result<Self, Forged> {
        let text = text.strip_prefix(PREFIX).ok_or(Forged)?;
        let bytes = BASE64URL_NOPAD.decode(text.as_bytes()).map_err(|_| Forged)?;
        let (sequence, expires, hub, url): (u64, u64, PublicKey, String) =
            RECORD.open(&bytes, |_| Ok(*node))?;
        let hub = HubAddress::new(hub, &url).ok_or(Forged)?;
        Ok(Self { hub, sequence, expires: Timestamp::from_secs(expires) })
    }

    /// A whole address record with this one in it, which a [`RecordKeeper`] can store in the DHT.
    pub fn for_keeper(&self, node: &SecretKey) -> Option<Vec<u8>> {
        let info = EndpointInfo::new(node.public())
            .with_relay_url(self.hub.url().clone())
            .with_user_data(Some(self.sign(node)?));
        Some(info.to_pkarr_signed_packet(node, dht::TTL_SECONDS).ok()?.as_bytes().into())
    }

    /// Queries the look-ups among a node's routes, and returns its newest record that is valid at
    /// `now`.
    pub async fn find(
        node: &Node,
        network: &Network,
        now: Timestamp,
        patience: Duration,
    ) -> io::Result<Option<Self>> {
        let relays = Relays::new(None);
        let add = |builder, route| network.look_up(builder, route, &relays);
        let builder = node.routes.iter().fold(network.builder()?, add);
        let endpoint = Network::bind(builder).await.map_err(io::Error::other)?;
        let answers = endpoint.address_lookup().map_err(io::Error::other)?.resolve(node.id);
        let mut answers = std::pin::pin!(answers);
        let mut deadline = Instant::now() + patience;
        let mut newest: Option<Self> = None;
        while let Ok(Some(answer)) = timeout_at(deadline, answers.next()).await {
            let text = answer.ok().and_then(Result::ok).and_then(|item| item.user_data());
            let record = text.and_then(|text| Self::open(text.as_ref(), &node.id).ok());
            if let Some(record) = record.filter(|record| record.expires > now) {
                newest = newest.filter(|own| own.sequence > record.sequence).or(Some(record));
                deadline = deadline.min(Instant::now() + WAIT_FOR_NEWER);
            }
        }
        endpoint.close().await;
        Ok(newest)
    }
}

/// Stores nodes' records in the DHT on their behalf. The DHT would otherwise forget the record of a
/// sleeping node within hours.
#[derive(Debug, Clone)]
pub struct RecordKeeper(n0_mainline::Dht, Network);

impl RecordKeeper {
    /// Joins the DHT.
    pub fn new(network: &Network) -> io::Result<Self> {
        Ok(Self(network.dht_client()?, network.clone()))
    }

    /// Joins the DHT again if it knows no members of it, and returns whether it knew none.
    pub async fn rejoin_if_alone(&mut self) -> bool {
        let Self(client, network) = self;
        dht::rejoin_if_alone(client, network).await
    }

    /// Returns whether the DHT took `record`, which `node` must have signed.
    pub async fn store(&self, node: &PublicKey, record: &[u8]) -> bool {
        match SignedPacket::from_bytes(record) {
            Ok(record) if record.public_key() == *node => {
                dht::store(&self.0, &record).await == Some(true)
            }
            _ => false,
        }
    }
}

const PREFIX: &str = "m1:";
const RECORD: Kind = Kind { domain: "rnshook mailbox v1", grows: false };
const WAIT_FOR_NEWER: Duration = Duration::from_secs(1);
