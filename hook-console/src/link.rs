//! The console's connection to one node, which it makes again whenever it is lost.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use rnshook_client::ops::{NodeAbout, NodeInfo, Stats, StatsRead};
use rnshook_client::protocol::{Code, Failure};
use rnshook_client::{Client, Error};
use rnshook_fleet::{Connection, Connector, Target};
use rnshook_ticket::{Route, Scope, Timestamp};
use serde::Serialize;
use tokio::sync::{Semaphore, SemaphorePermit, watch};

use crate::failure::{Result, busy, failed, of_client};
use crate::tickets::Description;

pub(crate) struct Link {
    pub(crate) target: Target,
    /// `None` for the local node, whose owner may do everything.
    pub(crate) ticket: Option<Description>,
    pub(crate) state: watch::Sender<State>,
    /// Signals each change of `state`. It has receivers while somebody watches the fleet.
    news: watch::Sender<()>,
    streams: Semaphore,
    /// Whether a scraper has asked since the stats were last read.
    is_scraped: AtomicBool,
    /// Whether a call has failed in a way that suggests that the node is gone.
    is_doubted: AtomicBool,
    /// Limits how many webhooks run on this node at a time.
    pub(crate) webhook_turns: Semaphore,
}

#[derive(Default)]
pub(crate) struct State {
    pub(crate) reach: Reach,
    pub(crate) connection: Option<Connection>,
    /// Why there is no connection.
    pub(crate) problem: Option<String>,
    /// How many connections have been made so far.
    pub(crate) connections: u64,
    pub(crate) last_seen: Option<Timestamp>,
    pub(crate) info: Option<NodeInfo>,
    pub(crate) stats: Option<Arc<Stats>>,
    /// Why newer stats could not be read.
    pub(crate) stats_problem: Option<String>,
    /// The stats before `stats`, if the two are recent enough to give rates.
    pub(crate) earlier: Option<Arc<Stats>>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reach {
    /// The first attempt is under way.
    #[default]
    Connecting,
    Up,
    /// It does not answer. What is known of it is old.
    Stale,
    /// It answers, and does not take the ticket.
    Refused,
}

/// How freely a node may be asked.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Pace {
    Live,
    /// Calls cross the mesh, and cost airtime.
    Slow,
    /// Each call costs one of the ticket's uses, so the console makes none unless the user asks.
    Counted,
}

pub(crate) struct Scrape {
    pub(crate) is_up: bool,
    pub(crate) stats: Option<Arc<Stats>>,
}

impl Link {
    pub(crate) fn new(target: Target, news: watch::Sender<()>) -> Self {
        Self {
            ticket: target.ticket().map(Description::of),
            target,
            state: watch::Sender::default(),
            news,
            streams: Semaphore::new(STREAMS),
            is_scraped: AtomicBool::new(false),
            is_doubted: AtomicBool::new(false),
            webhook_turns: Semaphore::new(4),
        }
    }

    pub(crate) fn name(&self) -> &str {
        self.target.name()
    }

    /// Its key, which for the local node is known only once it has answered.
    pub(crate) fn id(&self) -> Option<String> {
        let in_ticket = self.target.node().map(|node| node.id.to_string());
        in_ticket.or_else(|| self.state.borrow().info.as_ref().map(|info| info.id.clone()))
    }

    pub(crate) fn allows(&self, scope: Scope) -> bool {
        self.ticket.as_ref().is_none_or(|ticket| ticket.allows.contains(&scope.name()))
    }

    pub(crate) fn pace(&self) -> Pace {
        match &self.ticket {
            Some(ticket) if ticket.uses.is_some() => Pace::Counted,
            _ if self.is_over_reticulum() => Pace::Slow,
            _ => Pace::Live,
        }
    }

    /// The connection, after waiting for the first attempt at one.
    pub(crate) async fn client(&self) -> Result<Client> {
        let mut states = self.state.subscribe();
        let state = states.wait_for(|own| own.reach != Reach::Connecting).await.map_err(failed)?;
        let code = if state.reach == Reach::Refused { Code::NotAllowed } else { Code::Failed };
        let client = state.connection.as_ref().map(|connection| connection.client.clone());
        client.ok_or_else(|| Failure::new(code, state.problem.as_deref().unwrap_or_default()))
    }

