//! The interfaces over iroh that have no section in the config: those of `peer add`, and the one at
//! which ticket holders arrive.

use std::io;
use std::time::Duration;

use rnshook_client::make;
use rnshook_client::ops::{PeerAdd, PeerAdded};
use rnshook_client::protocol::{Code, Failure};
use rnshook_runtime::text::{printable, suggestion};

use super::Stack;
use super::switches::PATIENCE;
use crate::config::{Common, InterfaceSettings, IrohSettings, Kind, Mode};
use crate::lock;
use crate::storage::{Storage, write_whole};

pub(super) fn load(storage: &Storage) -> Result<Vec<PeerAdd>, String> {
    let path = storage.own.join(FILE);
    let why = match std::fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        Err(error) => error.to_string(),
        // The parser's error message could quote a ticket, so only its line is given.
        Ok(json) => match serde_json::from_slice(&json) {
            Ok(added) => return Ok(added),
            Err(error) => format!("it is damaged in line {}", error.line()),
        },
    };
    let trouble =
        format!("{} cannot be read: {why}; mend or delete it, and restart", path.display());
    tracing::error!("the added peers are NOT RUNNING, as {trouble}");
    Err(trouble)
}

impl Stack {
    /// Appends the interfaces of `peer add`, except where the config has a section of the same
    /// name.
    pub(super) fn append_added(&self, interfaces: &mut Vec<InterfaceSettings>) {
        for added in lock(&self.added).iter().flatten() {
            let own = self.settings_of(added);
            if interfaces.iter().any(|other| other.name == own.name) {
                let name = printable(&own.name);
                tracing::warn!("the added peer `{name}` is passed over for the config's interface");
            } else {
                interfaces.push(own);
            }
        }
    }

    /// The config's interfaces, and all others that can be switched.
    pub(super) fn with_unlisted(
        &self,
        mut interfaces: Vec<InterfaceSettings>,
    ) -> Vec<InterfaceSettings> {
        self.append_added(&mut interfaces);
        if !interfaces.iter().any(|own| own.takes_tickets() || own.name == ARRIVALS) {
            interfaces.push(self.arrivals());
        }
        interfaces
    }

    /// Starts the interface for ticket holders when the first one arrives, unless the operator has
    /// configured such an interface or switched it off.
    pub(crate) fn prepare_for_arrival(&self) -> Result<(), Failure> {
        let is_off = self.is_switched_off(ARRIVALS);
        let _turn = lock(&self.resting);
        if !self.interfaces().iter().any(|own| own.takes_tickets() || own.name == ARRIVALS)
            && !is_off
        {
            let _ = self.start(&self.arrivals())?.recv_timeout(PATIENCE);
            self.remember(self.arrivals());
        }
        Ok(())
    }

    /// Adds a peer. An added peer of the same name is replaced, which is how its ticket is renewed.
    pub(crate) fn add_peer(&self, mut input: PeerAdd) -> Result<PeerAdded, Failure> {
        let invalid = |why: &str| Failure::new(Code::Invalid, printable(why));
        let IrohSettings::Call(ticket) =
            IrohSettings::calling(&input.ticket).map_err(|why| invalid(&why))?
        else {
            return Err(invalid("that is not a ticket"));
        };
        let own_id = self.harbour.control().map(|control| control.id());
        let other = ticket.nodes().iter().find(|node| Some(node.id) != own_id);
        let other = other
            .ok_or_else(|| invalid("the ticket is for this node itself; add it on the other"))?;
        let name = input.name.get_or_insert(format!("Peer {}", other.id.fmt_short())).clone();
        let is_plain = |letter: char| letter.is_alphanumeric() || " -_.".contains(letter);
        if !(1..=64).contains(&name.len()) || !name.chars().all(is_plain) || name == ARRIVALS {
            return Err(invalid(
                "a name has 1 to 64 letters, digits, spaces, `-`, `_` and `.`, and is not `Iroh peers`",
            ));
        }
        input.ticket = ticket.reveal();
        let mut settings = self.settings_of(&input);
        settings.kind.as_ref().map_err(|why| invalid(why))?;
        settings.enabled = !self.is_switched_off(&name);

        let turn = lock(&self.resting);
        let is_taken = self.interfaces().iter().any(|own| own.name == name);
        self.change_added(|added| {
            match added.iter().position(|own| own.name == input.name) {
                Some(place) => added[place] = input,
                None if is_taken => {
                    return Err(invalid("the config has an interface of that name"));
                }
                None if added.len() >= MOST_ADDED => {
                    return Err(invalid("at most 64 peers can be added"));
                }
                None => added.push(input),
            }
            Ok(())
        })?;
        self.remember(settings.clone());
        let attempt = settings.enabled.then(|| self.start(&settings)).transpose()?;
        drop(turn);
        let outcome = match attempt {
            Some(attempt) => attempt.recv_timeout(TIME_TO_CONNECT).ok(),
            None => Some(Err(
                "an interface of this name is switched off; see `interface enable`".into()
            )),
        };
        Ok(make!(PeerAdded {
            name,
            connected: outcome == Some(Ok(())),
            problem: outcome.and_then(Result::err).map(|why| printable(&why)),
            expires: ticket.terms_to_narrow().expires.as_secs(),
        }))
    }

