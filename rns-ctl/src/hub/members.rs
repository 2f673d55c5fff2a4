//! `hub invite`, `list`, `remove` and `watch`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use rnshook_client::hub::Status;
use rnshook_client::hub::ops::HubWatch;
use rnshook_fleet::hubs::{Admin, Listed, SavedHub};
use rnshook_ticket::{PublicKey, Timestamp};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use super::the_hub;
use crate::args::{Global, seconds};
use crate::failure;
use crate::output::{self, Report};

pub(super) async fn invite(global: &Global, name: &str, lifetime: Duration) -> Result<Report> {
    let admin = global.required_admin()?;
    let lifetime = Duration::from_secs(seconds(lifetime));
    let invitation = admin.invite(the_hub(&admin)?, name, lifetime).await?;
    let text = invitation.reveal();
    let expires = invitation.offer().expires;
    output::note(format!(
        "In the node's config, write `hub = ` and this under [rnshook], and restart the node by {}.\nIt works for one node, which will then trust your admin key. Keep it secret.",
        output::time(expires)
    ));
    Ok(Report::new(json!({ "invitation": text, "name": name, "expires": expires }), text))
}

pub(super) async fn remove(global: &Global, name: &str) -> Result<Report> {
    let admin = global.required_admin()?;
    admin.remove(the_hub(&admin)?, name).await?;
    Ok(Report::new(json!({ "removed": name }), format!("removed {name}")))
}

pub(super) async fn list(global: &Global) -> Result<Report> {
    let admin = global.required_admin()?;
    let mut items = Vec::new();
    let mut rows = Vec::new();
    let mut errors = Vec::new();
    for hub in admin.hubs() {
        let (members, missing) = match admin.list(hub, &global.node).await {
            Ok(listed) => listed,
            Err(error) => {
                errors.push(anyhow::Error::new(error));
                continue;
            }
        };
        for name in missing {
            output::note(format!("warning: the hub {} no longer lists `{name}`", hub.name));
        }
        for member in &members {
            let (id, status) = member.node.clone().unzip();
            let status = status.unwrap_or_default();
            let direct = status.routes.iter().filter(|route| !route.starts_with("hub:"));
            items.push(to_json(hub, member));
            rows.push([
                member.name.clone(),
                hub.name.clone(),
                presence(member),
                status.version.clone(),
                id.map(|id| id.fmt_short().to_string()).unwrap_or_default(),
                troubles(&status),
                Vec::from_iter(direct.cloned()).join(","),
            ]);
        }
    }
    let have_all_failed = errors.len() == admin.hubs().count();
    if let Some(error) = errors.pop_if(|_| have_all_failed) {
        return Err(error);
    }
    errors.iter().for_each(|error| output::note(format!("error: {}", failure::message(error))));
    let header = ["NAME", "HUB", "STATE", "VERSION", "ID", "TROUBLES", "OTHER ROUTES"];
    Ok(Report::new(items, output::table(header, rows)).failing_if(!errors.is_empty()))
}

/// `hub watch`. It carries on when a hub restarts, but fails if a hub cannot be reached at the
/// start.
pub(super) async fn watch(global: &Global, count: Option<u64>) -> Result<Report> {
    let admin = global.required_admin()?;
    let (sender, mut news) = mpsc::channel(16);
    for hub in admin.hubs() {
        admin.client(hub).await?;
        tokio::spawn(follow(admin.clone(), hub.clone(), sender.clone()));
    }
    let mut shown = HashMap::<(String, String), String>::new();
    let mut sequences = HashMap::<(String, PublicKey), u64>::new();
    let mut left = count.unwrap_or(u64::MAX);
    while left > 0 {
        let next = tokio::select! {
            next = news.recv() => next,
            _ = tokio::signal::ctrl_c() => None,
        };
        let Some((hub, member)) = next else { break };
        let id = member.node.as_ref().map(|(id, _)| id);
        if !global.node.is_empty() && !global.node.iter().any(|own| member.is_named(own)) {
            continue;
        }
        let mut line = presence(&member);
        if let Some((id, (_, status))) = id.zip(member.node.as_ref()) {
            let latest = sequences.entry((hub.name.clone(), *id)).or_default();
            if status.sequence < *latest {
                let name = &member.name;
                let hub = &hub.name;
                output::note(format!(
                    "warning: the hub {hub} has repeated an older status of `{name}`"
                ));
                continue;
            }
            *latest = status.sequence;
            line += &match troubles(status) {
                all if all.is_empty() => String::new(),
                all => format!("; {all}"),
            };
        }
        if shown.insert((hub.name.clone(), member.name.clone()), line.clone()) == Some(line.clone())
        {
            continue;
        }
        let line = match global.json {
            true => output::json(&to_json(&hub, &member), false),
            false => format!(
                "{} {} at {}: {line}",
                Timestamp::from(SystemTime::now()),
                member.name,
                hub.name
            ),
        };
        tokio::task::block_in_place(|| output::line(line.replace('\n', " ")))?;
        left -= 1;
    }
    Ok(Report::printed())
}

async fn follow(admin: Arc<Admin>, hub: SavedHub, news: mpsc::Sender<(SavedHub, Listed)>) {
    let mut has_warned = false;
    loop {
        let watching = async {
            let mut members = admin.client(&hub).await?.subscribe(HubWatch::default()).await?;
            while let Some(member) = members.next().await? {
                has_warned = false;
                news.send((hub.clone(), admin.judge(&hub, &member)?)).await?;
            }
            anyhow::Ok(())
        };
        let _ = watching.await;
        admin.disconnect(&hub).await;
        if !std::mem::replace(&mut has_warned, true) {
            output::note(format!(
                "warning: the hub {} does not answer, and is tried again",
                hub.name
            ));
        }
        tokio::time::sleep(Duration::from_secs(2)).await;
    }
}

fn presence(member: &Listed) -> String {
    let now = Timestamp::from(SystemTime::now()).as_secs();
    match (member.doubt, member.invited_until, member.last_seen) {
        _ if member.is_removed => "removed".into(),
        (Some(doubt), ..) => format!("not used, as {doubt}"),
        (_, Some(until), _) if until <= now => "its invitation has expired".into(),
        (_, Some(until), _) => format!("invited until {}", output::time(until)),
        _ if member.is_here => "here".into(),
        (.., seen) => format!("last seen {}", seen.map_or("never".into(), output::time)),
    }
}

fn troubles(status: &Status) -> String {
    let each = status.troubles.iter().map(|own| match own.name.is_empty() {
        true => format!("{} is {}", own.kind, own.state),
        false => format!("{} {} is {}", own.kind, own.name, own.state),
    });
    each.collect::<Vec<_>>().join(", ")
}

fn to_json(hub: &SavedHub, member: &Listed) -> Value {
    let (id, status) = member.node.clone().unzip();
    let reported = status.as_ref().map(|status| status.sequence / 1_000_000);
    let status = status.unwrap_or_default();
    json!({
        "name": member.name,
        "hub": hub.name,
        "id": id,
        "here": member.is_here,
        "last_seen": member.last_seen,
        "invited_until": member.invited_until,
        "removed": member.is_removed,
        "doubt": member.doubt.map(|doubt| doubt.to_string()),
        "reported": reported,
        "version": id.map(|_| status.version),
        "routes": status.routes,
        "operations": status.operations,
        "troubles": status.troubles,
    })
}
