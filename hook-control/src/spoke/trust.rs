//! An invitation in the config is the owner's word that its admin may control the node.

use std::collections::BTreeMap;
use std::sync::Arc;

use rnshook_client::ops::{KeyInfo, KeyTrust, KeyUntrust};
use rnshook_client::protocol::Operation;
use rnshook_ticket::PublicKey;

use crate::failure::Result;
use crate::node_state::NodeState;
use crate::state::{Batch, Edit};
use crate::{Call, Reach};

/// Trusts the admin of each invitation that is new in the config, and ends the trust that came with
/// an invitation which has been removed. While the invitations stay the same, it does not override
/// the owner's `key trust` and `key untrust`.
pub(crate) fn follow_invitations(node: &Arc<NodeState>, reach: &Reach) -> Result<()> {
    let offers = reach.hubs.iter().filter(|_| !reach.distrusts_inviters).map(|own| own.offer());
    let present: BTreeMap<String, PublicKey> =
        offers.map(|offer| (offer.key.to_string(), offer.admin)).collect();
    let earlier: BTreeMap<String, PublicKey> = node.store.get(SEEN)?.unwrap_or_default();
    if present == earlier {
        return Ok(());
    }
    let label_of = |admin: &PublicKey| {
        let keys = node.ledger.read(|book| book.keys());
        keys.into_iter().find(|info| info.key == admin.to_string()).map(|info| info.label)
    };
    let change = |path: &str, admin: &PublicKey, why: &str, decide: &dyn Fn(&mut Edit<'_>)| {
        let mut call = Call::by_node(node, path);
        call.describe(format_args!("{admin}, as {why}"));
        let decide = |edit: &mut Edit<'_>| {
            decide(edit);
            Ok(())
        };
        node.ledger.edit(decide, |batch, ()| call.commit(batch))
    };

    for admin in earlier.values().filter(|admin| present.values().all(|own| own != *admin)) {
        if label_of(admin).as_deref() == Some(LABEL) {
            let why = "the config no longer asks for it";
            change(KeyUntrust::PATH, admin, why, &|edit| drop(edit.untrust(admin)))?;
            tracing::info!("the admin key {admin} is no longer trusted, as {why}");
            node.chores.notify_one();
        }
    }
    for (_, admin) in present.iter().filter(|(offer, _)| !earlier.contains_key(*offer)) {
        if label_of(admin).is_none() {
            let since = node.clock.now().as_secs();
            let info = make!(KeyInfo { key: admin.to_string(), label: LABEL.into(), since });
            let why = "its invitation is in the config";
            change(KeyTrust::PATH, admin, why, &|edit| edit.trust(info.clone()))?;
            tracing::info!("the admin key {admin} is now trusted, as {why}");
        }
    }
    node.commit(Batch::default().put(SEEN, &present), None)
}

/// The admin of each offer that was in the config at the last start, by the offer's key.
const SEEN: &str = "node/invitations";
const LABEL: &str = "invited this node to a hub";