    pub(crate) fn remove_peer(&self, name: &str) -> Result<(), Failure> {
        let _turn = lock(&self.resting);
        self.change_added(|added| {
            let Some(place) = added.iter().position(|own| own.name.as_deref() == Some(name)) else {
                let nearest = suggestion(name, added.iter().filter_map(|own| own.name.as_deref()));
                let message =
                    format!("no peer was added as `{name:.64}`{nearest}; see `interface list`");
                return Err(Failure::new(Code::NotFound, printable(&message)));
            };
            added.remove(place);
            Ok(())
        })?;
        let is_listed =
            |config: crate::Config| config.interfaces.iter().any(|own| own.name == name);
        if !crate::Config::load(&self.folder).is_ok_and(is_listed) {
            lock(&self.interfaces).retain(|own| own.name != name);
            lock(&self.earlier).remove(name);
            let name = name.to_owned();
            self.driver.ask_blocking(move |reactor| reactor.forget_interface(&name))?;
        }
        Ok(())
    }

    /// Changes the list of added peers. The change takes effect only once it is on disk.
    fn change_added(
        &self,
        change: impl FnOnce(&mut Vec<PeerAdd>) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let failed = |why: &str| Failure::new(Code::Failed, printable(why));
        if !self.settings.manages_interfaces {
            return Err(failed("the config has `enable_interface_management = no`"));
        }
        let mut added = lock(&self.added);
        let mut next = added.clone().map_err(|why| failed(&why))?;
        change(&mut next)?;
        let json = serde_json::to_vec_pretty(&next).map_err(io::Error::from);
        let written = json.and_then(|json| write_whole(&self.storage.own.join(FILE), &json));
        written.map_err(|error| failed(&format!("the change cannot be saved: {error}")))?;
        *added = Ok(next);
        Ok(())
    }

    /// Call this before locking `resting`. It takes a lock of the control endpoint that is held
    /// around [`Self::change`], which locks `resting`, so the other order could deadlock.
    fn is_switched_off(&self, name: &str) -> bool {
        self.harbour
            .control()
            .is_some_and(|own| own.switched_interfaces().get(name) == Some(&false))
    }

    fn settings_of(&self, added: &PeerAdd) -> InterfaceSettings {
        let mode = added.mode.as_deref().map_or(Some(Mode::Full), Mode::named);
        let kind = mode.ok_or(NO_MODE.into()).and_then(|_| IrohSettings::calling(&added.ticket));
        let common =
            Common { mode: mode.unwrap_or(Mode::Full), ..self.settings.interface_defaults.clone() };
        InterfaceSettings {
            name: added.name.clone().unwrap_or_default(),
            written_name: added.name.clone().unwrap_or_default(),
            common: common.into(),
            kind: kind.map(Kind::Iroh),
            ..self.arrivals()
        }
    }

    fn arrivals(&self) -> InterfaceSettings {
        let kind = Kind::Iroh(IrohSettings::Take { most_peers: None });
        InterfaceSettings::unlisted(
            ARRIVALS,
            "IrohInterface",
            self.settings.interface_defaults.clone(),
            kind,
        )
    }
}

const ARRIVALS: &str = "Iroh peers";
const FILE: &str = "peers.json";
const MOST_ADDED: usize = 64;
const TIME_TO_CONNECT: Duration = Duration::from_secs(10);
const NO_MODE: &str =
    "a mode is full, gateway, access_point, roaming, boundary, internal or pointtopoint";
