//! The `ticket`, `key` and `audit` commands that need a node.

use anyhow::Result;
use rnshook_client::{Client, ops};
use rnshook_ticket::Timestamp;

use crate::args::{Global, GrantArgs, KeyCommand, TicketCommand, seconds};
use crate::failure::NOT_ALLOWED;
use crate::output::{self, Report};
use crate::target::Session;
use crate::{files, offline};

/// `revoked` is the id that [`id_of`] gave.
pub(super) async fn run(
    global: &Global,
    session: &Session,
    command: &TicketCommand,
    revoked: Option<&[u8]>,
) -> Result<Report> {
    let client = &session.client;
    match command {
        TicketCommand::Create { terms, .. } => create(global, session, terms).await,
        TicketCommand::Revoke { unload, .. } => {
            let done = match revoked {
                Some(id) => {
                    client
                        .call(input!(ops::TicketRevoke {
                            id: &String::from_utf8_lossy(id).into(),
                            unload
                        }))
                        .await?
                }
                None => {
                    let time = std::time::UNIX_EPOCH.elapsed().ok().map(|time| time.as_secs());
                    client.call(input!(ops::TicketVoid { unload, time: &time })).await?
                }
            };
            if done.unseen {
                output::note(
                    "note: the node has never seen that ticket, and will refuse it if it does",
                );
            }
            let what = if revoked.is_some() {
                done.ids.join(", ")
            } else {
                format!("all tickets issued so far, {} of them known", done.ids.len())
            };
            for key in &done.trusted_keys {
                output::note(format!(
                    "note: an admin key can have signed tickets that are dated ahead; to end those too, run this on the node:\n  rns-ctl key untrust {key}"
                ));
            }
            let unloaded = done.unloaded.iter().map(|hook| format!("\nunloaded {hook}"));
            let restored = done.restored.iter().map(|hook| format!("\nrestored {hook}"));
            let unloaded: String = unloaded.chain(restored).collect();
            Ok(Report::new(&done, format!("revoked {what}{unloaded}")))
        }
        _ => {
            let tickets = client.call(ops::TicketList::default()).await?;
            let row = |ticket: &ops::TicketInfo| {
                let from = ticket
                    .parent
                    .as_ref()
                    .map(|id| format!("{id:.12}"))
                    .or(ticket.issuer.as_ref().map(|key| format!("key {key:.8}")));
                [
                    format!("{:.12}", ticket.id),
                    ticket.status.clone(),
                    ticket.scopes.join(","),
                    ticket.hooks.clone().unwrap_or("*".into()),
                    ticket.uses.map_or("-".into(), |uses| format!("{}/{uses}", ticket.used)),
                    if ticket.scopes.is_empty() {
                        "-".into()
                    } else {
                        output::time(ticket.expires)
                    },
                    from.unwrap_or("-".into()),
                    ticket.label.clone(),
                ]
            };
            Ok(Report::new(
                &tickets,
                output::table(
                    ["ID", "STATUS", "SCOPES", "HOOKS", "USED", "EXPIRES", "FROM", "LABEL"],
                    tickets.iter().map(row),
                ),
            ))
        }
    }
}

/// The id that an argument of `ticket revoke` stands for. A ticket's secret is never sent.
pub(super) fn id_of(argument: &str) -> Result<String> {
    let is_id = argument.len() <= 32 && argument.bytes().all(|byte| byte.is_ascii_hexdigit());
    Ok(if is_id { argument.into() } else { files::ticket(argument)?.id().to_string() })
}

async fn create(global: &Global, session: &Session, terms: &GrantArgs) -> Result<Report> {
    if !session.is_local {
        output::note(
            "error: only the node's owner can have it issue a ticket; to hand on part of yours, use `rns-ctl ticket narrow`",
        );
        return Ok(Report { status: NOT_ALLOWED, ..Report::printed() });
    }
    let request = input!(ops::TicketCreate {
        scopes: &terms.allow.unwrap_or_default().to_string(),
        expires_in: &seconds(terms.expires.unwrap_or(offline::DEFAULT_LIFETIME)),
        starts_in: &terms.starts_in.map_or(0, seconds),
        hooks: &terms.hook.as_ref().map(ToString::to_string),
        role: &terms.role,
        uses: &terms.uses.map(Into::into),
        holder: &terms.holder.map(|key| key.to_string()),
        payload: &terms.payload.clone().or(terms.default_payload.clone()).map(Into::into),
        payload_is_default: &terms.default_payload.is_some(),
        label: &terms.label,
        leases_only: &terms.lease,
        revokes_own_only: &terms.revoke_own,
        routes: &terms.route.iter().map(ToString::to_string).collect(),
    });
    crate::clock::warn_if_wrong(global, Some(Timestamp::from_secs(session.client.node().time)));
    offline::hand_out(&session.client.call(request).await?.ticket.parse()?, terms.qr)
}

pub(super) async fn keys(client: &Client, command: &KeyCommand) -> Result<Report> {
    Ok(match command {
        KeyCommand::Trust { key, label } => Report::new(
            client.call(input!(ops::KeyTrust { key: &key.to_string(), label })).await?,
            format!("trusted {key}"),
        ),
        KeyCommand::Untrust { key } => Report::new(
            client.call(input!(ops::KeyUntrust { key: &key.to_string() })).await?,
            format!("no longer trusted: {key}"),
        ),
        _ => {
            let keys = client.call(ops::KeyList::default()).await?;
            let rows = keys
                .iter()
                .map(|key| [key.key.clone(), output::time(key.since), key.label.clone()]);
            Report::new(&keys, output::table(["KEY", "SINCE", "LABEL"], rows))
        }
    })
}

pub(super) async fn audit(client: &Client, last: u32) -> Result<Report> {
    let entries = client.call(input!(ops::AuditRead { last: &Some(last) })).await?;
    let row = |entry: &ops::AuditEntry| {
        let what = [
            entry.hook.as_deref().unwrap_or_default(),
            &entry.detail,
            entry.reason.as_deref().unwrap_or_default(),
        ];
        let what: Vec<_> = what.into_iter().filter(|part| !part.is_empty()).collect();
        [
            output::time(entry.time),
            format!("{:.12} {}", entry.by, entry.label),
            entry.operation.clone(),
            entry.result.clone(),
            what.join(": "),
        ]
    };
    Ok(Report::new(
        &entries,
        output::table(["TIME", "BY", "OPERATION", "RESULT", "WHAT"], entries.iter().map(row)),
    ))
}
