//! Which nodes a command is for, and the options with which to connect to them.

use std::path::PathBuf;

use anyhow::Result;
use rnshook_client::ops::Source;
use rnshook_client::{Client, Options};
use rnshook_fleet::{Fleet, Target, select, with_members};
use rnshook_ticket::{PublicKey, Route, SecretKey, Ticket};

use crate::args::Global;
use crate::{failure, files};

pub(crate) struct Session {
    pub(crate) client: Client,
    pub(crate) is_local: bool,
    pub(crate) over_reticulum: bool,
    /// What to put before each line that is printed as it comes: the node's name, if there are
    /// several.
    pub(crate) prefix: Option<String>,
    /// With `--queue`: how the letter is to name the command's module, if it has one.
    pub(crate) mailed_module: Option<Source>,
}

impl Session {
    pub(crate) fn warn_of_cut(&self, what: impl std::fmt::Display) {
        if self.over_reticulum {
            warn_of_cut(what);
        }
    }
}

/// Over Reticulum, a hook that drops packets can cut the only route by which it could be undone.
pub(crate) fn warn_of_cut(what: impl std::fmt::Display) {
    crate::output::note(format!(
        "warning: {what} may drop packets, and so could cut the Reticulum route that you are using"
    ));
}

impl Global {
    pub(crate) fn fleet_file(&self) -> PathBuf {
        self.fleet.clone().unwrap_or_else(|| files::own("fleet.yaml"))
    }

    pub(crate) fn fleet(&self) -> Fleet {
        Fleet::at(self.fleet_file())
    }

    pub(crate) fn key_file(&self) -> PathBuf {
        self.key.clone().unwrap_or_else(|| files::own("admin.key"))
    }

    /// The admin key, if `ticket` needs one and there is one.
    pub(crate) fn key_for(&self, ticket: &Ticket) -> Result<Option<SecretKey>> {
        let wanted =
            ticket.bound_to().is_some() && (self.key.is_some() || self.key_file().exists());
        wanted.then(|| files::key(&self.key_file())).transpose()
    }

    /// The ticket of `--ticket`, or else of the environment.
    pub(crate) fn given_ticket(&self) -> Result<Option<Ticket>> {
        let from_environment =
            || std::env::var("RNSHOOK_TICKET").ok().filter(|text| !text.trim().is_empty());
        self.ticket.clone().or_else(from_environment).as_deref().map(files::ticket).transpose()
    }

    /// The nodes that the command line names. `patterns` are those of `--node`, or stand in for them.
    pub(crate) fn targets(&self, patterns: &[String]) -> Result<Vec<Target>> {
        Ok(select(self.candidates(!patterns.is_empty())?, patterns)?)
    }

    /// The saved nodes, and the hubs' members as they were last listed.
    pub(crate) fn named(&self) -> Result<Vec<Target>> {
        let members = self.admin()?.map(|admin| admin.targets()).transpose()?;
        Ok(with_members(self.fleet().targets()?, members.unwrap_or_default()))
    }

    /// The nodes of the ticket, or the named ones if they are asked for `by_name`, or the local one.
    pub(crate) fn candidates(&self, by_name: bool) -> Result<Vec<Target>> {
        if by_name && self.ticket.is_none() {
            let mut targets = self.named()?;
            let id = |target: &Target| target.node().map(|node| node.id);
            for target in self.given_ticket()?.iter().flat_map(Target::all_of) {
                if targets.iter().all(|saved| id(saved) != id(&target)) {
                    targets.push(target);
                }
            }
            return Ok(targets);
        }
        Ok(self
            .given_ticket()?
            .map_or_else(|| vec![Target::local()], |ticket| Target::all_of(&ticket)))
    }

    /// The connection options that are the same for every node.
    pub(crate) fn common_options(&self) -> Result<Options> {
        let mut options = Options::default();
        options.connect_timeout = self.timeout.unwrap_or(options.connect_timeout);
        options.network.proxy.clone_from(&self.proxy);
        options.network.proxy_only = self.proxy_only;
        options.network.check_proxy().map_err(failure::usage)?;
        options.network.dns_server = self.dns_server;
        options.network.dht_bootstrap.clone_from(&self.dht_bootstrap);
        for source in &self.ca {
            options.network.trust(source).map_err(failure::usage)?;
        }
        Ok(options)
    }

    pub(crate) fn options(&self, ticket: &Ticket, node: PublicKey) -> Result<Options> {
        let mut options = self.common_options()?;
        options.key = self.key_for(ticket)?;
        options.node = Some(node);
        let routes = &options.target(ticket)?.routes;
        if routes.iter().any(|route| matches!(route, Route::Hub(_))) {
            let mut saved = self.hubs().list()?;
            saved.retain(|hub| routes.contains(&Route::Hub(hub.address.clone())));
            for source in saved.iter().flat_map(|hub| &hub.authorities) {
                options.network.trust(source)?;
            }
        }
        Ok(options)
    }
}
