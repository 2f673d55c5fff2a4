//! Leaving letters for one node, at all of its hubs that answer.

use std::fmt;
use std::time::Duration;

use iroh::{Endpoint, RelayMode};
use rnshook_client::hub::{self, Credential, Letter, LetterId, MailboxRecord, Request, ops};
use rnshook_client::ops::{self as node_ops, HookConfirm, InterfaceConfirm};
use rnshook_client::protocol::{Access, Codec, Kind, Operation};
use rnshook_client::transport::Network;
use rnshook_client::{Client, Error as ClientError, Options, make};
use rnshook_ticket::{HubAddress, Node, PublicKey, Refusal, Route, SecretKey, Ticket, Timestamp};
use serde::Deserialize;

use super::{Admin, Mail, TIME_TO_ANSWER, micros, now, of_hub, time_to_send, unreachable, within};
use crate::Error;

/// One sender's way to one node's mail.
pub struct Mailbox {
    node: PublicKey,
    ticket: Ticket,
    /// The key that the ticket is bound to.
    key: Option<SecretKey>,
    sender: SecretKey,
    hubs: Vec<(HubAddress, Client)>,
    /// Why each of the node's other hubs was not reached.
    problems: Vec<Error>,
    /// The endpoints to close. Empty if the connections belong to an [`Admin`].
    endpoints: Vec<Endpoint>,
}

/// A letter that at least one hub has on its disk.
#[derive(Debug)]
#[non_exhaustive]
pub struct Posted {
    /// Its id.
    pub id: LetterId,
    /// When it expires, which is with its ticket at the latest.
    pub expires: Timestamp,
    /// The hubs that took it.
    pub hubs: Vec<HubAddress>,
    /// Why the others did not.
    pub problems: Vec<Error>,
}

/// What the input of a change names, whichever operation it is.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Subject {
    name: Option<String>,
    hook: Option<String>,
    id: Option<String>,
    range: Option<String>,
    peer: Option<String>,
    identity: Option<String>,
}

impl Mailbox {
    /// The mailbox of a hub's member, for its admin.
    pub async fn of_member(admin: &Admin, node: &Node) -> Result<Self, Error> {
        let is_own =
            |hub: &&super::SavedHub| node.routes.contains(&Route::Hub(hub.address.clone()));
        let connect = |hub: super::SavedHub| async move {
            Ok((hub.address.clone(), admin.client(&hub).await?))
        };
        let attempts = n0_future::join_all(admin.hubs().filter(is_own).cloned().map(connect)).await;
        let mut mailbox =
            Self::new(admin.ticket_for_letter(node.clone()), node, Some(admin.key().clone()))?;
        attempts.into_iter().for_each(|attempt| mailbox.note(attempt));
        mailbox.if_reached()
    }

    /// The mailbox of a ticket's node: at the hubs among its routes or, if none of those is
    /// reached, at the hub that the node has published in the DHT, DNS or mDNS.
    pub async fn of_ticket(ticket: &Ticket, options: &Options) -> Result<Self, Error> {
        let node = options.target(ticket).map_err(Error::Node)?;
        if !ticket.is_intact() {
            return Err(Error::AlteredTicket);
        }
        let mut mailbox = Self::new(ticket.clone(), node, options.key.clone())?;
        let mut named = Vec::new();
        for route in &node.routes {
            if let Route::Hub(address) = route {
                named.push(address.clone());
            }
        }
        mailbox.connect(&named, options).await;
        let is_look_up = |route: &Route| matches!(route, Route::Dht | Route::Dns(_) | Route::Mdns);
        if mailbox.hubs.is_empty() && node.routes.iter().any(is_look_up) {
            let found = MailboxRecord::find(node, &options.network, now(), options.connect_timeout);
            let found = found.await.ok().flatten().map(|record| record.hub);
            mailbox.connect(found.filter(|hub| !named.contains(hub)).as_slice(), options).await;
        }
        mailbox.if_reached()
    }

    /// Why some of the node's hubs were not reached.
    pub fn problems(&self) -> &[Error] {
        &self.problems
    }

