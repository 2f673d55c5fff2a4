//! The fleet at a glance.

use rnshook_client::ops::{InterfaceInfo, Stats, Traffic};
use rnshook_runtime::text::excerpt;
use serde::Serialize;

use crate::link::{Pace, Reach};
use crate::roster::{Member, Roster};
use crate::tickets::Description;

#[derive(Serialize)]
pub(crate) struct FleetSummary {
    nodes: Vec<NodeSummary>,
    /// Whether nodes can be added and removed.
    editable: bool,
    /// Why the file of saved nodes cannot be read.
    problem: Option<String>,
}

#[derive(Serialize)]
struct NodeSummary {
    name: String,
    id: Option<String>,
    saved: bool,
    reach: Reach,
    pace: Pace,
    /// Why it is not up.
    problem: Option<String>,
    /// It rises each time that the node is reached anew.
    connections: u64,
    last_seen: Option<u64>,
    route: Option<String>,
    over_reticulum: bool,
    version: Option<String>,
    safe_mode: Option<String>,
    uses_left: Option<u32>,
    ticket: Option<Description>,
    health: Option<Health>,
    /// Why `health` could not be read the last time.
    health_problem: Option<String>,
    rates: Option<Rates>,
}

#[derive(Serialize)]
struct Health {
    uptime: f64,
    paths: u64,
    peers: usize,
    hooks: usize,
    /// Hooks that should run and do not.
    stopped: Vec<Trouble>,
    /// Interfaces that should be up and are not.
    down: Vec<Trouble>,
    /// Hooks and interfaces with a change that waits to be confirmed.
    unconfirmed: Vec<String>,
}

#[derive(Serialize)]
struct Trouble {
    name: String,
    why: String,
}

/// All are per second.
#[derive(Serialize)]
struct Rates {
    rx_bytes: f64,
    tx_bytes: f64,
    announces: f64,
    dropped: f64,
}

pub(crate) fn of(roster: &Roster) -> FleetSummary {
    let members = roster.members.borrow();
    FleetSummary {
        nodes: members.by_name.values().map(of_node).collect(),
        editable: roster.editable_fleet().is_ok(),
        problem: members.problem.clone(),
    }
}

fn of_node(member: &Member) -> NodeSummary {
    let link = &member.link;
    let id = link.id();
    let pace = link.pace();
    let state = link.state.borrow();
    let info = state.info.as_ref();
    let connection = state.connection.as_ref();
    let both = state.earlier.as_deref().zip(state.stats.as_deref());
    NodeSummary {
        name: link.name().into(),
        id,
        saved: member.is_saved,
        reach: state.reach,
        pace,
        problem: state.problem.as_deref().map(short),
        connections: state.connections,
        last_seen: state.last_seen.map(|time| time.as_secs()),
        route: connection.map(|connection| connection.client.route()),
        over_reticulum: connection.is_some_and(|connection| connection.over_reticulum),
        version: info.map(|info| short(&info.version)),
        safe_mode: info.and_then(|info| info.safe_mode.as_deref()).map(short),
        uses_left: info.and_then(|info| info.uses_left),
        ticket: link.ticket.clone(),
        health: state.stats.as_deref().map(health),
        health_problem: state.stats_problem.as_deref().map(short),
        rates: both.and_then(|(earlier, later)| rates(earlier, later)),
    }
}

fn health(stats: &Stats) -> Health {
    let trouble = |name: &str, why: &str| Trouble { name: short(name), why: short(why) };
    let live = || stats.hooks.iter().filter(|hook| !hook.shadow);
    let stopped = live().filter(|hook| !["active", "disabled"].contains(&hook.status.as_str()));
    let is_peer = |own: &&InterfaceInfo| own.address.is_some() && own.listener.is_some();
    let down = stats.interfaces.iter().filter(|own| own.enabled && !own.online && !is_peer(own));
    let waiting = live().map(|hook| (&hook.name, hook.confirm_within));
    let waiting = waiting.chain(stats.interfaces.iter().map(|own| (&own.name, own.confirm_within)));
    Health {
        uptime: stats.uptime,
        paths: stats.path_count,
        peers: stats.interfaces.iter().filter(is_peer).count(),
        hooks: live().count(),
        stopped: stopped
            .map(|hook| trouble(&hook.name, &hook.status))
            .take(MOST_TROUBLES)
            .collect(),
        down: down
            .map(|own| trouble(&own.name, own.cause.as_deref().unwrap_or("connecting")))
            .take(MOST_TROUBLES)
            .collect(),
        unconfirmed: waiting
            .filter_map(|(name, within)| within.map(|_| short(name)))
            .take(MOST_TROUBLES)
            .collect(),
    }
}

/// `None` if the node has restarted in between.
fn rates(earlier: &Stats, later: &Stats) -> Option<Rates> {
    let seconds = later.uptime - earlier.uptime;
    let rate = |total: fn(&Traffic) -> u64| {
        total(&later.traffic).saturating_sub(total(&earlier.traffic)) as f64 / seconds
    };
    (seconds > 0.0).then(|| Rates {
        rx_bytes: rate(|own| own.rx_bytes),
        tx_bytes: rate(|own| own.tx_bytes),
        announces: rate(|own| own.announces),
        dropped: rate(|own| own.dropped_by_hooks.saturating_add(own.dropped_by_node)),
    })
}

/// Cuts a node's text short, so that one node cannot make the whole summary long.
fn short(text: &str) -> String {
    excerpt(text.as_bytes(), 300)
}

const MOST_TROUBLES: usize = 20;
