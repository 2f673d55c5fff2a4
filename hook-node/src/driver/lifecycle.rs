//! The life of every interface, whatever its type: connecting, up, down with a cause, and trying
//! again.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, mpsc};

use rns_net::InterfaceId;
use rnshook_runtime::text::printable;

use super::gate::Gate;
use super::port_queues::PortQueues;
use super::wires::Call;
use super::{Driver, Reactor};
use crate::config::{InterfaceSettings, Kind, Reticulum};
use crate::interfaces::{self, Down, Home, Interface, Profile};
use crate::time::Time;

/// The interfaces that are meant to run. Their peers are not in it.
pub(super) struct Roster {
    running: BTreeMap<InterfaceId, Member>,
    /// A name keeps its id for as long as the node runs.
    ids: BTreeMap<String, InterfaceId>,
    attempts: u64,
    port_queues: PortQueues,
    driver: Driver,
    home: Home,
    stops_on_error: bool,
}

pub(super) struct Member {
    pub(super) kind: Arc<Kind>,
    pub(super) profile: Arc<Profile>,
    pub(super) gate: Gate,
    phase: Phase,
    /// The attempts that have failed since it was last up.
    failures: u64,
    /// The last trouble that was logged, so that it is not logged again.
    logged: Option<String>,
    /// Is sent the result of the first attempt to open the interface.
    starter: Option<mpsc::SyncSender<Result<(), String>>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Another thread is making the attempt with this number.
    Opening(u64),
    /// It is open, and its device is being set up.
    Open,
    Up,
    RetryAt(Time),
    GivenUp,
}

impl Roster {
    pub(super) fn new(driver: Driver, home: Home, settings: &Reticulum) -> Self {
        Self {
            running: BTreeMap::new(),
            ids: BTreeMap::new(),
            attempts: 0,
            port_queues: PortQueues::default(),
            driver,
            home,
            stops_on_error: settings.stops_on_interface_error,
        }
    }

    pub(super) fn manages(&self, id: InterfaceId) -> bool {
        self.running.contains_key(&id)
    }

    pub(super) fn member(&mut self, id: InterfaceId) -> Option<&mut Member> {
        self.running.get_mut(&id)
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        let retry =
            |own: &Member| if let Phase::RetryAt(due) = own.phase { Some(due) } else { None };
        self.running.values().filter_map(retry).min()
    }

    pub(super) fn warn(&mut self, id: InterfaceId, trouble: &str) {
        if let Some(member) = self.running.get_mut(&id)
            && member.is_news(trouble)
        {
            let message = format!("on the interface `{}`, {trouble}", member.profile.name);
            tracing::warn!("{}", printable(&message));
        }
    }

    fn attempt(&mut self, id: InterfaceId) -> io::Result<()> {
        let Some(member) = self.running.get_mut(&id) else { return Ok(()) };
        self.attempts += 1;
        member.phase = Phase::Opening(self.attempts);
        let kind = member.kind.clone();
        let profile = member.profile.clone();
        let attempt = self.attempts;
        let driver = self.driver.clone();
        let home = self.home.clone();
        let turn = kind.listening_port().map(|port| self.port_queues.join(port));
        std::thread::Builder::new().name("rnshook-open".into()).spawn(move || {
            if let Some(turn) = &turn {
                turn.wait();
            }
            let opened = interfaces::open(&kind, &profile, &home);
            driver.tell(move |reactor| reactor.opened(id, attempt, opened));
        })?;
        Ok(())
    }
}

impl Member {
    fn is_news(&mut self, trouble: &str) -> bool {
        self.logged.replace(trouble.into()).is_none_or(|before| before != trouble)
    }
}

impl Reactor {
    /// Starts an interface. The receiver gets the result of the first attempt to open it. If that
    /// attempt fails, the node keeps trying.
    pub(crate) fn start_interface(
        &mut self,
        settings: &InterfaceSettings,
    ) -> mpsc::Receiver<Result<(), String>> {
        let (starter, first_attempt) = mpsc::sync_channel(1);
        let kind = match &settings.kind {
            Ok(kind) => Arc::new(kind.clone()),
            Err(obstacle) => {
                let _ = starter.send(Err(obstacle.clone()));
                return first_attempt;
            }
        };
        self.stop_interface(&settings.name);
        let id = self.interface_id(&settings.name);
        let profile = Arc::new(Profile::of(settings, &kind));
        self.pipeline.add_interface(id, profile.clone());
        let member = Member {
            gate: Gate::new(&kind),
            kind,
            profile,
            phase: Phase::Open,
            failures: 0,
            logged: None,
            starter: Some(starter),
        };
        self.roster.running.insert(id, member);
        self.add_called_peers(id);
        self.attempt(id);
        first_attempt
    }

    /// Returns whether it was running.
    pub(crate) fn stop_interface(&mut self, name: &str) -> bool {
        let id = self.roster.ids.get(name).copied();
        let Some(id) = id.filter(|id| self.roster.manages(*id)) else { return false };
        self.deliver();
        let _ = self.wires.call(id, Call::Stop, self.pipeline.moment());
        self.close(id, None);
        self.roster.running.remove(&id);
        self.pipeline.remove_interface(id);
        true
    }

    /// Stops an interface that has no section in the config, and frees its id.
    pub(crate) fn forget_interface(&mut self, name: &str) {
        self.stop_interface(name);
        self.roster.ids.remove(name);
    }

