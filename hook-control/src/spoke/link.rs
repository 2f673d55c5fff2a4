//! The node's connection to one hub, which it keeps making again.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use iroh::Watcher;
use n0_future::StreamExt;
use rnshook_client::hub::{self, Credential, Invitation, ops};
use rnshook_client::{Client, Error};
use rnshook_runtime::text::excerpt;
use rnshook_ticket::{PublicKey, SecretKey};
use tokio::sync::watch;

use super::Spoke;
use super::report::Report;
use crate::node_state::NodeState;

pub(crate) struct Link {
    pub(super) invitation: Invitation,
    pub(super) membership: Vec<u8>,
    pub(super) standing: watch::Sender<Standing>,
}

pub(super) enum Standing {
    /// The first attempt is under way.
    Connecting,
    Joined(Client),
    Unreachable(String),
    Refused(String),
}

impl Standing {
    pub(super) fn problem(&self) -> Option<&str> {
        match self {
            Self::Unreachable(problem) | Self::Refused(problem) => Some(problem),
            Self::Connecting | Self::Joined(_) => None,
        }
    }
}

impl Link {
    pub(super) fn new(invitation: &Invitation, node: &PublicKey) -> Self {
        Self {
            invitation: invitation.clone(),
            membership: invitation.accept(node),
            standing: watch::Sender::new(Standing::Connecting),
        }
    }

    /// Connects to the hub, and again after each failure, with a growing pause. It never returns.
    pub(super) async fn keep(&self, node: &NodeState, spoke: &Spoke) {
        let mut pause = SHORTEST_PAUSE;
        loop {
            let began = Instant::now();
            let Err(error) = self.attend(node, spoke).await;
            // Otherwise iroh might choose as its home relay one that refuses this node.
            spoke.endpoint.remove_relay(self.invitation.hub().url()).await;
            let is_refused = matches!(error, Error::NotAllowed(_));
            let was_joined = self.note_failure(error);
            pause = match was_joined && began.elapsed() > LONGEST_PAUSE {
                true => SHORTEST_PAUSE,
                false => (2 * pause).min(if is_refused { AFTER_REFUSALS } else { LONGEST_PAUSE }),
            };
            // The pause is random, so that a hub's members do not all reconnect at once.
            let [chance, ..] = SecretKey::generate().to_bytes();
            tokio::time::sleep(pause.mul_f32(0.5 + f32::from(chance) / 512.0)).await;
        }
    }

    async fn attend(&self, node: &NodeState, spoke: &Spoke) -> Result<Infallible, Error> {
        let address = self.invitation.hub();
        let credential = Credential::Invited(self.invitation.offer().key);
        let relay = Arc::new(credential.relay(address));
        spoke.relays.insert(address.url().clone(), relay.clone());
        let from = (&spoke.endpoint, &spoke.reach.network);
        let client = hub::connect(from, address, &credential, &node.key, PATIENCE).await?;
        // iroh listens at only one relay of its list, the home relay. If the config names a relay,
        // that must be the home relay, since some tickets name no other. The traffic with the hub
        // keeps the node connected to the hub's relay anyway.
        match spoke.reach.relay {
            Some(_) => drop(spoke.endpoint.remove_relay(address.url()).await),
            None => drop(spoke.endpoint.insert_relay(address.url().clone(), relay).await),
        }
        let ended = self.stay(node, spoke, &client).await;
        client.close().await;
        ended
    }

    async fn stay(
        &self,
        node: &NodeState,
        spoke: &Spoke,
        client: &Client,
    ) -> Result<Infallible, Error> {
        let mut reports = spoke.report.subscribe();
        self.register(node, client, &mut reports).await?;
        let mut letters = client.subscribe(ops::MailWatch::default()).await?;
        let name = &self.invitation.offer().name;
        let url = self.invitation.hub().url();
        tracing::info!("the node is at the hub {url} as `{name}`");
        self.standing.send_replace(Standing::Joined(client.clone()));

        let listening = async {
            while letters.next().await?.is_some() {
                spoke.bell.notify_one();
            }
            Err(Error::Lost("the hub has ended the connection".into()))
        };
        let reporting = async {
            loop {
                let _ = reports.changed().await;
                self.register(node, client, &mut reports).await?;
            }
        };
        tokio::select! {
            ended = listening => ended,
            ended = reporting => ended,
            () = self.relay_lost(spoke) => Err(Error::Lost("its relay has gone".into())),
        }
    }

    async fn register(
        &self,
        node: &NodeState,
        client: &Client,
        reports: &mut watch::Receiver<Option<Report>>,
    ) -> Result<(), Error> {
        let report = reports.wait_for(Option::is_some).await.ok().and_then(|own| own.clone());
        client.call(report.unwrap_or_default().for_hub(node, self)).await.map(drop)
    }

    /// Returns when the connection to the hub's relay drops. That reveals a restart of the hub much
    /// sooner than the QUIC connection would by timing out.
    async fn relay_lost(&self, spoke: &Spoke) {
        let mut statuses = spoke.endpoint.home_relay_status().stream();
        let mut was_connected = false;
        while let Some(relays) = statuses.next().await {
            let own = relays.iter().find(|relay| relay.url() == self.invitation.hub().url());
            if was_connected && own.is_some_and(|relay| !relay.is_connected()) {
                return;
            }
            was_connected = own.is_some_and(|relay| relay.is_connected());
        }
        std::future::pending().await
    }

    /// Returns whether the node had joined.
    fn note_failure(&self, error: Error) -> bool {
        let plain = |text: String| excerpt(text.as_bytes(), 400);
        let standing = match error {
            Error::NotAllowed(reason) => Standing::Refused(plain(reason)),
            Error::Unreachable(reason) => Standing::Unreachable(plain(reason)),
            Error::Lost(_) | Error::Timeout(_) => {
                Standing::Unreachable("the connection was lost".into())
            }
            other => Standing::Unreachable(plain(other.to_string())),
        };
        if let Some(problem) = standing.problem()
            && self.standing.borrow().problem() != Some(problem)
        {
            tracing::warn!("the node is not at the hub {}: {problem}", self.invitation.hub().url());
        }
        matches!(self.standing.send_replace(standing), Standing::Joined(_))
    }
}

const PATIENCE: Duration = Duration::from_secs(20);
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const AFTER_REFUSALS: Duration = Duration::from_secs(15 * 60);
