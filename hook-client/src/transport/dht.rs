//! Finding a node in the Mainline DHT, in iroh's record format.
//!
//! iroh's own look-up is not used, for two reasons. It takes the first answer even if that is
//! stale. And it waits an hour after a failed write, although the first write from a new address
//! fails.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use iroh::address_lookup::{AddrFilter, AddressLookup, EndpointData, Error, Item};
use iroh::endpoint_info::EndpointInfo;
use iroh::{EndpointId, SecretKey};
use iroh_dns::pkarr::{SignedPacket, Timestamp};
use n0_future::boxed::BoxStream;
use n0_future::task::AbortOnDropHandle;
use n0_future::{StreamExt, stream};
use n0_mainline::{Dht, MutableItem};

use super::Network;

#[derive(Debug)]
pub(super) struct DhtLookUp {
    pub(super) dht: Dht,
    pub(super) network: Network,
    /// A node's key, and which of its addresses it makes known.
    pub(super) publisher: Option<(SecretKey, AddrFilter)>,
    pub(super) publishing: Mutex<Option<AbortOnDropHandle<()>>>,
}

impl AddressLookup for DhtLookUp {
    fn publish(&self, data: &EndpointData) {
        let Some((key, filter)) = &self.publisher else { return };
        let shown = EndpointInfo::from_parts(key.public(), data.apply_filter(filter).into_owned());
        if shown.data.has_addrs()
            && let Ok(record) = shown.to_pkarr_signed_packet(key, TTL_SECONDS)
        {
            let storing = keep_stored(self.dht.clone(), self.network.clone(), record);
            let task = AbortOnDropHandle::new(tokio::spawn(storing));
            *self.publishing.lock().unwrap_or_else(PoisonError::into_inner) = Some(task);
        }
    }

    /// Yields each record that is newer than those before it, without waiting for slow members.
    fn resolve(&self, id: EndpointId) -> Option<BoxStream<Result<Item, Error>>> {
        let dht = self.dht.clone();
        let mut newest = i64::MIN;
        let asked = async move { dht.get_mutable(id.as_bytes(), None, None).await.ok() };
        let answers = stream::once_future(asked).filter_map(|answers| answers).flatten();
        let found = answers.filter_map(move |answer| {
            // The DHT's client has checked the signature against the key that was asked for.
            let written = Timestamp::from_micros(answer.seq().try_into().ok()?);
            let record = SignedPacket::from_parts_unchecked(
                answer.key(),
                answer.signature(),
                written,
                answer.value(),
            );
            let info = EndpointInfo::from_pkarr_signed_packet(&record.ok()?).ok()?;
            (info.endpoint_id == id && answer.seq() > newest).then(|| {
                newest = answer.seq();
                Ok(Item::new(info, "dht", None))
            })
        });
        Some(Box::pin(found))
    }
}

async fn keep_stored(mut dht: Dht, network: Network, record: SignedPacket) {
    let mut retry = FIRST_RETRY;
    while let Some(stored) = store(&dht, &record).await {
        tokio::time::sleep(if stored { REFRESH } else { retry }).await;
        retry = if stored { FIRST_RETRY } else { (retry * 2).min(LAST_RETRY) };
        rejoin_if_alone(&mut dht, &network).await;
    }
}

/// Replaces a client that knows no members of the DHT, and returns whether it knew none.
///
/// The names of the bootstrap members are looked up only when a client is made, and that may have
/// failed at boot.
pub(crate) async fn rejoin_if_alone(dht: &mut Dht, network: &Network) -> bool {
    let is_alone = dht.info().await.is_ok_and(|info| info.routing_table_size() == 0);
    if is_alone {
        let network = network.clone();
        if let Ok(Ok(again)) = tokio::task::spawn_blocking(move || network.dht_client()).await {
            *dht = again;
        }
    }
    is_alone
}

/// Returns whether the DHT took the record, or `None` once its client has stopped.
pub(crate) async fn store(dht: &Dht, record: &SignedPacket) -> Option<bool> {
    let key = *record.public_key().as_bytes();
    let version = record.timestamp().as_micros() as i64;
    let signature = record.signature().to_bytes();
    let item =
        MutableItem::new_signed_unchecked(key, signature, record.encoded_packet(), version, None);
    // Reading first gets write tokens that are valid for the present address.
    dht.get_mutable(&key, None, None).await.ok()?.count().await;
    Some(dht.put_mutable(item, None).await.is_ok())
}

pub(crate) const TTL_SECONDS: u32 = 30;
const REFRESH: Duration = Duration::from_secs(60 * 60);
const FIRST_RETRY: Duration = Duration::from_secs(2);
const LAST_RETRY: Duration = Duration::from_secs(5 * 60);
