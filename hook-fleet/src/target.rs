//! Which nodes to ask, and asking them all at once.

use rnshook_client::Client;
use rnshook_client::protocol::Failure;
use rnshook_client::transport::Pending;
use rnshook_ticket::{Node, PublicKey, Route, Ticket};
use wildmatch::WildMatch;

use crate::Error;

/// A node that can be asked, by the name under which its results are shown.
#[derive(Debug, Clone)]
pub struct Target {
    name: String,
    remote: Option<(Ticket, PublicKey)>,
    is_member: bool,
}

/// The way in which a program reaches nodes.
pub trait Connector: Send + Sync + 'static {
    /// Connects to a target. A failure has the code `NotAllowed` if the node or the ticket refuses.
    fn connect<'a>(&'a self, target: &'a Target) -> Pending<'a, Result<Connection, Failure>>;
}

/// What a [`Connector`] has made.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Connection {
    /// The connection itself.
    pub client: Client,
    /// Whether it crosses the mesh, where bytes are dear and a hook can cut it.
    pub over_reticulum: bool,
}

impl Connection {
    /// Makes one.
    pub fn new(client: Client, over_reticulum: bool) -> Self {
        Self { client, over_reticulum }
    }
}

impl Target {
    /// The node on this machine, which its owner reaches with no ticket.
    pub fn local() -> Self {
        Self { name: "local".into(), remote: None, is_member: false }
    }

    /// The node of `ticket` that has this id.
    pub fn remote(name: impl Into<String>, ticket: Ticket, id: PublicKey) -> Self {
        Self { name: name.into(), remote: Some((ticket, id)), is_member: false }
    }

    pub(crate) fn member(name: String, ticket: Ticket) -> Self {
        let id = ticket.nodes()[0].id;
        Self { is_member: true, ..Self::remote(name, ticket, id) }
    }

    /// Whether it comes from a hub's registry, and is reached by [`Admin`](crate::hubs::Admin).
    pub fn is_member(&self) -> bool {
        self.is_member
    }

    /// Each node of a ticket, named by the start of its id.
    pub fn all_of(ticket: &Ticket) -> Vec<Self> {
        let target =
            |node: &Node| Self::remote(node.id.fmt_short().to_string(), ticket.clone(), node.id);
        ticket.nodes().iter().map(target).collect()
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its ticket, unless it is the local node.
    pub fn ticket(&self) -> Option<&Ticket> {
        self.remote.as_ref().map(|(ticket, _)| ticket)
    }

    /// Its id and routes in that ticket.
    pub fn node(&self) -> Option<&Node> {
        let (ticket, id) = self.remote.as_ref()?;
        ticket.nodes().iter().find(|node| node.id == *id)
    }

    /// Whether `pattern` matches its name, or is at least 6 digits from the start of its id.
    pub fn is_named(&self, pattern: &str) -> bool {
        names(pattern, &self.name, self.node().map(|node| &node.id))
    }
}

pub(crate) fn names(pattern: &str, name: &str, id: Option<&PublicKey>) -> bool {
    let by_id = |id: &PublicKey| pattern.len() >= 6 && id.to_string().starts_with(pattern);
    WildMatch::new(pattern).matches(name) || id.is_some_and(by_id)
}

/// Adds hubs' members to saved nodes. A saved node hides a member that has its name or its key, and
/// in the second case gains the routes through that member's hubs.
pub fn with_members(mut saved: Vec<Target>, members: Vec<Target>) -> Vec<Target> {
    let count = saved.len();
    let id = |target: &Target| target.node().map(|node| node.id);
    for member in members {
        let routes = member.node().into_iter().flat_map(|node| &node.routes);
        let hubs: Vec<_> = routes.filter(|route| matches!(route, Route::Hub(_))).cloned().collect();
        let mut is_hidden = false;
        for own in &mut saved[..count] {
            is_hidden |= own.name == member.name;
            let Some(mut node) = own.node().cloned().filter(|_| id(own) == id(&member)) else {
                continue;
            };
            is_hidden = true;
            node.routes.retain(|route| !hubs.contains(route));
            let routes = [hubs.clone(), node.routes].concat();
            own.remote.iter_mut().for_each(|(ticket, id)| ticket.set_routes(id, routes.clone()));
        }
        saved.extend((!is_hidden).then_some(member));
    }
    saved
}

/// The targets that a pattern matches, or all if there is no pattern. It fails if any pattern
/// matches no target.
pub fn select(mut targets: Vec<Target>, patterns: &[String]) -> Result<Vec<Target>, Error> {
    let is_idle = |pattern: &&String| !targets.iter().any(|target| target.is_named(pattern));
    if let Some(pattern) = patterns.iter().find(is_idle) {
        return Err(Error::Request(format!(
            "no node matches `{pattern}`; see `rns-ctl fleet list`, `hub list` or `ticket inspect`"
        )));
    }
    targets.retain(|target| {
        patterns.is_empty() || patterns.iter().any(|pattern| target.is_named(pattern))
    });
    Ok(targets)
}

/// Runs `work` for all targets at once, and returns each one's name and result in their order.
pub async fn each<F>(targets: Vec<Target>, work: impl Fn(Target) -> F) -> Vec<(String, F::Output)>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let numbered = |(place, target): (usize, Target)| {
        let name = target.name.clone();
        let working = work(target);
        async move { (place, name, working.await) }
    };
    let tasks: tokio::task::JoinSet<_> = targets.into_iter().enumerate().map(numbered).collect();
    let mut results = tasks.join_all().await;
    results.sort_by_key(|(place, ..)| *place);
    results.into_iter().map(|(_, name, result)| (name, result)).collect()
}
