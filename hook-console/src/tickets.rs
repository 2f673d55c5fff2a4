//! Explaining tickets, and making weaker ones. Only `make` and `reveal` give out a secret.

use std::num::NonZeroU32;
use std::time::{Duration, SystemTime};

use qrcode::{Color, EcLevel, QrCode};
use rnshook_client::ops::TicketCreate;
use rnshook_ticket::{Payload, Refusal, Scope, Terms, Ticket, Timestamp};
use serde::{Deserialize, Serialize};

use crate::failure::{Result, invalid, of_client};
use crate::link::Link;
use crate::sentence;
use crate::server::Shared;

/// All about a ticket but its secret.
#[derive(Clone, Serialize)]
pub(crate) struct Description {
    id: String,
    label: String,
    intact: bool,
    sentence: String,
    scopes: Vec<&'static str>,
    /// The scopes that it has in effect, with those that `admin` stands for.
    pub(crate) allows: Vec<&'static str>,
    role: String,
    /// Its own id comes last, after those of the tickets that it was narrowed from.
    grants: Vec<String>,
    revokes_own_only: bool,
    hooks: Option<String>,
    pub(crate) expires: u64,
    pub(crate) uses: Option<u32>,
    nodes: Vec<NodeInTicket>,
}

#[derive(Clone, Serialize)]
struct NodeInTicket {
    id: String,
    routes: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct Revealed {
    ticket: String,
    about: Description,
    /// Rows of `1` for dark and `0` for light; none if the ticket is too long for a QR code.
    qr: Option<Vec<String>>,
}

#[derive(Serialize)]
pub(crate) struct Preview {
    sentence: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Pasted {
    ticket: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OfNode {
    node: String,
}

/// A new ticket for a node. What is not given stays as in the console's own ticket for it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Wish {
    node: String,
    scopes: Vec<String>,
    expires_in: Option<u64>,
    hooks: Option<String>,
    role: Option<String>,
    uses: Option<NonZeroU32>,
    payload: Option<String>,
    #[serde(default)]
    leases_only: bool,
    #[serde(default)]
    label: String,
}

impl Description {
    pub(crate) fn of(ticket: &Ticket) -> Self {
        let terms = ticket.terms_to_narrow();
        let node = |node: &rnshook_ticket::Node| NodeInTicket {
            id: node.id.to_string(),
            routes: node.routes.iter().map(ToString::to_string).collect(),
        };
        Self {
            id: ticket.id().to_string(),
            label: ticket.label(),
            intact: ticket.is_intact(),
            sentence: sentence::of_ticket(ticket, None, now()),
            scopes: terms.scopes.iter().map(Scope::name).collect(),
            allows: sentence::in_effect(ticket).into_iter().map(Scope::name).collect(),
            role: terms.role.clone(),
            grants: ticket.grants().iter().map(|grant| grant.id().to_string()).collect(),
            revokes_own_only: terms.revokes_own_only,
            hooks: terms.hooks.as_ref().map(ToString::to_string),
            expires: terms.expires.as_secs(),
            uses: terms.uses.map(u32::from),
            nodes: ticket.nodes().iter().map(node).collect(),
        }
    }
}

/// A ticket as people paste it, perhaps with lines that are comments.
pub(crate) fn parse(text: &str) -> Result<Ticket> {
    let lines = text.trim_start_matches('\u{feff}').split(['\n', '\r']);
    let text: String = lines.filter(|line| !line.trim_start().starts_with('#')).collect();
    text.parse().map_err(invalid)
}

pub(crate) fn inspect(pasted: Pasted) -> Result<Description> {
    parse(&pasted.ticket).map(|ticket| Description::of(&ticket))
}

pub(crate) fn reveal(shared: &Shared, input: OfNode) -> Result<Revealed> {
    let link = shared.roster.find(&input.node)?;
    let ticket = link.target.ticket();
    let ticket = ticket.ok_or_else(|| invalid("the local node is reached without a ticket"))?;
    Ok(revealed(ticket, &link))
}

pub(crate) fn preview(shared: &Shared, wish: Wish) -> Result<Preview> {
    let link = shared.roster.find(&wish.node)?;
    let sentence = match link.target.ticket() {
        Some(parent) => {
            sentence::of_ticket(&narrow(shared, parent, &wish)?, Some(link.name()), now())
        }
        None => sentence::of_terms(&wish.first_terms()?, link.name(), now()),
    };
    Ok(Preview { sentence })
}

/// Narrows the console's ticket, or has the local node issue one.
pub(crate) async fn make(shared: &Shared, wish: Wish) -> Result<Revealed> {
    let link = shared.roster.find(&wish.node)?;
    if let Some(parent) = link.target.ticket() {
        return Ok(revealed(&narrow(shared, parent, &wish)?, &link));
    }
    let terms = wish.first_terms()?;
    let mut request = TicketCreate::default();
    request.scopes = terms.scopes.to_string();
    request.expires_in = wish.expires_in.unwrap_or(DAY);
    request.hooks = wish.hooks;
    request.role = Some(terms.role);
    request.uses = wish.uses.map(u32::from);
    request.payload = wish.payload.map(|text| text.into_bytes().into());
    request.leases_only = wish.leases_only;
    request.label = wish.label;
    let (client, _stream) = link.stream().await?;
    Ok(revealed(&parse(&client.call(request).await.map_err(of_client)?.ticket)?, &link))
}

impl Wish {
    fn first_terms(&self) -> Result<Terms> {
        let expires = now().after(Duration::from_secs(DAY));
        self.applied_to(Terms::new(Scope::Admin.into(), now(), expires))
    }

