//! Connecting to a hub: getting onto its relay, and then proving one's key to the hub.

use std::sync::Arc;
use std::time::Duration;

use data_encoding::HEXLOWER;
use iroh::{Endpoint, RelayConfig};
use rnshook_ticket::{HubAddress, Node, Pass, PublicKey, Route, SecretKey};

use super::Forged;
use super::ops::HubHello;
use super::signed::Kind;
use crate::protocol::Bytes;
use crate::transport::network::Trouble;
use crate::transport::{Channel, Network, Quic};
use crate::{Client, Error};

/// The ALPN for calling a hub, and for asking another member for its modules.
pub const ALPN: &[u8] = b"rnshook-hub/1";

/// Why a hub's relay should serve an endpoint.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Credential {
    /// It holds a ticket for a member.
    Caller(Pass),
    /// It is a node with the invitation whose offer has this key.
    Invited(PublicKey),
    /// An admin key vouches for it. See [`Self::admin`].
    Admin(PublicKey, Bytes),
}

impl Credential {
    /// A credential in which an admin vouches for one endpoint at one hub.
    pub fn admin(key: &SecretKey, hub: &PublicKey, endpoint: &PublicKey) -> Self {
        Self::Admin(key.public(), VOUCHER.sign(key, &(hub, endpoint)).into())
    }

    /// Reads the token that `endpoint` has shown to `hub`.
    pub fn open(token: &str, hub: &PublicKey, endpoint: &PublicKey) -> Result<Self, Forged> {
        let bytes = |hex: &str| HEXLOWER.decode(hex.as_bytes()).map_err(|_| Forged);
        match token.split('.').collect::<Vec<_>>()[..] {
            [pass] => Ok(Self::Caller(Pass(bytes(pass)?.try_into().map_err(|_| Forged)?))),
            ["invited", key] => key.parse().map(Self::Invited).map_err(|_| Forged),
            ["admin", key, voucher] => {
                let key = key.parse().map_err(|_| Forged)?;
                let voucher = bytes(voucher)?;
                let named: (PublicKey, PublicKey) = VOUCHER.open(&voucher, |_| Ok(key))?;
                (named == (*hub, *endpoint)).then(|| Self::Admin(key, voucher.into())).ok_or(Forged)
            }
            _ => Err(Forged),
        }
    }

    /// How an endpoint with this credential uses the hub's relay.
    pub fn relay(&self, hub: &HubAddress) -> RelayConfig {
        RelayConfig::from(hub.url().clone()).with_auth_token(self.token())
    }

    fn token(&self) -> String {
        match self {
            Self::Caller(pass) => pass.to_string(),
            Self::Invited(key) => format!("invited.{key}"),
            Self::Admin(key, voucher) => format!("admin.{key}.{}", HEXLOWER.encode(voucher)),
        }
    }
}

/// Connects to a hub as the holder of `key`. The endpoint must have been given the
/// [`relay`](Credential::relay) of `credential`, and have been made from `network`.
pub async fn connect(
    (endpoint, network): (&Endpoint, &Network),
    hub: &HubAddress,
    credential: &Credential,
    key: &SecretKey,
    patience: Duration,
) -> Result<Client, Error> {
    let as_node = Node::new(hub.id(), vec![Route::Hub(hub.clone())]);
    let trouble = async {
        tokio::time::sleep(BEFORE_ASKING_WHY.min(patience / 2)).await;
        let own = endpoint.secret_key();
        let token = credential.token();
        let ask = || network.trouble_with(hub.url(), own.clone(), &token);
        // One lost packet is no reason to give up.
        let trouble = match ask().await {
            Some(Trouble::Failed(_)) => ask().await,
            other => other,
        };
        match trouble {
            Some(trouble) => trouble,
            None => std::future::pending().await,
        }
    };
    tokio::select! {
        connected = greet(endpoint, &as_node, key, &[], patience) => connected,
        trouble = trouble => Err(match trouble {
            Trouble::Refused(_) => Error::NotAllowed(trouble.to_string()),
            Trouble::Failed(reason) => Error::Unreachable(reason),
        }),
    }
}

/// Connects a node to another that has the same admin, and shows it a membership.
pub async fn connect_to_fellow(
    endpoint: &Endpoint,
    fellow: &Node,
    membership: &[u8],
    patience: Duration,
) -> Result<Client, Error> {
    greet(endpoint, fellow, endpoint.secret_key(), membership, patience).await
}

async fn greet(
    endpoint: &Endpoint,
    other: &Node,
    key: &SecretKey,
    membership: &[u8],
    patience: Duration,
) -> Result<Client, Error> {
    let greeting = async {
        let channel = Quic::connect_from(endpoint, other, ALPN).await?;
        // A node's endpoint starts each connection with the small receive window meant for
        // strangers. This end made the call, so lift that limit.
        channel.admit();
        let binding = channel.binding().map_err(|error| Error::Unreachable(error.to_string()))?;
        let proof = HELLO.sign(key, &(key.public(), other.id, binding)).into();
        let hello = HubHello { proof, membership: membership.into() };
        Client::greet(Arc::new(channel), CALL_PATIENCE, hello).await
    };
    tokio::time::timeout(patience, greeting).await.unwrap_or_else(|_| {
        Err(Error::Unreachable(format!("no answer within {} s", patience.as_secs())))
    })
}

impl HubHello {
    /// The key that the caller has proved on `channel`. `own` is the key of this end.
    pub fn caller(&self, own: &PublicKey, channel: &impl Channel) -> Result<PublicKey, Forged> {
        let (key, called, binding) =
            HELLO.open(&self.proof, |proof: &(PublicKey, PublicKey, [u8; 32])| Ok(proof.0))?;
        (called == *own && channel.binding().ok() == Some(binding)).then_some(key).ok_or(Forged)
    }
}

const VOUCHER: Kind = Kind { domain: "rnshook relay voucher v1", grows: false };
const HELLO: Kind = Kind { domain: "rnshook hub hello v1", grows: false };
const BEFORE_ASKING_WHY: Duration = Duration::from_millis(1500);
const CALL_PATIENCE: Duration = Duration::from_secs(15);
