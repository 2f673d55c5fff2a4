//! Requests that ran under an id, so that a retry does not run them again.

use std::time::Duration;

use rnshook_ticket::{TicketId, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Batch, Store};
use crate::failure::{Result, busy};

/// The requests of one root ticket and all that were narrowed from it, or the owner's.
pub(crate) struct Requests<'a> {
    store: &'a Store,
    family: String,
    /// The key prefix of the caller's first narrowed grant, which may use only half of the family's
    /// quota of ids.
    branch: Option<String>,
    key: String,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Earlier {
    at: u64,
    /// `None` from just before it runs until it has run, and for a long answer.
    pub(crate) output: Option<serde_json::Value>,
}

impl<'a> Requests<'a> {
    /// `identity` tells this request from every other of the family.
    pub(crate) fn new(
        store: &'a Store,
        family: &str,
        branch: Option<TicketId>,
        identity: &str,
    ) -> Self {
        let family = format!("{PREFIX}{family}/");
        let branch = branch.map(|branch| format!("{family}{branch}/"));
        let hash = blake3::hash(identity.as_bytes()).to_hex();
        let key = format!("{}{}", branch.as_ref().unwrap_or(&family), &hash[..32]);
        Self { store, family, branch, key }
    }

    pub(crate) fn earlier(&self) -> Result<Option<Earlier>> {
        self.store.get(&self.key)
    }

    /// Marks the request as begun. An id is never forgotten early to make room.
    pub(crate) fn begin(&self, batch: &mut Batch, now: Timestamp) -> Result<()> {
        let branch = self.branch.as_ref().map(|branch| (branch, MAX_REMEMBERED / 2));
        for (prefix, most) in branch.into_iter().chain([(&self.family, MAX_REMEMBERED)]) {
            if forget_below(self.store, prefix, batch, now)? >= most {
                return Err(busy(format!(
                    "this ticket has used {most} request ids within a day; wait, or leave the id out"
                )));
            }
        }
        batch.put(&self.key, &Earlier { at: now.as_secs(), output: None });
        Ok(())
    }

    pub(crate) fn finish(&self, batch: &mut Batch, output: &impl Serialize, now: Timestamp) {
        let output =
            serde_json::to_value(output).ok().filter(|json| json.to_string().len() <= MAX_OUTPUT);
        batch.put(&self.key, &Earlier { at: now.as_secs(), output });
    }

    pub(crate) fn abandon(&self, batch: &mut Batch) {
        batch.delete(&self.key);
    }

    pub(crate) fn forget_old(store: &Store, batch: &mut Batch, now: Timestamp) -> Result<()> {
        forget_below(store, PREFIX, batch, now).map(drop)
    }
}

/// Deletes the expired requests under `prefix`, and returns how many are left.
fn forget_below(store: &Store, prefix: &str, batch: &mut Batch, now: Timestamp) -> Result<usize> {
    #[derive(Deserialize)]
    struct Stamp {
        at: u64,
    }
    let stamps = store.scan::<Stamp>(prefix)?.into_iter();
    let (old, kept): (Vec<_>, Vec<_>) =
        stamps.partition(|(_, stamp)| now.since(Timestamp::from_secs(stamp.at)) > KEPT_FOR);
    for (key, _) in old {
        batch.delete(format!("{prefix}{key}"));
    }
    Ok(kept.len())
}

const PREFIX: &str = "request/";
const KEPT_FOR: Duration = Duration::from_secs(24 * 60 * 60);
const MAX_REMEMBERED: usize = 2000;
const MAX_OUTPUT: usize = 2048;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrowed_grant_leaves_half_of_the_request_ids_to_its_family() {
        let folder = tempfile::tempdir().unwrap();
        let (store, _) = Store::open(folder.path()).unwrap();
        let now = Timestamp::from_secs(1000);
        let mut batch = Batch::default();
        let branch = Some("00".repeat(16).parse().unwrap());
        for id in 0..MAX_REMEMBERED / 2 {
            Requests::new(&store, "root", branch, &id.to_string()).finish(&mut batch, &(), now);
        }
        store.commit(&mut batch).unwrap();
        let begins = |branch| {
            Requests::new(&store, "root", branch, "next").begin(&mut Batch::default(), now)
        };
        assert!(begins(branch).is_err() && begins(None).is_ok());
    }
}
