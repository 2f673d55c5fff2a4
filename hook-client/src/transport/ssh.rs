//! SSH, through the user's own `ssh`, and `rns-ctl ssh-serve` at its far end.
//!
//! The far end says in one line what it offers, and the client in one what it wants. The owner's
//! calls are then passed to the node's socket. A ticket's holder runs TLS with the node itself, so
//! that the SSH server can neither read nor take over its session.

use std::io;
use std::pin::Pin;
use std::process::Stdio;
use std::task::{Context, Poll};
use std::time::Duration;

use rnshook_ticket::{SshHost, Ticket};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf};
use tokio::process::{Child, ChildStderr, ChildStdout, Command};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::{Mux, Pipe, tls};
use crate::ops::NodeAbout;
use crate::{Client, Error, Options};

/// A machine that `ssh` can log in to, and that a node runs on.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Ssh {
    /// Where to log in.
    pub host: SshHost,
    /// How that machine's shell starts `rns-ctl`, with any `--config`.
    pub command: String,
}

impl Ssh {
    /// With the command `rns-ctl`.
    pub fn new(host: SshHost) -> Self {
        Self { host, command: "rns-ctl".into() }
    }

    /// Connects with a ticket, or without one as the node's owner.
    pub async fn connect(
        &self,
        ticket: Option<&Ticket>,
        options: &Options,
    ) -> Result<Client, Error> {
        if options.network.proxy_only {
            return Err(unreachable("ssh finds its own way, which `--proxy-only` forbids"));
        }
        let patience = options.connect_timeout;
        let silence = format!("no answer within {} s through ssh", patience.as_secs());
        timeout(patience, self.log_in(ticket, options)).await.map_err(|_| unreachable(silence))?
    }

    async fn log_in(&self, ticket: Option<&Ticket>, options: &Options) -> Result<Client, Error> {
        let node = ticket.map(|ticket| options.target(ticket)).transpose()?;
        let (mut pipe, complaints) = self.start(ticket.is_none()).map_err(|error| {
            unreachable(format!("`ssh` cannot be started: {error}; is OpenSSH installed?"))
        })?;
        let Ok(offer) = read_line(&mut pipe).await else {
            drop(pipe);
            let said = timeout(Duration::from_secs(1), complaints).await.ok().and_then(Result::ok);
            let said = said.filter(|own| !own.is_empty());
            return Err(unreachable(format!("ssh: {}", said.as_deref().unwrap_or("it has ended"))));
        };
        if let Some(trouble) = offer.strip_prefix(TROUBLE) {
            return Err(unreachable(format!("on {}, {trouble}", self.host)));
        } else if ticket.is_none() && offer != OWNER {
            let reason = "this SSH key is limited to tickets; give one with `--ticket`";
            return Err(Error::NotAllowed(reason.into()));
        }
        let route = format!("SSH, to {}", self.host);
        let wish = if ticket.is_some() { TICKET } else { OWNER };
        write_line(&mut pipe, wish).await.map_err(unreachable)?;
        match ticket.zip(node) {
            Some((ticket, node)) => {
                let channel = tls::over(pipe, node.id, "localhost", route).await;
                Client::over(channel.map_err(unreachable)?, ticket, options).await
            }
            None => {
                let channel = Mux::opened(pipe, None, route).await.map_err(unreachable)?;
                Client::greet(std::sync::Arc::new(channel), options.call_timeout, NodeAbout {})
                    .await
            }
        }
    }

    /// Starts `ssh`. The returned task yields the last line that `ssh` or the far end wrote to
    /// standard error.
    fn start(&self, as_owner: bool) -> io::Result<(impl Pipe, JoinHandle<String>)> {
        let mut child = Command::new("ssh")
            // No terminal, and nothing of this machine is forwarded, whatever the config says.
            .args(["-T", "-a", "-x", "-o", "ClearAllForwardings=yes", "--"])
            .arg(self.host.to_string())
            .arg(format!("{} ssh-serve{}", self.command, if as_owner { " --owner" } else { "" }))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        let pipes = (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let (Some(input), Some(output), Some(errors)) = pipes else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        let pipe = tokio::io::join(Output { output, _child: child }, input);
        Ok((pipe, tokio::spawn(last_line(errors))))
    }
}

/// What `ssh` prints. Dropping it ends the process.
struct Output {
    output: ChildStdout,
    _child: Child,
}

impl AsyncRead for Output {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.output).poll_read(context, buffer)
    }
}

async fn last_line(mut errors: ChildStderr) -> String {
    let mut text = Vec::new();
    while let Ok(1..) = errors.read_buf(&mut text).await {
        text.drain(..text.len().saturating_sub(1024));
    }
    plain(String::from_utf8_lossy(&text).trim_end().lines().last().unwrap_or_default())
}

/// Reads the next line that has the protocol's mark, skipping whatever a shell's start-up files
/// print first.
pub(super) async fn read_line(pipe: &mut impl Pipe) -> io::Result<String> {
    let mut line = Vec::new();
    for _ in 0..MOST_NOISE {
        match pipe.read_u8().await? {
            b'\n' => match String::from_utf8_lossy(&line).split_once(MARK) {
                Some((_, said)) => return Ok(plain(said)),
                None => line.clear(),
            },
            byte => line.push(byte),
        }
    }
    Err(io::Error::other("the other end is not rns-ctl"))
}

pub(super) async fn write_line(pipe: &mut impl Pipe, said: &str) -> io::Result<()> {
    pipe.write_all(format!("{MARK}{}\n", plain(said)).as_bytes()).await?;
    pipe.flush().await
}

fn plain(text: &str) -> String {
    text.chars().filter(|own| !own.is_control()).take(400).collect()
}

fn unreachable(reason: impl ToString) -> Error {
    Error::Unreachable(reason.to_string())
}

const MARK: &str = "rnshook-ssh/1 ";
pub(super) const OWNER: &str = "owner";
pub(super) const TICKET: &str = "ticket";
pub(super) const TROUBLE: &str = "error ";
const MOST_NOISE: usize = 64 << 10;