    /// The connection, and the right to one of its streams.
    pub(crate) async fn stream(&self) -> Result<(Client, SemaphorePermit<'_>)> {
        let stream = tokio::time::timeout(PATIENCE, self.streams.acquire()).await;
        let stream = stream.map_err(|_| busy(format!("{STREAMS} calls to this node are open")))?;
        Ok((self.client().await?, stream.map_err(failed)?))
    }

    /// Waits until the present connection is given up, and returns the failure for calls that were
    /// still open on it.
    pub(crate) async fn lost(&self) -> Failure {
        let mut states = self.state.subscribe();
        let present = states.borrow().connections;
        let _ = states.wait_for(|own| own.connection.is_none() || own.connections != present).await;
        of_client(Error::Lost("it has stopped answering".into()))
    }

    /// Turns a call's error into its failure, and has the node checked at once if it may be gone.
    pub(crate) fn failure_of(&self, error: Error) -> Failure {
        if !matches!(error, Error::Failed(_)) {
            self.is_doubted.store(true, Ordering::Relaxed);
        }
        of_client(error)
    }

    pub(crate) async fn scrape(&self) -> Scrape {
        let asking = async {
            let client = self.client().await.ok()?;
            match self.is_over_reticulum() {
                // A call across the mesh takes longer than a scraper waits. Return the stats that
                // were read earlier, and ask for new ones to be read for the next scrape.
                true => {
                    self.is_scraped.store(true, Ordering::Relaxed);
                    let state = self.state.borrow();
                    Some(state.stats.clone().filter(|_| state.stats_problem.is_none()))
                }
                false if self.may_read() => read_stats(&client).await.ok().map(Some),
                false => client.call(NodeAbout::default()).await.ok().map(|_| None),
            }
        };
        let answer = tokio::time::timeout(SCRAPE_PATIENCE, asking).await.ok().flatten();
        Scrape { is_up: answer.is_some(), stats: answer.flatten() }
    }

    /// Connects, follows the node until it goes away, and starts again. It never returns.
    pub(crate) async fn keep(&self, connector: &dyn Connector) {
        let may_use_mesh = self.has_route(|route| matches!(route, Route::Reticulum(_)));
        let longest_pause = Duration::from_secs(if may_use_mesh { 120 } else { 8 });
        let mut pause = SHORTEST_PAUSE;
        loop {
            let failure = match self.connect(connector).await {
                Ok(connection) => {
                    pause = SHORTEST_PAUSE;
                    self.follow_best(connection, connector).await
                }
                Err(failure) => failure,
            };
            let is_refused = failure.code == Code::NotAllowed;
            self.disconnect(
                if is_refused { Reach::Refused } else { Reach::Stale },
                failure.message,
            )
            .await;
            // Wait much longer after a refusal, since each one adds an entry to the node's audit
            // log.
            tokio::time::sleep(if is_refused { Duration::from_secs(300) } else { pause }).await;
            pause = longest_pause.min(2 * pause);
        }
    }

    pub(crate) async fn disconnect(&self, reach: Reach, problem: String) {
        let mut connection = None;
        self.update(|state| {
            connection = state.connection.take();
            state.reach = reach;
            state.problem = Some(problem);
            state.earlier = None;
        });
        if let Some(connection) = connection {
            let _ = tokio::time::timeout(SHORTEST_PAUSE, connection.client.close()).await;
        }
    }

    async fn connect(&self, connector: &dyn Connector) -> Result<Connection> {
        // Handshakes share a thread, so with too many at once they would all time out.
        static CONNECTING: Semaphore = Semaphore::const_new(64);
        let _turn = CONNECTING.acquire().await;
        connector.connect(&self.target).await
    }

