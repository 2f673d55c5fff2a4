//! `path`, `probe`, `blackhole` and `discovered`.

use std::time::Duration;

use anyhow::Result;
use rnshook_client::{Client, ops};

use crate::args::{BlackholeCommand, PathCommand, ProbeArgs, seconds};
use crate::output::{self, Report};

pub(super) async fn path(client: &Client, command: &PathCommand) -> Result<Report> {
    Ok(match command {
        PathCommand::List { destination, max_hops, interface, limit, offset } => {
            let input = input!(ops::PathList {
                destination,
                max_hops,
                interface,
                offset,
                limit: &Some(*limit)
            });
            let page = client.call(input).await?;
            let mut text = path_table(&page.paths);
            if (page.paths.len() as u64) < page.total {
                text += &format!(
                    "These are {} of {}; see --limit and --offset.",
                    page.paths.len(),
                    page.total
                );
            }
            Report::new(&page, text)
        }
        PathCommand::Drop { destination, next_hop } => {
            let dropped = client.call(input!(ops::PathDrop { destination, via: next_hop })).await?;
            let plural = if dropped.count == 1 { "" } else { "s" };
            Report::new(&dropped, format!("dropped {} path{plural}", dropped.count))
        }
        PathCommand::Request { destination, wait } => {
            let input = input!(ops::PathRequest { destination, wait: &Some(seconds(*wait)) });
            let answer = patient(client, *wait).call(input).await?;
            let text = answer.path.clone().map_or(no_path(*wait), |path| path_table(&[path]));
            Report::new(&answer, text).failing_if(answer.path.is_none())
        }
    })
}

/// It fails if any probe is lost.
pub(super) async fn probe(client: &Client, arguments: &ProbeArgs) -> Result<Report> {
    let ProbeArgs { destination, count, size, wait } = arguments;
    let input = input!(ops::Probe { destination, size: &Some(*size), wait: &Some(seconds(*wait)) });
    let mut results = Vec::<ops::Probed>::new();
    let mut text = String::new();
    while results.len() < *count as usize && results.last().is_none_or(|last| last.path.is_some()) {
        let probed = patient(client, 2 * *wait).call(input.clone()).await?;
        text += &match (&probed.path, probed.round_trip_ms) {
            (None, _) => no_path(*wait),
            (Some(path), None) => format!("no reply through {}", path.interface),
            (Some(ops::PathInfo { hops, interface, .. }), Some(time)) => {
                let plural = if *hops == 1 { "" } else { "s" };
                format!("reply in {time:.1} ms, over {hops} hop{plural} through {interface}")
            }
        };
        text += "\n";
        results.push(probed);
    }
    let is_lossy = results.iter().any(|probed| probed.round_trip_ms.is_none());
    Ok(Report::new(results, text).failing_if(is_lossy))
}

pub(super) async fn blackhole(client: &Client, command: &BlackholeCommand) -> Result<Report> {
    Ok(match command {
        BlackholeCommand::List => {
            let list = client.call(ops::BlackholeList::default()).await?;
            let row = |entry: &ops::BlackholeInfo| {
                [
                    entry.identity.clone(),
                    entry.until.map_or("-".into(), output::time),
                    entry.source.clone().unwrap_or("this node".into()),
                    entry.reason.clone().unwrap_or_default(),
                ]
            };
            Report::new(
                &list,
                output::table(["IDENTITY", "UNTIL", "SOURCE", "REASON"], list.iter().map(row)),
            )
        }
        BlackholeCommand::Add { identity, duration, reason } => {
            let input =
                input!(ops::BlackholeAdd { identity, seconds: &duration.map(seconds), reason });
            Report::new(client.call(input).await?, format!("blackholed {identity}"))
        }
        BlackholeCommand::Remove { identity } => {
            let done = client.call(input!(ops::BlackholeRemove { identity })).await?;
            Report::new(done, format!("{identity} is no longer blackholed"))
        }
    })
}

pub(super) async fn discovered(client: &Client, as_sections: bool) -> Result<Report> {
    let list = client.call(ops::DiscoveredList::default()).await?;
    if as_sections {
        let sections: Option<Vec<_>> = list.iter().map(|own| own.section.clone()).collect();
        let refusal = "a section may hold an access code, so it takes a ticket that allows `admin`";
        let sections = sections.ok_or_else(|| rnshook_client::Error::NotAllowed(refusal.into()))?;
        return Ok(Report::new(&list, sections.join("\n\n")));
    }
    let row = |own: &ops::DiscoveredInterface| {
        let place = match (&own.host, own.port, own.frequency) {
            (Some(host), Some(port), _) if host.contains(':') => format!("[{host}]:{port}"),
            (Some(host), Some(port), _) => format!("{host}:{port}"),
            (Some(host), ..) => host.clone(),
            (.., frequency) => {
                frequency.map_or("-".into(), |hertz| format!("{} MHz", hertz as f64 / 1e6))
            }
        };
        let software = own.software.clone().unwrap_or("-".into());
        let name = own.name.clone();
        let kind = own.kind.replace("Interface", "");
        [
            name,
            kind,
            place,
            own.status.clone(),
            own.hops.to_string(),
            output::time(own.last_heard),
            software,
        ]
    };
    let header = ["NAME", "TYPE", "WHERE", "STATUS", "HOPS", "LAST HEARD", "RUNS"];
    Ok(Report::new(&list, output::table(header, list.iter().map(row))))
}

pub(super) fn path_table(paths: &[ops::PathInfo]) -> String {
    let row = |path: &ops::PathInfo| {
        [path.destination.clone(), path.hops.to_string(), path.via.clone(), path.interface.clone()]
    };
    output::table(["DESTINATION", "HOPS", "VIA", "INTERFACE"], paths.iter().map(row))
}

/// A client whose timeout is longer than the `wait` that the node is given.
fn patient(client: &Client, wait: Duration) -> Client {
    client.clone().with_timeout(wait + Duration::from_secs(60))
}

fn no_path(wait: Duration) -> String {
    format!("no path was found within {}", output::span(seconds(wait)))
}
