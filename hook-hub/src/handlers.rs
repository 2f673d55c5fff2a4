//! The table from which the hub's operations are dispatched and listed.

use std::sync::Arc;

use rnshook_client::hub::ops::{self, Member};
use rnshook_client::hub::{Incoming, Replies};
use rnshook_client::ops::{Done, OpInfo};
use rnshook_client::protocol::{Access, Code, Failure, Operation};
use rnshook_runtime::text::excerpt;
use rnshook_ticket::PublicKey;
use schemars::{JsonSchema, schema_for};
use tokio::sync::broadcast::error::RecvError;

use crate::failure::{Result, refuse};
use crate::hub::{Hub, lock};
use crate::registry::Seat;

#[derive(Clone, Copy)]
pub(crate) struct Caller {
    /// The key that it has proved.
    pub(crate) key: PublicKey,
    pub(crate) session: u64,
    pub(crate) is_admin: bool,
}

/// Each row is an input type and its handler, which may block.
macro_rules! table {
    ($($input:ident => $handler:expr,)*) => {
        pub(crate) async fn answer(hub: Arc<Hub>, caller: Caller, request: Incoming, replies: Replies) {
            match request.path.as_str() {
                $(ops::$input::PATH => once::<ops::$input>(hub, caller, request, replies, $handler).await,)*
                ops::HubWatch::PATH => watch_members(&hub, caller, &request, replies).await,
                ops::MailWatch::PATH => watch_mail(&hub, caller, replies).await,
                path => replies.finish(unknown(path)).await,
            }
        }

        fn list() -> Vec<OpInfo> {
            vec![
                describe::<ops::HubWatch>(),
                describe::<ops::MailWatch>(),
                $(describe::<ops::$input>()),*
            ]
        }
    };
}

table! {
    HubHello => |_, _, _| refuse(Code::Invalid, "this connection has proved its key already"),
    HubOperations => |_, _, _| Ok(list()),
    HubInvite => |hub, caller, input| hub.invite(&caller.key, input),
    HubRemove => |hub, caller, input| hub.remove(&caller.key, input),
    HubList => |hub, _, input| hub.list(input),
    HubRegister => |hub, caller, input| hub.register((&caller.key, caller.session), input),
    MailPost => Hub::post,
    MailList => Hub::list_letters,
    MailWithdraw => Hub::withdraw,
    MailWaiting => |hub, caller, _| Ok(hub.waiting_for(&caller.key)),
    MailCollect => Hub::collect,
    MailAnswer => Hub::take_answer,
    ModulePut => |hub, _, input| hub.put_module(input),
    ModuleGet => Hub::get_module,
    ModuleHolders => Hub::module_holders,
}

async fn once<O: Operation>(
    hub: Arc<Hub>,
    caller: Caller,
    request: Incoming,
    replies: Replies,
    handler: fn(&Hub, Caller, O) -> Result<O::Output>,
) {
    let work = move || handler(&hub, caller, admit(caller, &request)?);
    let result = tokio::task::spawn_blocking(work).await;
    let panicked = |_| refuse(Code::Uncertain, "the handler panicked");
    replies.finish(result.unwrap_or_else(panicked)).await;
}

fn admit<O: Operation>(caller: Caller, request: &Incoming) -> Result<O> {
    match O::ACCESS == Access::Owner && !caller.is_admin {
        true => refuse(Code::NotAllowed, "only an admin of the hub may do this"),
        false => request.decode(),
    }
}

async fn watch_members(hub: &Hub, caller: Caller, request: &Incoming, mut replies: Replies) {
    if let Err(failure) = admit::<ops::HubWatch>(caller, request) {
        return replies.finish(Err::<(), _>(failure)).await;
    }
    loop {
        let (all, mut changes) = {
            let registry = lock(&hub.registry);
            let all: Vec<Member> = registry.seats().map(Seat::describe).collect();
            (all, registry.changes.subscribe())
        };
        let mut all = all.into_iter();
        loop {
            let member = match all.next() {
                Some(member) => Ok(member),
                None => tokio::select! {
                    change = changes.recv() => change,
                    () = replies.aborted() => return,
                },
            };
            match member {
                Ok(member) if replies.send(&member).await => {}
                // A reader that has fallen behind is sent the whole list again.
                Err(RecvError::Lagged(_)) => break,
                _ => return,
            }
        }
    }
}

async fn watch_mail(hub: &Hub, caller: Caller, mut replies: Replies) {
    let bell = lock(&hub.registry).seat_of(&caller.key).map(|seat| seat.bell.subscribe());
    if let Some(mut bell) = bell {
        while replies.send(&Done::default()).await {
            tokio::select! {
                rung = bell.changed() => if rung.is_err() { break },
                () = replies.aborted() => return,
            }
        }
    }
    replies.finish(Err::<(), _>(not_a_member())).await;
}

pub(crate) fn not_a_member() -> Failure {
    Failure::new(Code::NotAllowed, "the node is not a member of the hub")
}

fn unknown(path: &str) -> Result<()> {
    let version = env!("CARGO_PKG_VERSION");
    let path = excerpt(path.as_bytes(), 64);
    refuse(
        Code::UnknownOperation,
        format!("this hub (version {version}) has no operation `{path}`"),
    )
}

fn describe<O: Operation<Output: JsonSchema> + JsonSchema>() -> OpInfo {
    make!(OpInfo {
        path: O::PATH.into(),
        kind: O::KIND.name().into(),
        owner_only: O::ACCESS == Access::Owner,
        about: O::ABOUT.into(),
        input: schema_for!(O).into(),
        output: schema_for!(O::Output).into(),
    })
}

#[cfg(test)]
#[test]
fn every_operation_that_the_client_knows_is_served() {
    let served: std::collections::BTreeSet<_> = list().into_iter().map(|own| own.path).collect();
    assert_eq!(served, ops::ALL.iter().map(|own| own.0.to_owned()).collect());
}
