//! `doctor`: what works and what does not, in plain words.

use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use rnshook_client::ops::HookStatus;
use rnshook_client::{Client, ops};
use rnshook_fleet::{Target, each};
use rnshook_ticket::{Route, Ticket, Timestamp};
use serde::Serialize;

use crate::args::{Global, Via};
use crate::failure::{self, FAILED, NOT_ALLOWED, UNREACHABLE};
use crate::output::{self, Report};
use crate::target::Session;

#[derive(Serialize)]
struct Finding {
    check: String,
    result: Outcome,
    detail: String,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
enum Outcome {
    Ok,
    Warning,
    Failed,
}

impl Outcome {
    fn word(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Warning => "warning",
            Self::Failed => "failed",
        }
    }
}

#[derive(Default)]
struct Findings {
    list: Vec<Finding>,
    status: u8,
}

pub(crate) async fn doctor(global: &Global) -> Result<Report> {
    if !global.node.is_empty() {
        global.consult_hubs(&global.node).await?;
    }
    let targets = global.targets(&global.node)?;
    let mut findings = Findings::default();
    let several = targets.len() > 1;
    let results = each(targets, |target| {
        let global = global.clone();
        async move {
            let mut findings = Findings::default();
            match target.ticket() {
                Some(ticket) => findings.of_ticket(&global, &target, ticket).await,
                None => findings.of_local(&global, &target).await?,
            }
            anyhow::Ok(findings)
        }
    });
    for (name, own) in results.await {
        let own = own?;
        findings.status = findings.status.max(own.status);
        let named = |finding: Finding| Finding {
            check: if several { format!("{name}: {}", finding.check) } else { finding.check },
            ..finding
        };
        findings.list.extend(own.list.into_iter().map(named));
    }
    let rows = findings.list.iter().map(|finding| {
        [finding.result.word().into(), finding.check.clone(), finding.detail.clone()]
    });
    Ok(Report {
        status: findings.status,
        ..Report::new(&findings.list, output::table([""; 3], rows))
    })
}

impl Findings {
    fn note(&mut self, result: Outcome, check: impl Into<String>, detail: impl Into<String>) {
        self.list.push(Finding { check: check.into(), result, detail: detail.into() });
    }

    fn fail(&mut self, status: u8, check: impl Into<String>, detail: impl Into<String>) {
        self.note(Outcome::Failed, check, detail);
        self.status = if self.status == 0 { status } else { self.status };
    }

    async fn of_ticket(&mut self, global: &Global, target: &Target, ticket: &Ticket) {
        let terms = ticket.terms_to_narrow();
        let now = Timestamp::from(SystemTime::now());
        if !ticket.is_intact() {
            return self.fail(
                NOT_ALLOWED,
                "ticket",
                "it has been altered or copied wrongly: a signature in it does not hold",
            );
        }
        if let Err(error) =
            global.key_for(ticket).and_then(|key| Ok(ticket.check_key(key.as_ref())?))
        {
            return self.fail(NOT_ALLOWED, "ticket", failure::message(&error));
        }
        match terms.expires.since(now).as_secs() {
            0 => self.note(
                Outcome::Warning,
                "ticket",
                format!("by this machine's clock it expired at {}", terms.expires),
            ),
            left => self.note(
                Outcome::Ok,
                "ticket",
                format!("it allows {} for another {}", terms.scopes, output::span(left)),
            ),
        }

        let Some(node) = target.node() else { return };
        let alone = |route: &Route| {
            let mut ticket = ticket.clone();
            ticket.set_routes(&node.id, vec![route.clone()]);
            Target::remote(route.to_string(), ticket, node.id)
        };
        let via = global.chosen_via();
        let mut routes =
            global.ssh.clone().map_or(node.routes.clone(), |host| vec![Route::Ssh(host)]);
        routes.retain(|route| via.is_none_or(|via| via == Via::of(route)));
        for route in routes.extract_if(.., |route| via.is_none() && Via::of(route) == Via::Ssh) {
            // Do not try ssh unasked: the ticket's maker chose the host, and ssh would log in to it
            // with the user's keys.
            self.note(
                Outcome::Warning,
                format!("route {route}"),
                "it is tried only with `--via ssh`",
            );
        }
        let attempts = each(routes.iter().map(alone).collect(), |target| {
            let global = global.clone();
            async move { probe(global.session(&target).await?).await }
        });
        let mut reached = None;
        let mut refusal = None;
        for (route, attempt) in attempts.await {
            match attempt {
                Ok((info, skew, how)) => {
                    self.note(Outcome::Ok, format!("route {route}"), how);
                    reached = Some((info, skew));
                }
                Err(error) if failure::status(&error) == NOT_ALLOWED => {
                    self.note(Outcome::Ok, format!("route {route}"), "the node answers");
                    refusal = Some(failure::message(&error));
                }
                Err(error) => {
                    self.note(Outcome::Warning, format!("route {route}"), failure::message(&error))
                }
            }
        }
        match (reached, refusal) {
            (Some((info, _)), _) if info.uses_left == Some(0) => {
                self.fail(NOT_ALLOWED, "node", "the ticket has no uses left")
            }
            (Some((info, skew)), _) => {
                let uses = info
                    .uses_left
                    .map(|uses| format!(", which has {uses} uses left"))
                    .unwrap_or_default();
                self.note(
                    Outcome::Ok,
                    "node",
                    format!("version {} accepts the ticket{uses}", info.version),
                );
                self.clock(&info, skew);
                self.hubs(&info);
                self.safe_mode(&info);
            }
            (_, Some(refusal)) => self.fail(NOT_ALLOWED, "node", refusal),
            _ => {
                let advice = crate::offline::reach_warning(&node.routes)
                    .map(|warning| format!(" Also, {warning}"))
                    .unwrap_or_default();
                let detail =
                    format!("no route reaches it; is it running, and is its port open?{advice}");
                self.fail(UNREACHABLE, "node", detail);
            }
        }
    }

