//! Modules between the nodes that the same admin has invited.

use std::sync::Arc;
use std::time::Duration;

use rnshook_client::Client;
use rnshook_client::hub::ops::{HubHello, Member};
use rnshook_client::hub::{self, Membership, Status};
use rnshook_client::ops::NodeInfo;
use rnshook_client::protocol::Operation;
use rnshook_client::transport::Quic;
use rnshook_ticket::{self as ticket, Route};
use tokio::time::timeout;

use super::{Link, Spoke};
use crate::node_state::NodeState;
use crate::sharing::{TIME_TO_GREET, next_call, share_with};

/// Serves the connection in the background if its first call shows that the same admin has invited
/// the caller to one of this node's hubs. Others get no answer.
pub(crate) async fn greet_fellow(node: Arc<NodeState>, channel: Quic) -> Option<()> {
    let spoke = node.spoke.get()?;
    let (request, replies) = timeout(TIME_TO_GREET, next_call(&channel)).await.ok()??;
    let hello: HubHello = request.decode().ok().filter(|_| request.path == HubHello::PATH)?;
    let caller = hello.caller(&node.key.public(), &channel).ok()?;
    let Membership { offer, node: member, .. } = Membership::open(&hello.membership).ok()?;
    let is_shared = |link: &Link| {
        let own = link.invitation.offer();
        own.admin == offer.admin && own.hub == offer.hub
    };
    (caller == member && spoke.links.iter().any(is_shared)).then_some(())?;
    share_with(node, channel)?;
    replies.finish(Ok(NodeInfo::default())).await;
    Some(())
}

impl Spoke {
    /// Connects to `holder` if the same admin has invited it: at the addresses that `holder` has
    /// signed, or through the hub.
    pub(crate) async fn connect_to_fellow(
        &self,
        link: &Link,
        holder: &Member,
        patience: Duration,
    ) -> Option<Client> {
        let membership = Membership::open(&holder.membership).ok();
        let membership =
            membership.filter(|own| own.offer.admin == link.invitation.offer().admin)?;
        let status = Status::open(&holder.status, &membership).ok()?;
        let routes = status.routes.iter().filter_map(|route| route.parse().ok());
        let routes = routes.filter(|route| matches!(route, Route::Address(_)));
        let routes = routes.chain([Route::Hub(link.invitation.hub().clone())]).collect();
        let fellow = ticket::Node::new(membership.node, routes);
        hub::connect_to_fellow(&self.endpoint, &fellow, &link.membership, patience).await.ok()
    }
}
