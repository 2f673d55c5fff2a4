//! `peer`.

use anyhow::Result;
use rnshook_client::{Client, ops};

use crate::args::{PeerCommand, seconds};
use crate::output::{self, Report};

/// `ticket` is that of `peer add`.
pub(super) async fn run(
    client: &Client,
    command: &PeerCommand,
    ticket: Option<&[u8]>,
) -> Result<Report> {
    let closed = |done: &ops::PeersClosed| match done.closed {
        1 => "closed 1 connection".to_owned(),
        count => format!("closed {count} connections"),
    };
    Ok(match command {
        PeerCommand::List => {
            let mut peers = client.call(ops::PeerList::default()).await?;
            peers.sort_by(|a, b| b.rx_rate.total_cmp(&a.rx_rate).then(a.id.cmp(&b.id)));
            let head =
                ["ID", "LISTENER", "ADDRESS", "AGE", "BIT/S IN", "OUT", "ANNOUNCES", "DROPPED"];
            let mut text = output::table(head, peers.iter().map(peer_row));
            let over_iroh: Vec<_> = peers.iter().filter_map(route_row).collect();
            if !over_iroh.is_empty() {
                text = format!(
                    "{}\n\n{}",
                    text.trim_end(),
                    output::table(["ID", "ROUTE", "TICKET ENDS"], over_iroh)
                );
            }
            Report::new(&peers, text)
        }
        PeerCommand::Add { name, mode, .. } => {
            let ticket = &String::from_utf8_lossy(ticket.unwrap_or_default()).into_owned();
            let added = client.call(input!(ops::PeerAdd { ticket, name, mode })).await?;
            let state = match (added.connected, &added.problem) {
                (true, _) => "it is connected".into(),
                (_, Some(problem)) => format!("it is NOT connected: {problem}"),
                _ => "it is not connected yet, and the node keeps trying".to_owned(),
            };
            let ends = output::time(added.expires);
            Report::new(&added, format!("added `{}`, until {ends}; {state}", added.name))
        }
        PeerCommand::Remove { name } => {
            let done = client.call(input!(ops::PeerRemove { name })).await?;
            Report::new(done, format!("removed {name}"))
        }
        PeerCommand::NewGroup => anyhow::bail!("this command needs no node"),
        PeerCommand::Kick { peer } => {
            let done = client.call(input!(ops::PeerKick { peer })).await?;
            Report::new(&done, closed(&done))
        }
        PeerCommand::Ban { range, duration, reason } => {
            let duration = &duration.map(seconds);
            let done = client.call(input!(ops::PeerBan { range, duration, reason })).await?;
            let span = duration.map_or("good".into(), output::span);
            Report::new(&done, format!("banned {range} for {span}, and {}", closed(&done)))
        }
        PeerCommand::Unban { range } => {
            let done = client.call(input!(ops::PeerUnban { range })).await?;
            Report::new(done, format!("lifted the ban of {range}"))
        }
        PeerCommand::Bans => {
            let bans = client.call(ops::BanList::default()).await?;
            let head = ["ADDRESS", "UNTIL", "BY", "REFUSED", "REASON"];
            Report::new(&bans, output::table(head, bans.iter().map(ban_row)))
        }
    })
}

fn peer_row(peer: &ops::PeerInfo) -> [String; 8] {
    // Leave duplicates out: they are normal when packets arrive by two ways.
    let dropped = peer.dropped.iter().filter(|(reason, _)| *reason != "duplicate");
    [
        peer.id.to_string(),
        peer.listener.clone(),
        peer.address.clone(),
        output::span(peer.age),
        output::amount(peer.rx_rate),
        output::amount(peer.tx_rate),
        peer.announces.to_string(),
        dropped.map(|(_, count)| count).sum::<u64>().to_string(),
    ]
}

fn route_row(peer: &ops::PeerInfo) -> Option<[String; 3]> {
    Some([peer.id.to_string(), peer.route.clone()?, peer.expires.map_or("-".into(), output::time)])
}

fn ban_row(ban: &ops::BanInfo) -> [String; 5] {
    [
        ban.range.clone(),
        ban.until.map_or("for good".into(), output::time),
        ban.hook.clone().unwrap_or("operator".into()),
        ban.refused.to_string(),
        ban.reason.clone(),
    ]
}