    pub(crate) fn is_interface_up(&self, name: &str) -> bool {
        self.roster.ids.get(name).is_some_and(|id| self.pipeline.is_up(*id))
    }

    pub(crate) fn runs_interface(&self, name: &str) -> bool {
        self.roster.ids.get(name).is_some_and(|id| self.roster.manages(*id))
    }

    pub(crate) fn has_given_up(&self, name: &str) -> bool {
        let member = self.roster.ids.get(name).and_then(|id| self.roster.running.get(id));
        member.is_some_and(|own| own.phase == Phase::GivenUp)
    }

    /// The config's interfaces count from 1, in the order in which they first start.
    pub(crate) fn interface_id(&mut self, name: &str) -> InterfaceId {
        let ids = &mut self.roster.ids;
        let next = match ids.values().map(|id| id.0 + 1).filter(|id| *id < FIRST_PEER).max() {
            _ if ids.contains_key(name) => return ids[name],
            Some(next) if next + 1 == FIRST_PEER => self.peers.next_id(),
            next => InterfaceId(next.unwrap_or(1)),
        };
        ids.insert(name.into(), next);
        next
    }

    pub(super) fn retry_due(&mut self) {
        let now = self.pipeline.now();
        let is_due = |own: &Member| matches!(own.phase, Phase::RetryAt(due) if due <= now);
        while let Some((&id, _)) = self.roster.running.iter().find(|(_, own)| is_due(own)) {
            self.attempt(id);
        }
    }

    fn attempt(&mut self, id: InterfaceId) {
        if let Err(error) = self.roster.attempt(id) {
            self.interface_failed(id, error.into());
        }
    }

    fn opened(&mut self, id: InterfaceId, attempt: u64, opened: io::Result<Box<dyn Interface>>) {
        let member = self.roster.member(id).filter(|own| own.phase == Phase::Opening(attempt));
        let Some(member) = member else { return };
        match opened {
            Ok(interface) => {
                member.phase = Phase::Open;
                self.wires.add(id, interface, member.profile.bitrate);
                let starter = member.starter.take();
                self.call(id, Call::Start);
                starter.map(|starter| starter.try_send(Ok(())));
            }
            Err(error)
                if error.kind() == io::ErrorKind::PermissionDenied
                    && matches!(*member.kind, Kind::Iroh(_)) =>
            {
                self.interface_failed(id, Down::Refused(error.to_string()));
            }
            Err(error) => self.interface_failed(id, error.into()),
        }
    }

    pub(super) fn interface_up(&mut self, id: InterfaceId) {
        if let Some(member) = self.roster.member(id) {
            member.phase = Phase::Up;
            member.failures = 0;
            if member.logged.take().is_some() {
                tracing::info!("the interface `{}` is up", printable(&member.profile.name));
            }
        }
        self.pipeline.interface_up(id);
    }

    pub(super) fn interface_failed(&mut self, id: InterfaceId, cause: Down) {
        self.close(id, Some(&cause));
        let is_refused = matches!(cause, Down::Refused(_));
        let now = self.pipeline.now();
        let cause = cause.to_string();
        let stops_on_error = self.roster.stops_on_error;
        let Some(member) = self.roster.member(id) else { return };
        let was_up = member.phase == Phase::Up;
        let (pause, most_retries) = match &*member.kind {
            _ if is_refused => (RETRY_AFTER_REFUSAL, None),
            Kind::Client(client) => (RETRY_AFTER, client.most_retries),
            Kind::Pipe(pipe) => (pipe.respawn_delay, None),
            _ => (RETRY_AFTER, None),
        };
        let gives_up = most_retries.is_some_and(|most| member.failures >= most);
        member.failures += 1;
        member.phase = if gives_up { Phase::GivenUp } else { Phase::RetryAt(now + pause) };

        if member.is_news(&cause) || gives_up {
            let next = match gives_up {
                true => "`max_reconnect_tries` is reached, so it stays down".into(),
                false => format!("trying again every {pause} s"),
            };
            let name = printable(&member.profile.name);
            let cause = printable(&cause);
            match was_up {
                _ if member.profile.discovered_from.is_some() => {
                    tracing::debug!("the interface `{name}` is down: {cause}");
                }
                true => tracing::warn!("the interface `{name}` went down: {cause}; {next}"),
                false => tracing::error!(
                    "the interface `{name}` is enabled but is NOT RUNNING: {cause}; {next}"
                ),
            }
        }
        let is_device = matches!(*member.kind, Kind::Serial(_) | Kind::Tnc(..) | Kind::Rnode(_));
        if stops_on_error && (gives_up || (was_up && is_device)) {
            tracing::error!("the node stops, as the config has `panic_on_interface_error = yes`");
            self.is_running = false;
        }
        let starter = member.starter.take();
        self.pipeline.interface_down(id, cause.clone());
        starter.map(|starter| starter.try_send(Err(cause)));
    }

    /// `cause` is `None` if it is closed for good.
    fn close(&mut self, id: InterfaceId, cause: Option<&Down>) {
        self.shed_arrears(id);
        self.wires.remove(id);
        for peer in self.peers.of(id) {
            self.remove_peer(peer, cause.filter(|_| self.peers.is_called(peer)));
        }
    }
}

const RETRY_AFTER: f64 = 5.0;
const RETRY_AFTER_REFUSAL: f64 = 120.0;
/// The ids of peers start here.
pub(super) const FIRST_PEER: u64 = 10_000;
