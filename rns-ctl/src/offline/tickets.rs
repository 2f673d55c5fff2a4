//! Signing, narrowing and explaining tickets.

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use qrcode::render::unicode::Dense1x2;
use qrcode::{EcLevel, QrCode};
use rnshook_ticket::{Grant, Node, Payload, Route, Scope, Terms, Ticket, Timestamp};
use serde_json::{Value, json};

use crate::args::{Global, GrantArgs, seconds};
use crate::failure::{NOT_ALLOWED, usage};
use crate::files;
use crate::output::{self, Report};

pub(crate) const DEFAULT_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

/// The ticket in these arguments, or that of `--ticket` if there are none. A ticket that was pasted
/// with spaces arrives as several arguments.
pub(super) fn named(global: &Global, parts: &[String]) -> Result<Ticket> {
    match parts {
        [] => global.given_ticket()?.ok_or_else(|| usage("give a ticket, or @FILE")),
        _ => files::ticket(&parts.concat()),
    }
}

/// Issues a ticket with the admin key.
pub(super) fn sign(global: &Global, arguments: &GrantArgs, named: &[String]) -> Result<Report> {
    let key = files::key(&global.key_file())
        .context("`--for` signs with your admin key, which `rns-ctl key new` makes")?;
    let mut nodes = Vec::<Node>::new();
    for name in named {
        for node in nodes_named(global, name)? {
            nodes.retain(|known| known.id != node.id);
            nodes.push(node);
        }
    }
    crate::clock::warn_if_wrong(global, None);
    let now = Timestamp::from(SystemTime::now());
    let terms = apply(
        Terms::new(arguments.allow.unwrap_or_default(), now, now.after(DEFAULT_LIFETIME)),
        arguments,
        now,
    );
    hand_out(
        &rerouted(Ticket::issue(&key, nodes, terms, arguments.holder, now)?, arguments)?,
        arguments.qr,
    )
}

pub(super) fn narrow(global: &Global, parent: &Ticket, arguments: &GrantArgs) -> Result<Report> {
    if !parent.is_intact() {
        return Err(rnshook_client::Error::NotAllowed(
            rnshook_ticket::Refusal::Altered.to_string(),
        )
        .into());
    }
    if arguments.expires.is_some() || arguments.starts_in.is_some() {
        crate::clock::warn_if_wrong(global, None);
    }
    let mut terms = parent.terms_to_narrow();
    // A ticket that loses `admin` drops to the usual role, `filter`, unless `--role` is given.
    if terms.role == "trusted"
        && terms.scopes.allows(Scope::Admin)
        && arguments.allow.is_some_and(|scopes| !scopes.allows(Scope::Admin))
    {
        terms.role = "filter".into();
    }
    let terms = apply(terms, arguments, SystemTime::now().into());
    hand_out(
        &rerouted(
            parent.narrow(terms, arguments.holder, global.key_for(parent)?.as_ref())?,
            arguments,
        )?,
        arguments.qr,
    )
}

/// Prints a new ticket, with what its maker should know beside it.
pub(crate) fn hand_out(ticket: &Ticket, qr: bool) -> Result<Report> {
    let text = ticket.reveal();
    let terms = ticket.terms_to_narrow();
    if qr {
        // Upper case packs tighter in a QR code, and reads back the same. The colours suit a dark
        // terminal.
        match QrCode::with_error_correction_level(text.to_uppercase(), EcLevel::L) {
            Ok(code) => output::note(
                code.render().dark_color(Dense1x2::Light).light_color(Dense1x2::Dark).build(),
            ),
            Err(_) => output::note("warning: the ticket is too long for a QR code"),
        }
    }
    if let Some(warning) = ticket.nodes().iter().find_map(|node| reach_warning(&node.routes)) {
        output::note(format!("warning: {warning}"));
    }
    let left = terms.expires.since(SystemTime::now().into());
    if terms.scopes.iter().any(|scope| scope == Scope::Peer) && left < SHORT_PEERING {
        let span = output::span(left.as_secs());
        output::note(format!(
            "note: a peering ends with its ticket, here in {span}; `--expires 365d` gives a year"
        ));
    }
    Ok(Report::new(
        json!({ "ticket": text, "id": ticket.id().to_string(), "expires": terms.expires.as_secs() }),
        text,
    ))
}

