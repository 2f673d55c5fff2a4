//! What two members say first. The caller proves that it knows the secret, then the other does, and
//! only then is anything else said. Each proof holds for one connection and one direction.

use std::sync::Arc;
use std::time::Duration;

use iroh::endpoint::Connection;
use rnshook_client::transport::{Channel, Quic, Stream};
use rnshook_ticket::{Node, Route};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout};

use super::choice::Subnet;
use super::directory::Listing;
use super::{ALPN, Membership};
use crate::node_state::NodeState;
use crate::sharing::{TIME_TO_GREET, share_with};

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Peering = 1,
    Module,
}

/// How a member that was reached has answered a call.
pub(super) enum Answer {
    Welcome {
        channel: Quic,
        stream: Stream,
        round_trip: Duration,
    },
    /// It has proved that it is a member, heard the request, and hung up.
    Refusal,
}

impl Membership {
    /// Returns `None` if the member is not reached, or does not prove that it is one.
    pub(super) async fn call(&self, member: &Listing, purpose: Purpose) -> Option<Answer> {
        let routes = member.routes.iter().filter_map(|route| route.parse().ok());
        // Only HTTPS relays and the node's own are used. Otherwise a member could have the node
        // send requests to any web server that the node can reach.
        let own = self.endpoint.addr();
        let routes = routes.filter(|route| match route {
            Route::Relay(url) => url.scheme() == "https" || own.relay_urls().any(|own| own == url),
            route => matches!(route, Route::Address(_)),
        });
        let address = Node::new(member.id, routes.take(Node::MAX_ROUTES).collect());
        let channel = Quic::connect_from(&self.endpoint, &address, ALPN).await.ok()?;
        let binding = channel.binding().ok()?;
        let started = Instant::now();
        let (mut read, mut write) = channel.stream().await.ok()?;
        write.write_all(self.proof(CALLER, &binding).as_bytes()).await.ok()?;
        (self.proof(CALLED, &binding) == read_proof(&mut read).await?).then_some(())?;
        let round_trip = started.elapsed();
        let request = [&[purpose as u8][..], &self.nonce.get()?.to_be_bytes()].concat();
        write.write_all(&request).await.ok()?;
        Some(match read.read_u8().await {
            Ok(WELCOME) => Answer::Welcome { channel, stream: (read, write), round_trip },
            _ => Answer::Refusal,
        })
    }

    fn proof(&self, side: &str, binding: &[u8; 32]) -> blake3::Hash {
        self.settings.secret.derive(side, &[binding])
    }
}

/// Serves a caller in the background if it proves that it is a member. Others get no answer.
pub(crate) async fn greet_member(node: Arc<NodeState>, connection: Connection) -> Option<()> {
    let id = connection.remote_id();
    let channel = Quic::accepted(connection);
    let groups = Some(node.memberships()).filter(|groups| !groups.is_empty())?;
    let hear = async {
        let binding = channel.binding().ok()?;
        let (mut read, mut write) = channel.stream().await.ok()?;
        let proof = read_proof(&mut read).await?;
        let group = groups.into_iter().find(|own| own.proof(CALLER, &binding) == proof)?;
        write.write_all(group.proof(CALLED, &binding).as_bytes()).await.ok()?;
        let purpose = read.read_u8().await.ok()?;
        let nonce = read.read_u64().await.ok()?;
        group.has_worked(&id, nonce).then_some((group, purpose, (read, write)))
    };
    let (group, purpose, mut stream) = timeout(TIME_TO_GREET, hear).await.ok()??;
    if purpose == Purpose::Module as u8 && group.settings.shares_modules {
        share_with(node, channel)?;
        return stream.1.write_u8(WELCOME).await.ok();
    } else if purpose == Purpose::Peering as u8 {
        let subnet = subnet_of(&channel).await;
        group.take_caller(id, subnet, channel, stream);
    }
    None
}

/// The peer's subnet. It waits briefly, since a relayed connection often becomes direct in a
/// moment, and only then shows the peer's address.
pub(super) async fn subnet_of(channel: &Quic) -> Subnet {
    let deadline = Instant::now() + TIME_TO_TURN_DIRECT;
    while channel.address().is_none() && Instant::now() < deadline {
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    channel.address().map_or(Subnet::Unknown, |own| Subnet::of(own.ip()))
}

/// Returns the proof as a `blake3::Hash`, because those compare in constant time.
async fn read_proof(read: &mut (impl AsyncReadExt + Unpin)) -> Option<blake3::Hash> {
    let mut proof = [0; 32];
    read.read_exact(&mut proof).await.ok().map(|_| proof.into())
}

pub(super) const WELCOME: u8 = 1;
const CALLER: &str = "caller";
const CALLED: &str = "called";
const TIME_TO_TURN_DIRECT: Duration = Duration::from_secs(2);