    async fn of_local(&mut self, global: &Global, target: &Target) -> Result<()> {
        match global.ssh.is_none().then(|| crate::onboard::check_config(global)).flatten() {
            Some(Ok((words, warnings))) => {
                self.note(Outcome::Ok, "config", words);
                warnings.into_iter().for_each(|own| self.note(Outcome::Warning, "config", own));
            }
            Some(Err(error)) => self.fail(FAILED, "config", error.to_string()),
            None => {}
        }
        let client = match global.session(target).await {
            Ok(session) => session.client,
            Err(error) => {
                self.fail(failure::status(&error), "node", failure::message(&error));
                return Ok(());
            }
        };
        let info = client.node();
        if global.ssh.is_some() {
            self.note(Outcome::Ok, "ssh", format!("{}, as the node's owner", client.route()));
        }
        self.note(
            Outcome::Ok,
            "node",
            format!(
                "version {} is running, and answers in {:.1?}",
                info.version,
                round_trip(&client).await?
            ),
        );
        self.clock(info, skew(info));
        self.safe_mode(info);
        let routes: Vec<Route> =
            info.routes.iter().filter_map(|route| route.parse().ok()).collect();
        self.note(Outcome::Ok, "routes", info.routes.join(", "));
        crate::offline::reach_warning(&routes)
            .into_iter()
            .for_each(|warning| self.note(Outcome::Warning, "routes", warning));
        match info.relay_connected {
            Some(true) => self.note(Outcome::Ok, "relay", "the node is connected to it"),
            Some(false) => self.note(
                Outcome::Warning,
                "relay",
                "the node is not connected to it; check its URL, and any proxy or firewall",
            ),
            None => {}
        }
        self.hubs(info);
        let stats = client.call(input!(ops::StatsRead { paths: &Some(0) })).await?;
        for interface in
            stats.interfaces.iter().filter(|interface| interface.enabled && !interface.online)
        {
            self.note(
                Outcome::Warning,
                format!("interface {}", interface.name),
                format!(
                    "it is enabled but down: {}",
                    interface.cause.as_deref().unwrap_or("it has not come up yet")
                ),
            );
        }
        for interface in &stats.interfaces {
            let check = format!("interface {}", interface.name);
            match (&interface.warning, &interface.route) {
                (Some(warning), _) => self.note(Outcome::Warning, check, warning),
                (None, Some(route)) if interface.listener.is_none() => {
                    self.note(Outcome::Ok, check, route)
                }
                _ => {}
            }
        }
        for hook in stats
            .hooks
            .iter()
            .filter(|hook| !matches!(hook.status(), HookStatus::Active | HookStatus::Disabled))
        {
            self.fail(
                FAILED,
                format!("hook {}", hook.name),
                format!("it is {}: {}", hook.status, hook.reason.as_deref().unwrap_or_default()),
            );
        }
        Ok(())
    }

    fn hubs(&mut self, node: &ops::NodeInfo) {
        for hub in &node.hubs {
            let check = format!("hub {}", hub.address.split_once('@').map_or("", |(_, url)| url));
            match (hub.connected, &hub.problem) {
                (true, _) => {
                    self.note(Outcome::Ok, check, format!("the node is there as `{}`", hub.name))
                }
                (_, Some(why)) => {
                    self.note(Outcome::Warning, check, format!("the node is not there: {why}"))
                }
                _ => self.note(Outcome::Warning, check, "the node is still connecting to it"),
            }
        }
    }

    fn safe_mode(&mut self, node: &ops::NodeInfo) {
        if let Some(reason) = &node.safe_mode {
            let detail = format!(
                "callers' hooks are off, as {reason}; unload or disable the one at fault, and restart the node"
            );
            self.fail(FAILED, "safe mode", detail);
        }
    }

    fn clock(&mut self, node: &ops::NodeInfo, difference: u64) {
        if node.clock_ahead > 60 {
            let ahead = output::span(node.clock_ahead);
            let detail = format!(
                "the node judges tickets by a time {ahead} ahead of its system's clock; if that clock is right, run `rns-ctl clock reset` there"
            );
            self.note(Outcome::Warning, "clock", detail);
        } else if difference > 60 {
            self.note(
                Outcome::Warning,
                "clock",
                format!(
                    "the node's time is {}, which is {} from this machine's",
                    output::time(node.time),
                    output::span(difference)
                ),
            );
        } else {
            self.note(Outcome::Ok, "clock", "the node's time agrees with this machine's");
        }
    }
}

/// Seconds between this machine's time and that which the node has just given.
fn skew(node: &ops::NodeInfo) -> u64 {
    node.time.abs_diff(Timestamp::from(SystemTime::now()).as_secs())
}

/// What the node says of itself, its clock's skew, and how it was reached.
async fn probe(session: Session) -> Result<(ops::NodeInfo, u64, String)> {
    let client = session.client;
    let started = Instant::now();
    let skew = skew(client.node());
    // A relayed connection turns direct after a moment, where the NATs allow it.
    while client.route().starts_with("relayed") && started.elapsed() < Duration::from_secs(3) {
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    let found = (
        client.node().clone(),
        skew,
        format!("round trip {1:.1?}, {0}", client.route(), round_trip(&client).await?),
    );
    client.close().await;
    Ok(found)
}

async fn round_trip(client: &Client) -> Result<Duration> {
    let started = Instant::now();
    client.call(ops::NodeAbout::default()).await?;
    Ok(started.elapsed())
}
