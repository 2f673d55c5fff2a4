//! URLs that each trigger one hook on one node, and can do nothing else.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use rnshook_client::ops::{Trigger, Triggered};
use rnshook_client::protocol::{Code, Failure};
use rnshook_fleet::{Error, files};
use rnshook_runtime::Name;
use rnshook_ticket::{Scope, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::Secret;
use crate::failure::{Result, busy, failed, invalid, on_disk};
use crate::roster::Roster;
use crate::server::Shared;

pub(crate) struct Webhooks {
    file: Option<PathBuf>,
    /// By a webhook's id.
    usage: Mutex<BTreeMap<String, Usage>>,
}

/// One webhook's use of its limits. They keep it from crowding out the other users of its ticket.
struct Usage {
    calls: Quota,
    /// Limits calls with an idempotency key. Each takes a request id, and a node remembers only so
    /// many for a ticket and the tickets related to it by narrowing.
    keys: Quota,
    places: Arc<Semaphore>,
}

struct Quota {
    most: u32,
    period: Duration,
    since: Instant,
    taken: u32,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Contents {
    webhooks: Vec<Webhook>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Webhook {
    /// The BLAKE3 hash of the secret in its URL, which itself is kept nowhere.
    id: String,
    /// The name under which the console reached the node, and so the ticket that it uses.
    node: String,
    /// The node's id. If the name in `node` comes to stand for another node, calls are refused.
    node_id: String,
    hook: String,
    /// What it always sends. Without one, it sends the request's body.
    payload: Option<String>,
    created: u64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Wish {
    node: String,
    hook: String,
    payload: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Deletion {
    id: String,
}

#[derive(Serialize)]
pub(crate) struct Created {
    id: String,
    path: String,
}

impl Webhooks {
    pub(crate) fn new(file: Option<PathBuf>) -> Self {
        Self { file, usage: Mutex::default() }
    }

    pub(crate) async fn list(&self) -> Result<Vec<Webhook>> {
        let Some(file) = self.file.clone() else { return Ok(Vec::new()) };
        on_disk(move || files::load(&file).map(|contents: Contents| contents.webhooks)).await
    }

    pub(crate) async fn create(&self, roster: &Roster, wish: Wish) -> Result<Created> {
        let link = roster.find(&wish.node)?;
        wish.hook.parse::<Name>().map_err(invalid)?;
        let grants = link.target.ticket().into_iter().flat_map(|ticket| ticket.grants());
        let mut patterns = grants.filter_map(|grant| grant.terms().hooks.as_ref());
        if !link.allows(Scope::Trigger) || !patterns.all(|own| own.matches(&wish.hook)) {
            let reason = "the console's ticket for this node may not trigger that hook";
            return Err(Failure::new(Code::NotAllowed, reason));
        }
        if wish.payload.as_ref().is_some_and(|text| text.len() > LONGEST_PAYLOAD) {
            return Err(invalid("a payload has at most 4,096 bytes"));
        }
        let node_id = match link.id() {
            Some(id) => id,
            None => link.client().await?.node().id.clone(),
        };
        let secret = Secret::random().map_err(failed)?;
        let id = blake3::hash(secret.reveal().as_bytes()).to_string();
        let Wish { node, hook, payload } = wish;
        let created = Timestamp::from(SystemTime::now()).as_secs();
        let webhook = Webhook { id: id.clone(), node, node_id, hook, payload, created };
        self.edit(|webhooks| {
            if webhooks.len() >= MOST_WEBHOOKS {
                return Err(Error::Request(format!("there are {MOST_WEBHOOKS} webhooks already")));
            }
            webhooks.push(webhook);
            Ok(())
        })
        .await?;
        Ok(Created { id, path: format!("/webhook/{}", secret.reveal()) })
    }

    pub(crate) async fn delete(&self, deletion: Deletion) -> Result<()> {
        self.edit(move |webhooks| {
            let place = webhooks.iter().position(|webhook| webhook.id == deletion.id);
            let place = place.ok_or_else(|| Error::Request("there is no such webhook".into()))?;
            webhooks.remove(place);
            Ok(())
        })
        .await
    }

    pub(crate) async fn delete_those_of(&self, node: String) -> Result<()> {
        if self.list().await?.iter().all(|webhook| webhook.node != node) {
            return Ok(());
        }
        self.edit(move |webhooks| {
            webhooks.retain(|webhook| webhook.node != node);
            Ok(())
        })
        .await
    }

    async fn edit(
        &self,
        change: impl FnOnce(&mut Vec<Webhook>) -> std::result::Result<(), Error> + Send + 'static,
    ) -> Result<()> {
        let file = self.file.clone().ok_or_else(|| failed("this console keeps no webhooks"))?;
        on_disk(move || files::edit(&file, |own: &mut Contents| change(&mut own.webhooks))).await
    }

    /// Counts a call against the webhook's limits, and returns a permit to keep while it runs. Also
    /// forgets the counts of deleted webhooks.
    fn admit(&self, id: &str, has_key: bool, all: &[Webhook]) -> Result<OwnedSemaphorePermit> {
        let mut usage = self.usage.lock().unwrap_or_else(PoisonError::into_inner);
        usage.retain(|id, _| all.iter().any(|webhook| webhook.id == *id));
        let own = usage.entry(id.into()).or_insert_with(|| Usage {
            calls: Quota::new(CALLS_A_SECOND, Duration::from_secs(1)),
            keys: Quota::new(KEYS_A_DAY, Duration::from_secs(24 * 60 * 60)),
            places: Arc::new(Semaphore::new(CALLS_AT_ONCE)),
        });
        let place = own.places.clone().try_acquire_owned();
        let place =
            place.map_err(|_| busy(format!("a webhook takes {CALLS_AT_ONCE} calls at once")))?;
        if !own.calls.take() {
            return Err(busy(format!("a webhook takes {CALLS_A_SECOND} calls a second")));
        }
        if has_key && !own.keys.take() {
            return Err(busy(format!("a webhook takes {KEYS_A_DAY} calls with a key a day")));
        }
        Ok(place)
    }
}

impl Quota {
    fn new(most: u32, period: Duration) -> Self {
        Self { most, period, since: Instant::now(), taken: 0 }
    }

    fn take(&mut self) -> bool {
        if self.since.elapsed() >= self.period {
            *self = Self::new(self.most, self.period);
        }
        self.taken = self.taken.saturating_add(1);
        self.taken <= self.most
    }
}

/// Answers `POST /webhook/SECRET`.
pub(crate) async fn receive(
    State(shared): State<Arc<Shared>>,
    Path(secret): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let id = blake3::hash(secret.as_bytes()).to_string();
    let Ok(webhooks) = shared.webhooks.list().await else {
        return refusal(StatusCode::INTERNAL_SERVER_ERROR, failed("the webhooks cannot be read"));
    };
    let Some(webhook) = webhooks.iter().find(|webhook| webhook.id == id) else {
        let failure = Failure::new(Code::NotFound, "there is no such webhook");
        return refusal(StatusCode::NOT_FOUND, failure);
    };
    let key = headers.get("idempotency-key");
    let _place = match shared.webhooks.admit(&id, key.is_some(), &webhooks) {
        Ok(place) => place,
        Err(failure) => return refusal(StatusCode::TOO_MANY_REQUESTS, failure),
    };
    // A body that is not needed is read too, or the sender may be cut off before the answer.
    let longest = if webhook.payload.is_some() { LONGEST_UNUSED_BODY } else { LONGEST_PAYLOAD };
    let body = match tokio::time::timeout(PATIENCE, axum::body::to_bytes(body, longest)).await {
        Ok(Ok(body)) => body,
        Ok(Err(_)) => {
            let failure = invalid(format!("the body may have at most {longest} bytes"));
            return refusal(StatusCode::PAYLOAD_TOO_LARGE, failure);
        }
        Err(_) => return refusal(StatusCode::REQUEST_TIMEOUT, invalid("the body did not arrive")),
    };

    let mut trigger = Trigger::default();
    trigger.hook = Some(webhook.hook.clone());
    trigger.payload = match &webhook.payload {
        Some(text) => Some(text.as_bytes().into()),
        None => (!body.is_empty()).then(|| body.to_vec().into()),
    };
    // The request id includes the webhook's id, so that a caller's key can never fetch the answer
    // to a request from elsewhere.
    trigger.request_id =
        key.map(|key| format!("webhook {id:.32} {}", blake3::hash(key.as_bytes())));
    match run(&shared, webhook, trigger).await {
        Ok(triggered) => {
            let has_faulted = triggered.hooks.iter().any(|hook| hook.fault.is_some());
            let status = if has_faulted { StatusCode::BAD_GATEWAY } else { StatusCode::OK };
            answer(status, &json!(triggered))
        }
        Err(failure) => refusal(status_of(failure.code), failure),
    }
}

async fn run(shared: &Shared, webhook: &Webhook, trigger: Trigger) -> Result<Triggered> {
    // Leave the reason out, since it would tell the caller where the node is.
    let away = || failed("the console cannot reach the node");
    let link = shared.roster.find(&webhook.node).map_err(|_| away())?;
    let client = link.client().await.map_err(|_| away())?;
    if client.node().id != webhook.node_id {
        return Err(away());
    }
    let turn = tokio::time::timeout(PATIENCE, link.webhook_turns.acquire()).await;
    let _turn = turn.map_err(|_| busy("other webhooks are running"))?;
    tokio::select! {
        biased;
        answer = client.call(trigger) => answer.map_err(|error| match link.failure_of(error) {
            Failure { code: Code::Failed, .. } => failed("the node could not run it"),
            failure => failure,
        }),
        failure = link.lost() => Err(failure),
    }
}

fn status_of(code: Code) -> StatusCode {
    match code {
        Code::NotAllowed => StatusCode::FORBIDDEN,
        Code::Invalid => StatusCode::BAD_REQUEST,
        Code::NotFound => StatusCode::CONFLICT,
        Code::Busy => StatusCode::TOO_MANY_REQUESTS,
        Code::Uncertain => StatusCode::GATEWAY_TIMEOUT,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    }
}

fn refusal(status: StatusCode, failure: Failure) -> Response {
    answer(status, &json!(failure))
}

fn answer(status: StatusCode, body: &serde_json::Value) -> Response {
    (status, [(CONTENT_TYPE, "application/json")], format!("{body}\n")).into_response()
}

const MOST_WEBHOOKS: usize = 100;
const CALLS_AT_ONCE: usize = 4;
const KEYS_A_DAY: u32 = 200;
const CALLS_A_SECOND: u32 = 10;
const LONGEST_PAYLOAD: usize = 4096;
const LONGEST_UNUSED_BODY: usize = 1 << 20;
const PATIENCE: Duration = Duration::from_secs(10);
