//! Whom the relay serves: members, those who call them, and admins.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

use iroh::endpoint::Connection;
use iroh_relay::server::{Access, AccessControl, ClientRequest, ConnectionId, RelayService};
use rnshook_client::hub::Credential;
use rnshook_ticket::PublicKey;
use tokio::sync::Semaphore;

use crate::hub::{Hub, lock};

/// The relay's view of the hub.
pub(crate) struct Gate(pub(crate) Arc<Hub>);

/// The endpoints that are on the relay now.
#[derive(Default)]
pub(crate) struct Guests {
    pub(crate) relay: OnceLock<RelayService>,
    present: Mutex<Present>,
}

#[derive(Default)]
struct Present {
    endpoints: HashMap<PublicKey, Guest>,
    /// Each party's connections to the relay, by the number of their arrival.
    parties: HashMap<Party, BTreeMap<u64, (PublicKey, ConnectionId)>>,
    /// One permit for each party, so that a party sends one long request at a time.
    uploads: HashMap<Party, Arc<Semaphore>>,
    arrivals: u64,
}

#[derive(Default)]
struct Guest {
    /// Its connections to the relay, with the party and number of each.
    lines: HashMap<ConnectionId, Option<(Party, u64)>>,
    /// Its connections to the hub itself.
    sessions: Vec<Connection>,
}

/// The connections that share a limit: those let in with the same token for the same member. Each
/// pass makes its own party, so that no ticket can crowd out another.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Party {
    member: String,
    token: String,
}

impl AccessControl for Gate {
    async fn on_connect(&self, request: &ClientRequest) -> Access {
        let endpoint = request.endpoint_id();
        match self.judge(&endpoint, request.auth_token().unwrap_or_default()) {
            Ok(party) => {
                self.0.guests.let_in(endpoint, request.connection_id(), party);
                Access::Allow
            }
            Err(reason) => {
                tracing::debug!("{endpoint} was turned away: {reason}");
                Access::Deny { reason: Some(reason) }
            }
        }
    }

    fn on_disconnect(&self, endpoint: PublicKey, line: ConnectionId) {
        self.0.guests.note_gone(&endpoint, line);
    }
}

impl Gate {
    /// Decides whether to let an endpoint in. The party is `None` for the hub itself and its
    /// admins, who have no limit.
    fn judge(&self, endpoint: &PublicKey, token: String) -> Result<Option<Party>, String> {
        let hub = &self.0;
        if *endpoint == hub.id() {
            return Ok(None);
        }
        let member = match Credential::open(&token, &hub.id(), endpoint) {
            Ok(Credential::Admin(key, _)) if hub.admins.contains(&key) => return Ok(None),
            Ok(Credential::Admin(key, _)) => {
                return Err(format!(
                    "this key is not one of its admins; start it with `--admin {key}`"
                ));
            }
            Ok(Credential::Invited(offer)) => {
                let registry = lock(&hub.registry);
                let seat = registry.seat_for(&offer, endpoint);
                seat.map_err(|failure| failure.message)?.offer.name.clone()
            }
            Ok(Credential::Caller(pass)) => {
                let member = lock(&hub.registry).called_with(&pass).cloned();
                member.ok_or("none of its members has told it of this ticket")?
            }
            _ => return Err("it serves only its members, and those who call them".into()),
        };
        Ok(Some(Party { member, token }))
    }
}

impl fmt::Debug for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Gate")
    }
}

impl Guests {
    /// Registers a session, to be closed when its endpoint leaves the relay. Returns the semaphore
    /// for uploads that it shares with its party, or `None` if the endpoint has left already.
    pub(crate) fn attach(&self, session: &Connection) -> Option<Arc<Semaphore>> {
        let mut present = lock(&self.present);
        let guest = present.endpoints.get_mut(&session.remote_id())?;
        guest.sessions.retain(|own| own.close_reason().is_none());
        if guest.sessions.len() == MOST_SESSIONS {
            guest.sessions.remove(0).close(0u8.into(), b"too many connections");
        }
        guest.sessions.push(session.clone());
        let one_turn = || Arc::new(Semaphore::new(1));
        Some(match guest.lines.values().flatten().next().cloned() {
            Some((party, _)) => present.uploads.entry(party).or_insert_with(one_turn).clone(),
            None => one_turn(),
        })
    }

    /// Disconnects a member and its callers.
    pub(crate) fn show_out(&self, member: &str) {
        let present = lock(&self.present);
        let parties = present.parties.iter().filter(|(party, _)| party.member == member);
        let lines: Vec<_> = parties.flat_map(|(_, lines)| lines.values().copied()).collect();
        drop(present);
        lines.into_iter().for_each(|line| self.disconnect(line));
    }

    fn let_in(&self, endpoint: PublicKey, line: ConnectionId, party: Option<Party>) {
        let mut present = lock(&self.present);
        present.arrivals += 1;
        let number = present.arrivals;
        let place = party.clone().map(|party| (party, number));
        present.endpoints.entry(endpoint).or_default().lines.insert(line, place);
        let Some(party) = party else { return };
        let lines = present.parties.entry(party).or_default();
        lines.insert(number, (endpoint, line));
        // A full party loses its oldest connection, so that idle ones cannot keep new ones out.
        let oldest = (lines.len() > MOST_IN_A_PARTY).then(|| lines.pop_first()).flatten();
        drop(present);
        oldest.into_iter().for_each(|(_, line)| self.disconnect(line));
    }

    fn note_gone(&self, endpoint: &PublicKey, line: ConnectionId) {
        let present = &mut *lock(&self.present);
        let Some(guest) = present.endpoints.get_mut(endpoint) else { return };
        if let Some((party, number)) = guest.lines.remove(&line).flatten()
            && let Some(lines) = present.parties.get_mut(&party)
        {
            lines.remove(&number);
            if lines.is_empty() {
                present.parties.remove(&party);
                present.uploads.remove(&party);
            }
        }
        // The hub is reached only through the relay, so once the endpoint has left the relay its
        // sessions are closed, and need not time out.
        if guest.lines.is_empty() {
            guest.sessions.iter().for_each(|session| session.close(0u8.into(), b""));
            present.endpoints.remove(endpoint);
        }
    }

    fn disconnect(&self, (endpoint, line): (PublicKey, ConnectionId)) {
        if let Some(relay) = self.relay.get() {
            relay.clients().disconnect(endpoint, Some(line));
        }
    }
}

/// As many as a node lets one ticket connect.
const MOST_IN_A_PARTY: usize = 128;
/// The most connections that one endpoint may have to the hub itself.
const MOST_SESSIONS: usize = 2;