    /// The sender's letters, and for an admin everybody's, oldest first.
    pub async fn letters(&self) -> Result<Vec<Mail>, Error> {
        let mut letters = Vec::new();
        let mut errors = Vec::new();
        let reads = self.hubs.iter().map(|(hub, client)| {
            within(hub, TIME_TO_ANSWER, Mail::read(hub, client, Some(&self.node), &self.sender))
        });
        for read in n0_future::join_all(Vec::from_iter(reads)).await {
            match read {
                Ok(own) => letters.extend(own),
                Err(error) => errors.push(error),
            }
        }
        let have_all_failed = errors.len() == self.hubs.len();
        errors.pop().filter(|_| have_all_failed).map_or_else(|| Ok(Mail::merge(letters)), Err)
    }

    /// Leaves a call for the node. `input` is in the binary encoding.
    pub async fn post(
        &self,
        operation: &str,
        input: Vec<u8>,
        lifetime: Duration,
    ) -> Result<Posted, Error> {
        self.check(operation, lifetime)?;
        let mut earlier = self.letters().await?;
        earlier.retain(|letter| letter.envelope.sender == self.sender.public());
        let subject: Subject = Codec::Binary.decode_body(&input).unwrap_or_default();
        let Subject { name, hook, id, range, peer, identity } = subject;
        let subject = hook.or(name).or(id).or(range).or(peer).or(identity).unwrap_or_default();
        let confirms = [HookConfirm::PATH, InterfaceConfirm::PATH].contains(&operation);
        let confirms =
            confirms.then(|| change_to_confirm(&earlier, operation, &subject)).transpose()?;

        // Number it above the sender's earlier letters, even if their clock was ahead of this one.
        let number =
            micros().max(earlier.last().map_or(0, |last| last.envelope.number.saturating_add(1)));
        let written = Timestamp::from_secs(number / 1_000_000).min(now());
        let expires = written.after(lifetime).min(self.ticket.terms_to_narrow().expires);
        let request = make!(Request { operation: operation.into(), input: input.into(), confirms });
        let memo = format!("{operation} {subject}");
        let held = (&self.ticket, self.key.as_ref());
        let letter = Letter::write(held, &self.node, (number, expires), &request, memo.trim_end());
        let letter = letter.map_err(Error::Node)?;
        let too_long = |_| Error::Request("a letter has at most 8 MiB".into());
        let id = hub::Envelope::open(&letter.envelope).map_err(too_long)?.id();

        let input = make!(ops::MailPost {
            envelope: letter.envelope.into(),
            body: letter.body.into(),
            pass: self.ticket.pass(&self.node).0.into(),
        });
        let mut posted = Posted { id, expires, hubs: Vec::new(), problems: Vec::new() };
        for (hub, result) in self.call_all(&input, time_to_send(input.body.len())).await {
            match result {
                Ok(()) => posted.hubs.push(hub),
                Err(problem) => posted.problems.push(problem),
            }
        }
        if posted.hubs.is_empty() { Err(posted.problems.remove(0)) } else { Ok(posted) }
    }

    /// Takes a letter back from each hub that holds it. It fails unless all of the node's hubs were
    /// reached, since any of them may still hand it over.
    pub async fn withdraw(mut self, letter: &Mail) -> Result<(), Error> {
        let input = make!(ops::MailWithdraw { id: letter.envelope.id().to_string() });
        self.hubs.retain(|(hub, _)| letter.hubs.contains(hub));
        let results = self.call_all(&input, TIME_TO_ANSWER).await;
        self.problems.extend(results.into_iter().filter_map(|(_, result)| result.err()));
        let problem = self.problems.pop();
        self.close().await;
        problem.map_or(Ok(()), Err)
    }

    /// Ends its connections.
    pub async fn close(self) {
        for endpoint in self.endpoints {
            let _ = tokio::time::timeout(Duration::from_millis(1), endpoint.close()).await;
        }
    }

    fn new(ticket: Ticket, node: &Node, key: Option<SecretKey>) -> Result<Self, Error> {
        let sender = ticket.signer(key.as_ref()).cloned();
        let sender = sender.map_err(|error| Error::Node(error.into()))?;
        let (hubs, problems, endpoints) = Default::default();
        Ok(Self { node: node.id, ticket, key, sender, hubs, problems, endpoints })
    }

