//! An admin key at its hubs.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use iroh::{Endpoint, RelayMode};
use rnshook_client::hub::ops::{self, Member};
use rnshook_client::hub::{self, Credential, Invitation, Membership, ModuleKey, Status};
use rnshook_client::protocol::{Code, Codec, Operation};
use rnshook_client::transport::{Network, Quic};
use rnshook_client::{Client, Error as ClientError, Options, make};
use rnshook_runtime::Name;
use rnshook_ticket::{Node, PublicKey, Route, Scope, SecretKey, Terms, Ticket, Timestamp};
use tokio::sync::{Mutex, OnceCell, Semaphore, watch};

use super::calling::{in_turn, side_by_side};
use super::known::{Holder, Known, Pin};
use super::{
    Doubt, Hubs, Listed, MOST_PAGES, Mail, SavedHub, TIME_TO_LIST, micros, now, of_hub, oversized,
    time_to_send, unreachable, within,
};
use crate::target::names;
use crate::{Error, SERVICES, Target};

/// Invites and lists nodes, and reaches all of them from one endpoint with no ticket saved.
pub struct Admin {
    file: Hubs,
    /// Each with its connection, once there is one.
    hubs: Vec<(SavedHub, Mutex<Option<Client>>)>,
    key: SecretKey,
    options: Options,
    endpoint: OnceCell<Endpoint>,
    /// Limits concurrent handshakes. They share a thread, so too many at once would time out.
    connecting: Semaphore,
}

impl Admin {
    /// Works with `hubs`, and keeps what it learns beside `file`. It connects only when it must.
    pub fn new(
        file: Hubs,
        hubs: Vec<SavedHub>,
        key: SecretKey,
        mut options: Options,
    ) -> Result<Self, Error> {
        for source in hubs.iter().flat_map(|hub| &hub.authorities) {
            options.network.trust(source).map_err(|error| Error::File(error.to_string()))?;
        }
        options.key = Some(key.clone());
        let hubs = hubs.into_iter().map(|hub| (hub, Mutex::new(None))).collect();
        Ok(Self {
            file,
            hubs,
            key,
            options,
            endpoint: OnceCell::new(),
            connecting: Semaphore::new(64),
        })
    }

    /// Its hubs.
    pub fn hubs(&self) -> impl Iterator<Item = &SavedHub> {
        self.hubs.iter().map(|(hub, _)| hub)
    }

    /// The connection to one of its hubs, for calling the hub's own operations.
    pub async fn client(&self, hub: &SavedHub) -> Result<Client, Error> {
        let mut kept = self.connection(hub)?.lock().await;
        if let Some(client) = &*kept {
            return Ok(client.clone());
        }
        let address = &hub.address;
        let endpoint = self.endpoint().await.map_err(of_hub(address))?;
        let credential = Credential::admin(&self.key, &address.id(), &endpoint.id());
        let from = (endpoint, &self.options.network);
        let patience = self.options.connect_timeout;
        let connected = hub::connect(from, address, &credential, &self.key, patience).await;
        Ok(kept.insert(connected.map_err(of_hub(address))?).clone())
    }

    /// Drops the connection to a hub, so that the next call connects anew.
    pub async fn disconnect(&self, hub: &SavedHub) {
        if let Ok(kept) = self.connection(hub) {
            kept.lock().await.take();
        }
    }

    /// Makes an invitation, in place of any for that name which has not been used.
    pub async fn invite(
        &self,
        hub: &SavedHub,
        name: &str,
        lifetime: Duration,
    ) -> Result<Invitation, Error> {
        name.parse::<Name>().map_err(|error| Error::Request(error.to_string()))?;
        if SERVICES.contains(&name) || name == "hub" {
            let why = "starts the paths of operations; choose another name";
            return Err(Error::Request(format!("`{name}` {why}")));
        }
        let file = self.file.members_file(hub);
        let earlier = Known::read(&file)?.names.get(name).map_or(0, |pin| pin.serial);
        let serial = micros().max(earlier.saturating_add(1));
        let expires = now().after(lifetime);
        let invitation = Invitation::issue(&self.key, &hub.address, name, serial, expires);
        self.call(hub, make!(ops::HubInvite { offer: invitation.signed_offer().into() })).await?;
        let pin = Pin { serial, holder: Holder::Invited };
        Known::edit(&file, |known| known.names.insert(name.into(), pin))?;
        Ok(invitation)
    }

