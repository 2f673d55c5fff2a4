//! The node as a member of hubs. None of this runs unless the config has an invitation.

mod delivery;
mod fellows;
mod link;
mod postman;
mod receipts;
mod report;
mod trust;

use std::sync::Arc;
use std::time::Duration;

use iroh::{Endpoint, RelayMap};
use rnshook_client::Client;
use rnshook_client::ops::HubInfo;
use tokio::sync::{Notify, watch};
use tokio::time::Instant;

pub(crate) use self::fellows::greet_fellow;
pub(crate) use self::link::Link;
use self::link::Standing;
use self::report::Report;
pub(crate) use self::trust::follow_invitations;
use crate::Reach;
use crate::node_state::NodeState;

pub(crate) struct Spoke {
    endpoint: Endpoint,
    /// The relay list that the endpoint uses, shared with it.
    relays: RelayMap,
    reach: Reach,
    links: Vec<Link>,
    /// `None` until it has first been gathered.
    report: watch::Sender<Option<Report>>,
    /// Notified when a hub may have a new letter.
    bell: Notify,
    /// Whether the revocations that waited when the node started have been carried out.
    has_read_revocations: watch::Sender<bool>,
    started: Instant,
}

impl Spoke {
    /// Joins the hubs of `reach` in the background.
    pub(crate) fn start(node: &Arc<NodeState>, endpoint: Endpoint, relays: RelayMap, reach: Reach) {
        let id = node.key.public();
        let spoke = Arc::new(Self {
            links: reach.hubs.iter().map(|invitation| Link::new(invitation, &id)).collect(),
            endpoint,
            relays,
            reach,
            report: watch::Sender::new(None),
            bell: Notify::new(),
            has_read_revocations: watch::Sender::new(false),
            started: Instant::now(),
        });
        let _ = node.spoke.set(spoke.clone());
        node.spawn(report::keep_fresh(node.clone(), spoke.clone()));
        node.spawn(postman::run(node.clone(), spoke.clone()));
        for index in 0..spoke.links.len() {
            let own = node.clone();
            let spoke = spoke.clone();
            node.spawn(async move { spoke.links[index].keep(&own, &spoke).await });
        }
    }

    /// Holds a caller back in the node's first moments, so that a ticket which was revoked while
    /// the node slept does not get in before the mail.
    pub(crate) async fn wait_for_revocations(&self) {
        let mut read = self.has_read_revocations.subscribe();
        let _ = tokio::time::timeout_at(self.started + HEAD_START, read.wait_for(|own| *own)).await;
    }

    pub(crate) fn describe(&self) -> Vec<HubInfo> {
        let describe = |link: &Link| {
            let standing = link.standing.borrow();
            make!(HubInfo {
                address: link.invitation.hub().to_string(),
                name: link.invitation.offer().name.clone(),
                connected: matches!(*standing, Standing::Joined(_)),
                problem: standing.problem().map(Into::into),
            })
        };
        self.links.iter().map(describe).collect()
    }

    /// The hubs that the node is connected to.
    pub(crate) fn joined(&self) -> impl Iterator<Item = (&Link, Client)> {
        self.links.iter().filter_map(|link| match &*link.standing.borrow() {
            Standing::Joined(client) => Some((link, client.clone())),
            _ => None,
        })
    }
}

/// Shorter than the time for which a caller waits for its session to open.
const HEAD_START: Duration = Duration::from_secs(4);