    /// As [`Self::follow`], but a connection over Reticulum is replaced as soon as another route
    /// works again.
    async fn follow_best(&self, connection: Connection, connector: &dyn Connector) -> Failure {
        if !connection.over_reticulum || !self.has_route(|own| !matches!(own, Route::Reticulum(_)))
        {
            return self.follow(connection).await;
        }
        let find_better = async {
            // Each attempt may open another link across the mesh, so the pauses grow longer.
            let mut pause = Duration::from_secs(30);
            loop {
                tokio::time::sleep(pause).await;
                match self.connect(connector).await {
                    Ok(other) if other.over_reticulum => other.client.close().await,
                    Ok(better) => return better,
                    Err(_) => {}
                }
                pause = Duration::from_secs(6 * 60 * 60).min(3 * pause);
            }
        };
        let better = tokio::select! {
            failure = self.follow(connection.clone()) => return failure,
            better = find_better => better,
        };
        tokio::spawn(connection.client.close());
        self.follow(better).await
    }

    /// Polls the node for as long as the connection works, and returns why it stopped working.
    async fn follow(&self, connection: Connection) -> Failure {
        let client = connection.client.clone().with_timeout(PATIENCE);
        let [watched, unwatched] = if connection.over_reticulum { SLOW_ROUNDS } else { ROUNDS };
        self.update(|state| {
            state.reach = Reach::Up;
            state.connection = Some(connection);
            state.problem = None;
            state.connections += 1;
        });
        self.heard(client.node().clone());
        let mut asked = Instant::now();
        let mut read = None::<Instant>;
        loop {
            let is_wanted =
                self.news.receiver_count() > 0 || self.is_scraped.load(Ordering::Relaxed);
            if is_wanted && self.may_read() && read.is_none_or(|at| at.elapsed() >= watched) {
                self.is_scraped.store(false, Ordering::Relaxed);
                let is_recent = read.is_some_and(|at| at.elapsed() < 5 * watched);
                // A driver that is slow to answer is no reason to give up the connection.
                let stats = read_stats(&client).await.map_err(|error| self.failure_of(error));
                read = Some(Instant::now());
                self.update(|state| {
                    state.earlier = state.stats.clone().filter(|_| is_recent && stats.is_ok());
                    state.stats_problem = stats.as_ref().err().map(ToString::to_string);
                    state.stats = stats.ok().or(state.stats.take());
                });
            }
            let is_due = asked.elapsed() >= if is_wanted { watched } else { unwatched };
            if self.is_doubted.swap(false, Ordering::Relaxed) || is_due {
                match client.call(NodeAbout::default()).await {
                    Ok(info) => self.heard(info),
                    Err(Error::Failed(_)) => {}
                    Err(Error::Lost(_) | Error::Timeout(_) | Error::Unreachable(_)) => {
                        return failed("the node has stopped answering");
                    }
                    Err(error) => return of_client(error),
                }
                asked = Instant::now();
            }
            tokio::time::sleep(SHORTEST_PAUSE).await;
        }
    }

    fn has_route(&self, is_wanted: fn(&Route) -> bool) -> bool {
        self.target.node().is_some_and(|node| node.routes.iter().any(is_wanted))
    }

    fn is_over_reticulum(&self) -> bool {
        self.state.borrow().connection.as_ref().is_some_and(|own| own.over_reticulum)
    }

    fn may_read(&self) -> bool {
        self.allows(Scope::Read) && self.pace() != Pace::Counted
    }

    fn heard(&self, info: NodeInfo) {
        self.update(|state| {
            state.info = Some(info);
            state.last_seen = Some(SystemTime::now().into());
        });
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        self.state.send_modify(change);
        self.news.send_replace(());
    }
}

async fn read_stats(client: &Client) -> std::result::Result<Arc<Stats>, Error> {
    let mut input = StatsRead::default();
    input.paths = Some(0);
    client.call(input).await.map(Arc::new)
}

/// The streams that calls may use, of the 32 that a connection has. The rest are kept for the
/// console's own polls, scrapes and webhooks.
const STREAMS: usize = 24;
const PATIENCE: Duration = Duration::from_secs(6);
/// Under the 10 s that Prometheus waits by default.
const SCRAPE_PATIENCE: Duration = Duration::from_secs(4);
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
/// The time between polls of a node while somebody is watching, and while nobody is.
const ROUNDS: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(15)];
const SLOW_ROUNDS: [Duration; 2] = [Duration::from_secs(300), Duration::from_secs(1800)];
