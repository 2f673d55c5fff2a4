//! Choosing the way to a node, and connecting to it.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use rnshook_client::protocol::{Code, Failure};
use rnshook_client::transport::{Pending, Ssh};
use rnshook_client::{Client, Error, Options};
use rnshook_fleet::{Connection, Connector, Target};
use rnshook_ticket::{Node, Route, SshHost, Ticket};

use crate::args::{Command, Global, Via};
use crate::failure::{self, usage};
use crate::onboard::{self, connect_local};
use crate::target::Session;

impl Global {
    /// Refuses the flags that could not be followed.
    pub(crate) fn check_reach(&self, command: &Command) -> Result<()> {
        let via = self.chosen_via();
        let is_node = matches!(command, Command::Node(_));
        if is_node && (self.proxy.is_some() || self.proxy_only || self.ssh.is_some()) {
            Err(usage(
                "`--proxy`, `--proxy-only` and `--ssh` are for a client; a node takes `proxy` under `[rnshook]`",
            ))
        } else if self.ssh.is_some()
            && (via != Some(Via::Ssh) || self.queue || matches!(command, Command::Hub(_)))
        {
            Err(usage(
                "`--ssh` leads straight to one node, so it goes with no other `--via`, and no hub",
            ))
        } else if self.proxy_only && matches!(via, Some(Via::Ssh | Via::Reticulum)) {
            Err(usage(
                "SSH and Reticulum do not go through the proxy, so `--proxy-only` forbids them",
            ))
        } else {
            Ok(())
        }
    }

    pub(crate) fn chosen_via(&self) -> Option<Via> {
        self.via.or(self.ssh.is_some().then_some(Via::Ssh))
    }

    /// For a command that only an owner can give: whether to ignore the ticket in `RNSHOOK_TICKET`
    /// and act as the owner. That is so if `--ssh` or `--config` names the node, or if the ticket
    /// is for the local node. It is also so if the ticket cannot be read, as when the shell has just
    /// emptied its file to receive the new one.
    pub(crate) async fn means_owner(&self) -> Result<bool> {
        if self.ticket.is_some() || !self.node.is_empty() || self.queue {
            return Ok(false);
        } else if self.ssh.is_some() || self.config.is_some() {
            return Ok(true);
        }
        let Ok(Some(ticket)) = self.given_ticket() else { return Ok(true) };
        let local = connect_local(self).await.ok().map(|client| client.node().id.clone());
        if ticket.nodes().iter().any(|node| Some(node.id.to_string()) == local) {
            return Ok(true);
        }
        let flags =
            if cfg!(feature = "node") { "`--config DIR` or `--ssh HOST`" } else { "`--ssh HOST`" };
        Err(Error::NotAllowed(format!(
            "only a node's owner can do this, and RNSHOOK_TICKET is set; name your own node with {flags}, or hand on part of that ticket with `rns-ctl ticket narrow`"
        ))
        .into())
    }

    /// Says so if `RNSHOOK_TICKET` takes a command away from the node that `--config` names.
    pub(crate) fn note_unused_config(&self, targets: &[Target]) {
        let is_by_variable = self.ticket.is_none()
            && self.node.is_empty()
            && targets.iter().any(|target| target.ticket().is_some());
        // With `--ssh` the folder is passed on, and with `--via reticulum` it says how to get there.
        if is_by_variable
            && self.config_flag().is_some()
            && !matches!(self.chosen_via(), Some(Via::Ssh | Via::Reticulum))
        {
            crate::output::note(
                "warning: RNSHOOK_TICKET is set, so this goes to that ticket's node; unset it to act as the owner of the node in `--config`",
            );
        }
    }

    /// The folder of `--config`, unless it comes from `RNSHOOK_CONFIG`.
    fn config_flag(&self) -> Option<&PathBuf> {
        let from_variable = std::env::var_os("RNSHOOK_CONFIG");
        self.config.as_ref().filter(|folder| from_variable.as_deref() != Some(folder.as_os_str()))
    }