    /// Removes a member with its mail, or an invitation.
    pub async fn remove(&self, hub: &SavedHub, name: &str) -> Result<(), Error> {
        let removed = self.call(hub, make!(ops::HubRemove { name: name.into() })).await?;
        let offer = Membership::open(&removed.membership).ok().map(|own| own.offer);
        let offer = offer.filter(|offer| offer.name == name && self.trusts(hub, &offer.admin));
        Known::edit(&self.file.members_file(hub), |known| {
            let serials =
                [offer.map(|own| own.serial), known.names.get(name).map(|pin| pin.serial)];
            if let Some(serial) = serials.into_iter().flatten().max() {
                known.names.insert(name.into(), Pin { serial, holder: Holder::Removed });
            }
        })
    }

    /// Lists the hub's entries that a pattern matches, or all if there is no pattern. Also returns
    /// the names that were members at the last listing, and no longer are.
    pub async fn list(
        &self,
        hub: &SavedHub,
        patterns: &[String],
    ) -> Result<(Vec<Listed>, Vec<String>), Error> {
        let members = within(&hub.address, TIME_TO_LIST, self.members(hub, patterns)).await?;
        Known::edit(&self.file.members_file(hub), |known| {
            let judge = |member| known.judge(hub, &self.key.public(), member);
            let listed: Vec<_> = members.values().map(judge).collect();
            let believed = listed.iter().filter(|own| own.node.is_some() && !own.is_removed);
            let believed: BTreeSet<_> = believed.map(|own| &own.name).collect();
            let mut missing = Vec::new();
            for (name, pin) in &mut known.names {
                if let Holder::Node { id, is_listed: is_listed @ true, .. } = &mut pin.holder
                    && (patterns.is_empty()
                        || patterns.iter().any(|own| names(own, name, Some(id))))
                    && !believed.contains(name)
                {
                    *is_listed = false;
                    missing.push(name.clone());
                }
            }
            (listed, missing)
        })
    }

    /// Checks an item of `/hub/watch`.
    pub fn judge(&self, hub: &SavedHub, member: &Member) -> Result<Listed, Error> {
        let own = self.key.public();
        Known::edit(&self.file.members_file(hub), |known| known.judge(hub, &own, member))
    }

    /// Asks all hubs for the members that a pattern matches, or for all. Returns what the user
    /// should be warned of. A hub that does not answer leaves its members as they were known.
    pub async fn refresh(&self, patterns: &[String]) -> Vec<String> {
        let ask = |hub| async move { (hub, self.list(hub, patterns).await) };
        let mut warnings = Vec::new();
        for (hub, result) in n0_future::join_all(self.hubs().map(ask)).await {
            let (listed, missing) = result.unwrap_or_else(|error| {
                warnings.push(format!("{error}; its members are taken as they were last listed"));
                Default::default()
            });
            for member in listed {
                // On a shared hub, other admins' nodes are expected. Warn of one only if it was
                // asked for by name.
                let is_news = |doubt: &Doubt| {
                    !matches!(doubt, Doubt::OtherAdmin(_)) || patterns.contains(&member.name)
                };
                if let Some(doubt) = member.doubt.filter(is_news) {
                    let name = &member.name;
                    let hub = &hub.name;
                    warnings.push(format!("`{name}` at the hub {hub} is left out, as {doubt}"));
                }
            }
            let gone = |name| format!("the hub {} no longer lists `{name}`", hub.name);
            warnings.extend(missing.into_iter().map(gone));
        }
        warnings
    }