/// A warning, if these routes reach the node only from its own machine or network.
pub(crate) fn reach_warning(routes: &[Route]) -> Option<&'static str> {
    let is_private = |ip: IpAddr| match ip {
        IpAddr::V4(ip) => {
            ip.is_private()
                || ip.is_link_local()
                || ip.is_loopback()
                || ip.to_bits() >> 22 == 0x6440_0000 >> 22
        }
        IpAddr::V6(ip) => ip.is_unique_local() || ip.is_unicast_link_local() || ip.is_loopback(),
    };
    let all = |test: &dyn Fn(IpAddr) -> bool, also: &dyn Fn(&Route) -> bool| {
        routes.iter().all(|route| match route {
            Route::Address(address) => test(address.ip()),
            Route::Tls(place) => place.host().parse().is_ok_and(test),
            _ => also(route),
        })
    };
    // A look-up finds the node's addresses, which are known to be private only if some are given.
    let has_address = routes.iter().any(|route| matches!(route, Route::Address(_)));
    let is_local = |route: &Route| match route {
        Route::Dht | Route::Dns(_) => has_address,
        route => *route == Route::Mdns,
    };
    if all(&|ip| ip.is_loopback(), &|_| false) {
        Some(
            "the ticket works only on the node's own machine; start the node with another `--bind` address, or with `--relay public`",
        )
    } else if all(&is_private, &is_local) {
        Some(
            "the ticket works only on the node's own network; to reach it from anywhere, start the node with `--relay public`",
        )
    } else {
        None
    }
}

pub(super) fn inspect(ticket: &Ticket) -> Report {
    let terms = ticket.terms_to_narrow();
    let now = Timestamp::from(SystemTime::now());
    let validity = match (terms.expires.since(now).as_secs(), terms.not_before > now) {
        (0, _) => format!("EXPIRED at {}", terms.expires),
        (_, true) => format!("not yet: from {} until {}", terms.not_before, terms.expires),
        (left, _) => format!("until {} (another {})", terms.expires, output::span(left)),
    };
    let by_node = ticket.nodes().iter().any(|node| node.id == *ticket.issuer());
    let scopes = terms.scopes.iter().enumerate();
    let mut rows = vec![("ticket", ticket.id().to_string()), ("label", ticket.label())];
    if !ticket.is_intact() {
        rows.push(("ALTERED", "a signature does not hold, so no node will accept it".into()));
    }
    rows.extend(scopes.map(|(index, scope)| {
        (if index == 0 { "may" } else { "" }, format!("{} ({scope})", scope.meaning()))
    }));
    rows.extend([
        (
            "hooks",
            terms
                .hooks
                .as_ref()
                .map_or("any".into(), |pattern| format!("only those named `{pattern}`")),
        ),
        ("role", format!("it may load or change hooks up to `{}`", terms.role)),
        (
            "loads",
            if terms.leases_only { "only leases, which end with the ticket" } else { "" }.into(),
        ),
        (
            "revokes",
            if terms.revokes_own_only { "only itself, and what is narrowed from it" } else { "" }
                .into(),
        ),
        ("valid", validity),
        ("uses", terms.uses.map_or("any number".into(), |uses| format!("at most {uses}"))),
        (
            "payload",
            terms
                .payload
                .bytes()
                .map(|bytes| format!("{} `{}`", payload_kind(&terms.payload), output::bytes(bytes)))
                .unwrap_or_default(),
        ),
        (
            "holder",
            ticket.bound_to().map_or("anybody who has it, so keep it secret".into(), |key| {
                format!("only the key {key}")
            }),
        ),
        (
            "issued",
            format!(
                "{} by {}",
                ticket.issued(),
                if by_node {
                    "the node".into()
                } else {
                    format!("the admin key {}", ticket.issuer())
                }
            ),
        ),
    ]);
    if ![Scope::Load, Scope::Reload, Scope::Configure]
        .into_iter()
        .any(|scope| terms.scopes.allows(scope))
    {
        rows.retain(|(name, _)| *name != "role");
    }
    rows.extend(
        ticket.grants().iter().rev().skip(1).map(|grant| ("narrowed from", grant.id().to_string())),
    );
    let routes = |node: &Node| node.routes.iter().map(ToString::to_string).collect::<Vec<_>>();
    rows.extend(
        ticket.nodes().iter().flat_map(|node| {
            [("node", node.id.to_string()), ("  routes", routes(node).join(", "))]
        }),
    );

    let mut json = json!({
        "id": ticket.id().to_string(),
        "intact": ticket.is_intact(),
        "expired": terms.expires <= now,
        "issuer": ticket.issuer().to_string(),
        "issued": ticket.issued().as_secs(),
        "bound_to": ticket.bound_to().map(ToString::to_string),
        "nodes": ticket.nodes().iter().map(|node| json!({ "id": node.id.to_string(), "routes": routes(node) })).collect::<Value>(),
        "grants": ticket.grants().iter().map(|grant: &Grant| with_terms(json!({ "id": grant.id().to_string() }), grant.terms())).collect::<Value>(),
    });
    json = with_terms(json, &terms);
    json["label"] = ticket.label().into();
    Report {
        status: if ticket.is_intact() { 0 } else { NOT_ALLOWED },
        ..Report::new(json, output::fields(rows))
    }
}

