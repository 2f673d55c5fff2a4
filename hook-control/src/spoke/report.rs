//! All that the node tells its hubs.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use data_encoding::HEXLOWER;
use rnshook_client::hub::ops::HubRegister;
use rnshook_client::hub::{Letter, MailboxRecord, Status, Trouble};
use rnshook_runtime::text::excerpt;
use rnshook_ticket::Pass;

use super::Spoke;
use super::link::{Link, Standing};
use crate::caller::Caller;
use crate::failure::Result;
use crate::node_state::NodeState;

#[derive(Clone, Default, PartialEq)]
pub(super) struct Report {
    routes: Vec<String>,
    troubles: Vec<Trouble>,
    passes: BTreeSet<Pass>,
    ended_passes: BTreeSet<Pass>,
    /// The ids of the modules that the node holds.
    modules: BTreeSet<String>,
    /// The record that names the node's mailbox, if the node publishes in the DHT.
    mailbox: Option<MailboxRecord>,
}

impl Report {
    pub(super) fn for_hub(&self, node: &NodeState, link: &Link) -> HubRegister {
        let mut status = make!(Status {
            offer: link.invitation.offer().key.to_string(),
            sequence: node.clock.precise().as_micros() as u64,
            version: env!("CARGO_PKG_VERSION").into(),
            routes: self.routes.clone(),
            operations: node.operations.paths().map(Into::into).collect(),
            troubles: self.troubles.clone(),
        });
        // A program that embeds the endpoint may have added more operations than fit in a status.
        while status.sign(&node.key).len() > Status::MAX_LEN && !status.operations.is_empty() {
            status.operations.truncate(status.operations.len() / 2);
        }
        let joined = |passes: &BTreeSet<Pass>| Vec::from_iter(passes.iter().flat_map(|own| own.0));
        let modules = self.modules.iter().filter_map(|id| HEXLOWER.decode(id.as_bytes()).ok());
        let record = self.mailbox.as_ref().and_then(|record| record.for_keeper(&node.key));
        make!(HubRegister {
            membership: link.membership.clone().into(),
            status: status.sign(&node.key).into(),
            passes: joined(&self.passes).into(),
            ended_passes: joined(&self.ended_passes).into(),
            modules: Vec::from_iter(modules.flatten()).into(),
            record: record.unwrap_or_default().into(),
        })
    }
}

/// Looks at the node every few seconds, and at once when a ticket is made or ended.
pub(super) async fn keep_fresh(node: Arc<NodeState>, spoke: Arc<Spoke>) {
    let mut edits = node.ledger.edited.subscribe();
    let mut mailbox = None;
    loop {
        mailbox = renew_mailbox(&node, &spoke, mailbox);
        let earlier = spoke.report.borrow().as_ref().map(|report| report.troubles.clone());
        let own = node.clone();
        let with_health = !spoke.reach.hides_health;
        let gathered = tokio::task::spawn_blocking(move || {
            let (passes, ended_passes) = own.ledger.passes(own.clock.now());
            let troubles = if with_health { troubles(&own).ok().or(earlier) } else { None };
            Report {
                routes: own.routes().iter().map(ToString::to_string).collect(),
                troubles: troubles.unwrap_or_default(),
                passes,
                ended_passes,
                modules: own.held_modules().into_keys().collect(),
                mailbox: None,
            }
        });
        let Ok(mut report) = gathered.await else { return };
        report.mailbox = mailbox.clone().filter(|_| spoke.reach.dht);
        spoke.report.send_if_modified(|old| old.replace(report.clone()) != Some(report));
        tokio::time::sleep(GATHER).await;
        let _ = tokio::time::timeout(LOOK_EVERY, edits.changed()).await;
    }
}

/// Names and states only. A reason could hold a hook's data, or the address of a peer.
fn troubles(node: &NodeState) -> Result<Vec<Trouble>> {
    let trouble = |kind: &str, name: &str, state: &str| {
        make!(Trouble {
            kind: kind.into(),
            name: excerpt(name.as_bytes(), 64),
            state: state.into()
        })
    };
    let mut troubles =
        Vec::from_iter(node.safe_mode.iter().map(|_| trouble("node", "", "in safe mode")));
    for hook in node.list_hooks(&Caller::Node)?.iter().filter(|hook| !hook.shadow) {
        if !["active", "disabled", "starting"].contains(&hook.status.as_str()) {
            troubles.push(trouble("hook", &hook.name, &hook.status));
        }
    }
    let lines = node.on_driver(|_, engine| engine.troubles())?;
    let down =
        lines.lines().filter_map(|line| line.strip_prefix("interface\t")?.split('\t').next());
    let down: BTreeSet<_> = down.collect();
    troubles.extend(down.into_iter().map(|name| trouble("interface", name, "down")));
    troubles.truncate(MOST_TROUBLES);
    Ok(troubles)
}

/// Publishes a record that names the node's mailbox: the first hub that has not refused the node.
/// The record is renewed each day.
fn renew_mailbox(
    node: &NodeState,
    spoke: &Spoke,
    old: Option<MailboxRecord>,
) -> Option<MailboxRecord> {
    let reach = &spoke.reach;
    let is_open = |link: &&Link| !matches!(*link.standing.borrow(), Standing::Refused(_));
    let is_published = reach.dht || reach.dns.is_some() || reach.mdns;
    let hub = spoke.links.iter().find(is_open).filter(|_| is_published);
    let Some(hub) = hub.map(|link| link.invitation.hub()) else {
        old.inspect(|_| spoke.endpoint.set_user_data_for_address_lookup(None));
        return None;
    };
    let now = node.clock.now();
    let is_fresh = |old: &&MailboxRecord| {
        old.hub == *hub && old.expires.since(now) + RENEW_EVERY > Letter::MAX_LIFE
    };
    if let Some(fresh) = old.as_ref().filter(is_fresh) {
        return Some(fresh.clone());
    }
    let sequence = now.as_secs().max(old.map_or(0, |old| old.sequence + 1));
    let record = MailboxRecord::new(hub.clone(), sequence, now.after(Letter::MAX_LIFE));
    let text = record.sign(&node.key);
    if text.is_none() {
        tracing::warn!("the URL of the hub {} is too long to publish as a mailbox", hub.url());
    }
    spoke.endpoint.set_user_data_for_address_lookup(text);
    Some(record)
}

const LOOK_EVERY: Duration = Duration::from_secs(5);
/// Changes that come within this time are told together.
const GATHER: Duration = Duration::from_millis(200);
const RENEW_EVERY: Duration = Duration::from_secs(24 * 60 * 60);
const MOST_TROUBLES: usize = 20;
