//! What the node does by the clock.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::failure::Result;
use crate::node_state::NodeState;
use crate::state::{Batch, Crashes, Requests, lock};

/// Sleeps until there is something to do: an unconfirmed change to undo, audit entries to write,
/// or a time to write down so that setting the clock back cannot revive what expired by then.
pub(crate) async fn keep_deadlines(node: Arc<NodeState>) {
    let mut tidied = Instant::now();
    let mut expiry = None;
    loop {
        let worker = node.clone();
        let due = tidied.elapsed() >= TIDY_EVERY;
        let chores = tokio::task::spawn_blocking(move || {
            let undo = worker.undo_interfaces(true).into_iter().chain(worker.end_overdue()).min();
            if due && let Err(failure) = worker.tidy() {
                tracing::warn!("{failure}");
            }
            let now = worker.clock.now();
            if worker.audit.has_waiting()
                || expiry.is_some_and(|at| at <= now && worker.clock.may_forget(at))
            {
                worker.commit_or_warn(&mut Batch::default());
            }
            (undo, worker.ledger.read(|book| book.next_expiry(now)))
        });
        let Ok((undo, next_expiry)) = chores.await else { return };
        expiry = next_expiry;
        if due {
            tidied = Instant::now();
        }
        let waits = [
            // Setting the clock forward does not end a sleep, so look again within a minute.
            undo.map(|wait| wait.min(Duration::from_secs(60))),
            expiry.map(|at| node.clock.until(at)),
            Some(TIDY_EVERY.saturating_sub(tidied.elapsed())),
        ];
        let woken = async {
            node.chores.notified().await;
            tokio::time::sleep(GATHER).await;
        };
        let _ =
            tokio::time::timeout(waits.into_iter().flatten().min().unwrap_or(TIDY_EVERY), woken)
                .await;
    }
}

impl NodeState {
    fn tidy(&self) -> Result<()> {
        // The node has run for so long that a crash now would be unrelated to earlier ones.
        self.crashes.iter().for_each(Crashes::start_anew);
        let now = self.clock.now();
        let _changes = lock(&self.registry);
        let forget = |batch: &mut Batch, (): &()| {
            Requests::forget_old(&self.store, batch, now)?;
            crate::registry::forget_expired_pins(&self.store, batch, now)?;
            self.commit(batch, None)
        };
        self.ledger.edit(
            |edit| {
                edit.forget_expired(now);
                Ok(())
            },
            forget,
        )
    }
}

const TIDY_EVERY: Duration = Duration::from_secs(600);
/// Audit entries that come within this time are written together.
const GATHER: Duration = Duration::from_secs(1);