    /// The members as they were last listed. A node at several hubs is there once, under the name
    /// that it has at the first. Of two nodes with one name, the second gets `@HUB` after it.
    pub fn targets(&self) -> Result<Vec<Target>, Error> {
        let mut nodes = BTreeMap::<PublicKey, (String, Vec<Route>)>::new();
        let mut taken = BTreeMap::new();
        for hub in self.hubs() {
            for (name, pin) in Known::read(&self.file.members_file(hub))?.names {
                let Holder::Node { id, admin, routes, is_listed } = pin.holder else { continue };
                if !is_listed || !self.trusts(hub, &admin) {
                    // The name stays reserved. Otherwise a hub could, by leaving this node out,
                    // make the name refer to a node at another hub.
                    taken.entry(name).or_insert(id);
                    continue;
                }
                let (_, own) = nodes.entry(id).or_insert_with(|| {
                    let is_free = *taken.entry(name.clone()).or_insert(id) == id;
                    let routes = routes.iter().filter_map(|route| route.parse().ok()).collect();
                    (if is_free { name } else { format!("{name}@{}", hub.name) }, routes)
                });
                // Use the hub's URL as it is saved here, not the one that the node reports.
                own.retain(
                    |route| !matches!(route, Route::Hub(own) if own.id() == hub.address.id()),
                );
                own.insert(0, Route::Hub(hub.address.clone()));
            }
        }
        // The ticket is dated to the start of the day, so that a node records one ticket a day and
        // not one for each command.
        let today = Timestamp::from_secs(now().as_secs() / DAY * DAY);
        let target =
            |(id, (name, routes))| Target::member(name, self.ticket(Node::new(id, routes), today));
        let mut targets: Vec<_> = nodes.into_iter().map(target).collect();
        targets.sort_by(|a, b| a.name().cmp(b.name()));
        Ok(targets)
    }

    /// As [`Self::targets`], kept up to date in the background for as long as the receiver exists.
    pub fn follow(self: Arc<Self>) -> watch::Receiver<Vec<Target>> {
        let (sender, receiver) = watch::channel(self.targets().unwrap_or_default());
        tokio::spawn(async move {
            while !sender.is_closed() {
                self.refresh(&[]).await;
                if let Ok(targets) = self.targets() {
                    sender.send_replace(targets);
                }
                tokio::time::sleep(FOLLOW_EVERY).await;
            }
        });
        receiver
    }

    /// Connects to one of [`Self::targets`], directly or through a hub's relay.
    pub async fn connect(&self, node: &Node, ticket: &Ticket) -> Result<Client, ClientError> {
        let _turn = self.connecting.acquire().await;
        match self.connect_with(node, ticket).await {
            // Today's ticket has been revoked, as by `ticket revoke --all`. The key may still be
            // trusted, so try a ticket that is dated now.
            Err(ClientError::NotAllowed(why)) if why.contains("revoked") => {
                self.connect_with(node, &self.ticket(node.clone(), now())).await
            }
            result => result,
        }
    }

    /// Stores a module at a hub, encrypted, and returns until when it is kept. Unless `anew`, one
    /// that the hub already holds is not sent again.
    pub async fn push(&self, hub: &SavedHub, wasm: &[u8], anew: bool) -> Result<Timestamp, Error> {
        let key = ModuleKey::of(wasm);
        let mut input = make!(ops::ModulePut { id: key.id() });
        if !anew {
            match within(&hub.address, time_to_send(0), self.call(hub, input.clone())).await {
                Err(Error::Hub(_, ClientError::Failed(own))) if own.code == Code::UnknownModule => {
                }
                held => return Ok(Timestamp::from_secs(held?.until)),
            }
        }
        input.sealed = key.seal(wasm).unwrap_or_default().into();
        let held = within(&hub.address, time_to_send(wasm.len()), self.call(hub, input)).await;
        Ok(Timestamp::from_secs(held?.until))
    }

    /// The letters at all its hubs, for all nodes, and what went wrong with any hub.
    pub async fn mail(&self) -> (Vec<Mail>, Vec<Error>) {
        let mut letters = Vec::new();
        let mut errors = Vec::new();
        for hub in self.hubs() {
            let read =
                async { Mail::read(&hub.address, &self.client(hub).await?, None, &self.key).await };
            match within(&hub.address, TIME_TO_LIST, read).await {
                Ok(own) => letters.extend(own),
                Err(error) => errors.push(error),
            }
        }
        (Mail::merge(letters), errors)
    }

    /// Ends its connections, so that no hub or node need wait for them to time out.
    pub async fn close(&self) {
        if let Some(endpoint) = self.endpoint.get() {
            let _ = tokio::time::timeout(Duration::from_millis(200), endpoint.close()).await;
        }
    }

    /// A ticket of its own for one letter. Its date is a second ahead, so that it outlives a
    /// `revoke --all` that was queued just before.
    pub(super) fn ticket_for_letter(&self, node: Node) -> Ticket {
        let issued = now().after(Duration::from_secs(1));
        let holder = Some(self.key.public());
        Ticket::issue(&self.key, vec![node], own_terms(issued), holder, issued).expect(WELL_FORMED)
    }