    pub(crate) async fn session(&self, target: &Target) -> Result<Session> {
        let session = |client, over_reticulum| Session {
            client,
            is_local: target.ticket().is_none(),
            over_reticulum,
            prefix: None,
            mailed_module: None,
        };
        let Some((ticket, node)) = target.ticket().zip(target.node()) else {
            let client = match (&self.ssh, self.via) {
                (Some(host), _) => self.over_ssh(host, None, self.common_options()?).await?,
                (None, Some(Via::Ssh)) => {
                    return Err(usage("`--via ssh` needs `--ssh HOST`, or a ticket"));
                }
                (None, _) => connect_local(self).await?,
            };
            return Ok(session(client, false));
        };
        let link = async |may_open| {
            let mut options = self.options(ticket, node.id)?;
            options.connect_timeout = self.timeout.unwrap_or(SLOW_TIMEOUT);
            Ok(session(
                onboard::connect_over_reticulum(self, ticket, &options, may_open).await?,
                true,
            ))
        };
        let over_ip = async { Ok(session(self.over_ip(target, ticket, node).await?, false)) };
        let links = node.routes.iter().filter(|route| Via::of(route) == Via::Reticulum).count();
        match self.chosen_via() {
            Some(Via::Reticulum) => link(true).await,
            Some(_) => over_ip.await,
            None if links == 0 || self.proxy_only => over_ip.await,
            None if links == node.routes.len() => link(false).await,
            None if !onboard::HAS_RETICULUM => over_ip.await,
            None => {
                // Airtime is scarce, so IP gets a head start. Only a shared instance is tried, so
                // that no radio is opened unless the user asks.
                race(over_ip, async {
                    tokio::time::sleep(Duration::from_secs(2)).await;
                    link(false).await
                })
                .await
            }
        }
    }

    async fn over_ip(&self, target: &Target, ticket: &Ticket, node: &Node) -> Result<Client> {
        let via = self.chosen_via();
        let options = self.options(ticket, node.id)?;
        let mut routes = node.routes.clone();
        routes.retain(|route| via.is_none_or(|via| via == Via::of(route)));
        let lacks = |what: &str| Error::Unreachable(format!("the ticket has no {what}"));
        match (via, &self.ssh, routes.first()) {
            (_, Some(host), _) | (Some(Via::Ssh), _, Some(Route::Ssh(host))) => {
                return self.over_ssh(host, Some(ticket), options).await;
            }
            (Some(Via::Ssh), ..) => Err(lacks("SSH route; name the host with `--ssh`"))?,
            (Some(Via::Tls), _, None) => Err(lacks(
                "TLS route; set `tls` under `[rnshook]` on the node, and make a new ticket",
            ))?,
            _ => {}
        }
        let mut ticket = ticket.clone();
        ticket.set_routes(&node.id, routes.clone());
        let admin = (target.is_member() && via != Some(Via::Tls)).then(|| self.admin());
        Ok(match admin.transpose()?.flatten() {
            Some(admin) => admin.connect(&Node::new(node.id, routes), &ticket).await?,
            None => Client::connect_with(&ticket, &options).await?,
        })
    }

    async fn over_ssh(
        &self,
        host: &SshHost,
        ticket: Option<&Ticket>,
        mut options: Options,
    ) -> Result<Client> {
        let mut ssh = Ssh::new(host.clone());
        ssh.command = self.ssh_command.clone().unwrap_or(ssh.command);
        // Pass on `--config`, which names a folder on the node's machine, but not `RNSHOOK_CONFIG`,
        // which names one on this machine.
        if let Some(folder) = self.config_flag() {
            ssh.command += &format!(" --config {}", crate::output::quoted_for_shell(folder));
        }
        options.connect_timeout = self.timeout.unwrap_or(SLOW_TIMEOUT);
        Ok(ssh.connect(ticket, &options).await?)
    }
}

impl Connector for Global {
    fn connect<'a>(&'a self, target: &'a Target) -> Pending<'a, Result<Connection, Failure>> {
        Box::pin(async {
            let session = self.session(target).await.map_err(|error| {
                let is_refusal = failure::status(&error) == failure::NOT_ALLOWED;
                let code = if is_refusal { Code::NotAllowed } else { Code::Failed };
                Failure::new(code, failure::message(&error))
            })?;
            Ok(Connection::new(session.client, session.over_reticulum))
        })
    }
}

/// Runs both attempts, and returns the earliest session or refusal. If both fail in another way,
/// returns the error of `first`.
async fn race(
    first: impl Future<Output = Result<Session>>,
    second: impl Future<Output = Result<Session>>,
) -> Result<Session> {
    let decides = |result: &Result<Session>| {
        result.as_ref().err().is_none_or(|error| failure::status(error) == failure::NOT_ALLOWED)
    };
    tokio::pin!(first, second);
    tokio::select! {
        result = &mut first => if decides(&result) { result } else { Some(second.await).filter(decides).unwrap_or(result) },
        result = &mut second => if decides(&result) { result } else { first.await },
    }
}

/// For finding a Reticulum path, and for `ssh`, which may ask for a passphrase.
const SLOW_TIMEOUT: Duration = Duration::from_secs(60);
