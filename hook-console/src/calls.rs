//! Where a call goes: to one node, to many, or to the console itself.

use std::sync::Arc;
use std::time::Duration;

use rnshook_client::protocol::{Code, Failure};
use rnshook_runtime::text::excerpt;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::failure::{Result, failed, invalid};
use crate::link::Link;
use crate::server::Shared;
use crate::{summary, tickets};

/// One reply to a call.
pub(crate) enum Reply {
    /// One of a subscription's items.
    Item(Value),
    /// The only answer of a query or mutation.
    Answer(Value),
    /// There are no more items.
    Completed,
}

/// Runs a call and sends its items to `items`. Returns the reply that ends the call.
pub(crate) async fn run(
    shared: &Shared,
    path: &str,
    input: Value,
    items: &mpsc::Sender<Value>,
) -> Result<Reply> {
    let parts = path.strip_prefix('/').and_then(|rest| rest.find('/').map(|at| rest.split_at(at)));
    match parts.ok_or_else(|| invalid("a path is /NODE/OPERATION, such as /local/hook/list"))? {
        ("@console", "/fleet/watch") => watch_fleet(shared, read(input)?, items).await,
        ("@console", operation) => own(shared, operation, input).await.map(Reply::Answer),
        (pattern, operation) if pattern.contains(['*', '?']) => {
            on_many(shared.roster.matching(pattern)?, operation, input, items).await
        }
        (node, operation) => {
            on_node(&*shared.roster.find(node)?, operation, input, items, |own| own).await
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Nothing {}

async fn own(shared: &Shared, operation: &str, input: Value) -> Result<Value> {
    let roster = &shared.roster;
    let webhooks = &shared.webhooks;
    match operation {
        "/fleet/list" => read(input).and_then(|Nothing {}| write(summary::of(roster))),
        "/fleet/add" => write(roster.add(read(input)?).await?),
        "/fleet/remove" => {
            let name = roster.remove(read(input)?).await?;
            webhooks.delete_those_of(name).await.map(|()| json!({}))
        }
        "/ticket/inspect" => write(tickets::inspect(read(input)?)?),
        "/ticket/preview" => write(tickets::preview(shared, read(input)?)?),
        "/ticket/make" => write(tickets::make(shared, read(input)?).await?),
        "/ticket/reveal" => write(tickets::reveal(shared, read(input)?)?),
        "/webhook/list" => {
            let Nothing {} = read(input)?;
            write(webhooks.list().await?)
        }
        "/webhook/create" => write(webhooks.create(roster, read(input)?).await?),
        "/webhook/delete" => webhooks.delete(read(input)?).await.map(|()| json!({})),
        _ => Err(Failure::new(
            Code::UnknownOperation,
            format!("the console has no operation `{}`", excerpt(operation.as_bytes(), 64)),
        )),
    }
}

async fn watch_fleet(shared: &Shared, _: Nothing, items: &mpsc::Sender<Value>) -> Result<Reply> {
    let mut changes = shared.roster.watch();
    while items.send(write(summary::of(&shared.roster))?).await.is_ok() {
        // Pause, so that changes in many nodes go out as one update.
        tokio::time::sleep(Duration::from_millis(500)).await;
        changes.changed().await.map_err(failed)?;
    }
    Ok(Reply::Completed)
}

async fn on_node(
    link: &Link,
    operation: &str,
    input: Value,
    items: &mpsc::Sender<Value>,
    label: impl Fn(Value) -> Value,
) -> Result<Reply> {
    let (client, _stream) = link.stream().await?;
    let mut call =
        client.call_json(operation, input).await.map_err(|error| link.failure_of(error))?;
    loop {
        let next = tokio::select! {
            biased;
            next = call.next() => next.map_err(|error| link.failure_of(error))?,
            // A call may not fail when its node hangs, as on the owner's socket or when the process
            // is stopped. So end the call when the console gives the connection up.
            failure = link.lost() => return Err(failure),
        };
        match next {
            Some(answer) if call.is_over() => return Ok(Reply::Answer(label(answer))),
            Some(item) => items.send(label(item)).await.map_err(failed)?,
            None => return Ok(Reply::Completed),
        }
    }
}

/// Calls an operation on several nodes. Each answer, item and error becomes an item that names its
/// node.
async fn on_many(
    links: Vec<Arc<Link>>,
    operation: &str,
    input: Value,
    items: &mpsc::Sender<Value>,
) -> Result<Reply> {
    let mut calls = JoinSet::new();
    let request = Arc::new((operation.to_owned(), input));
    for link in links {
        let request = request.clone();
        let items = items.clone();
        calls.spawn(async move {
            let node = link.name();
            let (operation, input) = &*request;
            let label = |result| json!({ "node": node, "result": result });
            let last = match on_node(&link, operation, input.clone(), &items, label).await {
                Ok(Reply::Answer(answer)) => answer,
                Ok(_) => return,
                Err(error) => json!({ "node": node, "error": error }),
            };
            let _ = items.send(last).await;
        });
    }
    calls.join_all().await;
    Ok(Reply::Completed)
}

fn read<T: DeserializeOwned>(input: Value) -> Result<T> {
    serde_json::from_value(input).map_err(|error| {
        invalid(excerpt(rnshook_ticket::redact(&error.to_string()).as_bytes(), 200))
    })
}

fn write(output: impl Serialize) -> Result<Value> {
    serde_json::to_value(output).map_err(failed)
}
