//! What the hub does by the clock.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rnshook_client::hub::{Letter, RecordKeeper};
use rnshook_ticket::PublicKey;
use tokio::task::JoinSet;

use crate::failure::of_disk;
use crate::hub::{Hub, lock, now};
use crate::registry::Seat;
use crate::store::Batch;

/// Saves who is connected and drops what has expired, every ten minutes. A failure is logged where
/// it happens, and the next round tries again.
pub(crate) async fn tidy(hub: Arc<Hub>) {
    loop {
        let hub = hub.clone();
        let round = tokio::task::spawn_blocking(move || {
            note_who_is_here(&hub);
            let _ = hub.forget_old_letters();
            let _ = hub.forget_old_invitations();
            let _turn = lock(&hub.changing);
            let _ = hub.modules.tidy().map_err(of_disk);
        });
        let _ = round.await;
        tokio::time::sleep(TIDY_EVERY).await;
    }
}

/// Saves the present time for each connected member, so that "last seen" is about right after the
/// hub has been stopped or killed.
pub(crate) fn note_who_is_here(hub: &Hub) {
    let _turn = lock(&hub.changing);
    let mut batch = Batch::default();
    for seat in lock(&hub.registry).seats().filter(|seat| seat.session.is_some()) {
        let mut seat = seat.clone();
        seat.stored.last_seen = Some(now());
        seat.write(&mut batch);
    }
    let _ = hub.store.commit(&batch);
}

/// Republishes in the DHT the record of each member that is away, since the DHT forgets a record
/// within hours.
pub(crate) async fn keep_records(hub: Arc<Hub>, mut keeper: RecordKeeper) {
    let mut due = HashMap::<PublicKey, Instant>::new();
    loop {
        let is_kept = |seat: &&Seat| {
            let away_for = now().saturating_sub(seat.stored.last_seen.unwrap_or(0));
            let is_away = seat.session.is_none() && away_for < Letter::MAX_LIFE.as_secs();
            is_away && !seat.stored.record.is_empty()
        };
        let record = |seat: &Seat| Some((seat.node?, seat.stored.record.clone()));
        let mut records: HashMap<_, _> =
            lock(&hub.registry).seats().filter(is_kept).filter_map(record).collect();
        due.retain(|node, at| records.contains_key(node) && *at > Instant::now());
        records.retain(|node, _| !due.contains_key(node));

        let store = |(node, record): (PublicKey, rnshook_client::protocol::Bytes)| {
            let keeper = keeper.clone();
            async move { (node, keeper.store(&node, &record).await) }
        };
        let stores: JoinSet<_> = records.into_iter().take(AT_ONCE).map(store).collect();
        let outcomes = stores.join_all().await;
        let has_failed = outcomes.iter().any(|(_, is_stored)| !is_stored);
        let retry =
            if has_failed && keeper.rejoin_if_alone().await { AFTER_REJOINING } else { TRY_AGAIN };
        for (node, is_stored) in outcomes {
            due.insert(node, Instant::now() + if is_stored { STORE_AGAIN } else { retry });
        }
        tokio::time::sleep(Duration::from_secs(5)).await;
    }
}

const TIDY_EVERY: Duration = Duration::from_secs(10 * 60);
const STORE_AGAIN: Duration = Duration::from_secs(60 * 60);
const TRY_AGAIN: Duration = Duration::from_secs(5 * 60);
const AFTER_REJOINING: Duration = Duration::from_secs(20);
const AT_ONCE: usize = 32;