    /// A ticket for the admin key itself, which holds no secret.
    fn ticket(&self, node: Node, issued: Timestamp) -> Ticket {
        Ticket::for_own_use(&self.key, node, own_terms(issued), issued).expect(WELL_FORMED)
    }

    pub(super) fn key(&self) -> &SecretKey {
        &self.key
    }

    fn trusts(&self, hub: &SavedHub, admin: &PublicKey) -> bool {
        *admin == self.key.public() || hub.fellow_admins.contains(admin)
    }

    fn connection(&self, hub: &SavedHub) -> Result<&Mutex<Option<Client>>, Error> {
        let found = self.hubs.iter().find(|(own, _)| own == hub).map(|(_, connection)| connection);
        found.ok_or_else(|| {
            Error::Request(format!("the hub {} is not one of this admin's", hub.name))
        })
    }

    async fn members(
        &self,
        hub: &SavedHub,
        patterns: &[String],
    ) -> Result<BTreeMap<String, Member>, Error> {
        let mut members = BTreeMap::new();
        let mut after = None;
        for _ in 0..MOST_PAGES {
            let input = make!(ops::HubList { patterns: patterns.into(), after });
            let page = self.call(hub, input).await?;
            let len = |own: &Member| {
                own.name.len()
                    + own.id.as_ref().map_or(0, String::len)
                    + own.membership.len()
                    + own.status.len()
            };
            if page.members.len() > ops::PAGE
                || page.members.iter().any(|own| len(own) > Status::MAX_LEN + 1024)
            {
                break;
            }
            members.extend(page.members.into_iter().map(|member| (member.name.clone(), member)));
            after = page.next;
            if after.is_none() {
                return Ok(members);
            }
        }
        Err(oversized(&hub.address))
    }

    async fn call<O: Operation>(&self, hub: &SavedHub, input: O) -> Result<O::Output, Error> {
        let result = self.client(hub).await?.call(input).await;
        if result.as_ref().is_err_and(|error| !matches!(error, ClientError::Failed(_))) {
            self.disconnect(hub).await;
        }
        result.map_err(of_hub(&hub.address))
    }

    async fn connect_with(&self, node: &Node, ticket: &Ticket) -> Result<Client, ClientError> {
        // The endpoint has a token only for the relays of its own hubs.
        let is_usable = |route: &&Route| match route {
            Route::Hub(address) => self.hubs().any(|hub| hub.address == *address),
            route => matches!(route, Route::Address(_)),
        };
        let all = Node::new(node.id, node.routes.iter().filter(is_usable).cloned().collect());
        let shared = async {
            let endpoint = self.endpoint().await?;
            let alpn = Codec::Binary.alpn();
            Client::over(Quic::connect_from(endpoint, &all, alpn).await?, ticket, &self.options)
                .await
        };
        let has_other_routes = node
            .routes
            .iter()
            .any(|route| !is_usable(&route) && !matches!(route, Route::Reticulum(_)));
        let ordinary = Client::connect_with(ticket, &self.options);
        if has_other_routes {
            side_by_side(shared, ordinary).await
        } else {
            in_turn(shared, ordinary, self.options.connect_timeout).await
        }
    }

    async fn endpoint(&self) -> Result<&Endpoint, ClientError> {
        let bind = async || {
            let key = SecretKey::generate();
            let relay = |hub: &SavedHub| {
                Credential::admin(&self.key, &hub.address.id(), &key.public()).relay(&hub.address)
            };
            let relays = RelayMode::Custom(self.hubs().map(relay).collect());
            let builder = self.options.network.builder().map_err(unreachable)?;
            Network::bind(builder.secret_key(key).relay_mode(relays)).await
        };
        self.endpoint.get_or_try_init(bind).await
    }
}

impl fmt::Debug for Admin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Admin({})", self.key.public())
    }
}

/// The terms of the admin's own tickets, which last longer than any letter can wait.
fn own_terms(issued: Timestamp) -> Terms {
    let mut terms = Terms::new(Scope::Admin.into(), issued, issued.after(TICKET_LIFE));
    terms.label = "admin key".into();
    terms
}

const WELL_FORMED: &str = "these terms are well formed";
const DAY: u64 = 24 * 60 * 60;
const TICKET_LIFE: Duration = Duration::from_secs(60 * DAY);
const FOLLOW_EVERY: Duration = Duration::from_secs(15);