    async fn connect(&mut self, hubs: &[HubAddress], options: &Options) {
        if hubs.is_empty() {
            return;
        }
        let credential = Credential::Caller(self.ticket.pass(&self.node));
        let relays = RelayMode::Custom(hubs.iter().map(|hub| credential.relay(hub)).collect());
        let bind = async {
            let builder = options.network.builder().map_err(unreachable)?;
            Network::bind(builder.clear_ip_transports().relay_mode(relays)).await
        };
        let endpoint = match bind.await {
            Ok(endpoint) => endpoint,
            Err(error) => return self.problems.push(Error::Node(error)),
        };
        let from = (&endpoint, &options.network);
        let sender = &self.sender;
        let credential = &credential;
        let connect = |hub: HubAddress| async move {
            let client =
                hub::connect(from, &hub, credential, sender, options.connect_timeout).await;
            Ok((hub.clone(), client.map_err(of_hub(&hub))?))
        };
        let attempts = n0_future::join_all(hubs.iter().cloned().map(connect)).await;
        attempts.into_iter().for_each(|attempt| self.note(attempt));
        self.endpoints.push(endpoint);
    }

    /// Calls all hubs at the same time, so that no hub holds up another.
    async fn call_all<O: Operation + Clone + Sync>(
        &self,
        input: &O,
        limit: Duration,
    ) -> Vec<(HubAddress, Result<(), Error>)> {
        let call = |(hub, client): (HubAddress, Client)| async move {
            let calling =
                async { client.call(input.clone()).await.map(drop).map_err(of_hub(&hub)) };
            (hub.clone(), within(&hub, limit, calling).await)
        };
        n0_future::join_all(self.hubs.clone().into_iter().map(call)).await
    }

    fn note(&mut self, attempt: Result<(HubAddress, Client), Error>) {
        match attempt {
            Ok(reached) => self.hubs.push(reached),
            Err(problem) => self.problems.push(problem),
        }
    }

    fn if_reached(mut self) -> Result<Self, Error> {
        if !self.hubs.is_empty() {
            return Ok(self);
        }
        let none =
            "no hub of the node is known: the ticket names none, and no look-up has found one";
        Err(self.problems.pop().unwrap_or(Error::Request(none.into())))
    }

    /// Refuses now what the node is known to refuse, so that the sender need not wait days to hear
    /// it.
    fn check(&self, operation: &str, lifetime: Duration) -> Result<(), Error> {
        let terms = self.ticket.terms_to_narrow();
        let refuse = |why: String| Err(Error::Node(ClientError::NotAllowed(why)));
        if lifetime > Letter::MAX_LIFE {
            return Err(Error::Request("a letter can wait for at most 30 days".into()));
        } else if terms.expires <= now() {
            return refuse(format!("the ticket expired at {}", terms.expires));
        }
        match node_ops::ALL.iter().find(|(path, ..)| *path == operation) {
            Some((_, kind, _)) if *kind != Kind::Mutation => Err(Error::Request(
                "only a change can be queued, and this command only reads".into(),
            )),
            Some((.., Access::Owner)) => {
                refuse("only the node's owner may do this, on the node itself".into())
            }
            Some((.., Access::Scopes(scopes @ [first, ..])))
                if !scopes.iter().any(|own| terms.scopes.allows(*own)) =>
            {
                refuse(Refusal::Scope(*first).to_string())
            }
            _ => Ok(()),
        }
    }
}

/// The mark that identifies the change to confirm, from the node's latest answer about that hook or
/// interface.
fn change_to_confirm(earlier: &[Mail], operation: &str, name: &str) -> Result<u64, Error> {
    let deadlines = earlier.iter().filter_map(|letter| letter.answer.as_ref()?.deadline.as_ref());
    let latest = deadlines.rev().find(|own| own.confirmed_by == operation && own.name == name);
    latest.map(|deadline| deadline.mark).ok_or_else(|| {
        Error::Request(format!(
            "a confirmation can be queued only once `hub mail` shows that the node has applied a queued change to `{name}`"
        ))
    })
}

impl fmt::Debug for Mailbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Mailbox({})", self.node)
    }
}