fn with_terms(mut json: Value, terms: &Terms) -> Value {
    json["scopes"] = terms.scopes.iter().map(Scope::name).collect();
    json["hooks"] = terms.hooks.as_ref().map(ToString::to_string).into();
    json["role"] = terms.role.clone().into();
    json["not_before"] = terms.not_before.as_secs().into();
    json["expires"] = terms.expires.as_secs().into();
    json["uses"] = terms.uses.map(u32::from).into();
    json["leases_only"] = terms.leases_only.into();
    json["revokes_own_only"] = terms.revokes_own_only.into();
    json["label"] = terms.label.clone().into();
    json["payload"] = terms.payload.bytes().map(output::bytes).into();
    json["payload_fixed"] = matches!(terms.payload, Payload::Fixed(_)).into();
    json
}

fn payload_kind(payload: &Payload) -> &'static str {
    if matches!(payload, Payload::Fixed(_)) { "always" } else { "by default" }
}

fn apply(mut terms: Terms, arguments: &GrantArgs, now: Timestamp) -> Terms {
    let after = |duration| now.after(Duration::from_secs(seconds(duration)));
    terms.scopes = arguments.allow.unwrap_or(terms.scopes);
    terms.expires = arguments.expires.map_or(terms.expires, after);
    terms.not_before = arguments.starts_in.map_or(terms.not_before, after);
    terms.hooks = arguments.hook.clone().or(terms.hooks);
    terms.role = arguments.role.clone().unwrap_or(terms.role);
    terms.uses = arguments.uses.or(terms.uses);
    terms.leases_only |= arguments.lease;
    terms.revokes_own_only |= arguments.revoke_own;
    terms.label.clone_from(&arguments.label);
    terms.payload = match (&arguments.payload, &arguments.default_payload) {
        (Some(text), _) => Payload::Fixed(text.clone().into()),
        (_, Some(text)) => Payload::Default(text.clone().into()),
        _ => terms.payload,
    };
    terms
}

fn rerouted(mut ticket: Ticket, arguments: &GrantArgs) -> Result<Ticket> {
    match ticket.nodes() {
        _ if arguments.route.is_empty() => {}
        [node] => ticket.set_routes(&{ node.id }, arguments.route.clone()),
        _ => return Err(usage("`--route` is for a ticket with one node")),
    }
    Ok(ticket)
}

fn nodes_named(global: &Global, name: &str) -> Result<Vec<Node>> {
    let (id, routes) = name.split_once('@').unwrap_or((name, ""));
    if let Ok(id) = id.parse() {
        let routes = routes
            .split(',')
            .filter(|route| !route.is_empty())
            .map(|route| route.parse().map_err(usage));
        return Ok(vec![Node::new(id, routes.collect::<Result<_>>()?)]);
    }
    if name.starts_with('@') || name.len() > 100 {
        return Ok(files::ticket(name)?.nodes().into());
    }
    Ok(rnshook_fleet::select(global.named()?, &[name.into()])?
        .iter()
        .filter_map(|target| target.node().cloned())
        .collect())
}

const SHORT_PEERING: Duration = Duration::from_secs(7 * 24 * 60 * 60);