    fn applied_to(&self, mut terms: Terms) -> Result<Terms> {
        if self.scopes.is_empty() {
            return Err(invalid("choose at least one thing that the ticket may do"));
        }
        let was_admin = terms.scopes.allows(Scope::Admin);
        terms.scopes = self.scopes.join(",").parse().map_err(invalid)?;
        // A ticket that loses `admin` drops to the usual role, `filter`, unless a role is given.
        if was_admin && terms.role == "trusted" && !terms.scopes.allows(Scope::Admin) {
            terms.role = "filter".into();
        }
        terms.role = self.role.clone().unwrap_or(terms.role);
        if let Some(seconds) = self.expires_in {
            terms.expires = now().after(Duration::from_secs(seconds));
        }
        if let Some(pattern) = &self.hooks {
            terms.hooks = Some(pattern.parse().map_err(invalid)?);
        }
        if let Some(text) = &self.payload {
            terms.payload = Payload::Fixed(text.clone().into());
        }
        terms.uses = self.uses.or(terms.uses);
        terms.leases_only |= self.leases_only;
        terms.label.clone_from(&self.label);
        Ok(terms)
    }
}

fn narrow(shared: &Shared, parent: &Ticket, wish: &Wish) -> Result<Ticket> {
    if !parent.is_intact() {
        return Err(invalid(Refusal::Altered));
    }
    let key = shared.key.as_ref().filter(|_| parent.bound_to().is_some());
    parent.narrow(wish.applied_to(parent.terms_to_narrow())?, None, key).map_err(invalid)
}

fn revealed(ticket: &Ticket, link: &Link) -> Revealed {
    let text = ticket.reveal();
    // Upper case packs tighter in a QR code, and reads back the same.
    let code = QrCode::with_error_correction_level(text.to_uppercase(), EcLevel::L).ok();
    let row = |colors: &[Color]| colors.iter().map(|color| color.select('1', '0')).collect();
    let qr = code.map(|code| code.to_colors().chunks(code.width()).map(row).collect());
    let sentence = sentence::of_ticket(ticket, Some(link.name()), now());
    Revealed { ticket: text, about: Description { sentence, ..Description::of(ticket) }, qr }
}

fn now() -> Timestamp {
    SystemTime::now().into()
}

const DAY: u64 = 24 * 60 * 60;
