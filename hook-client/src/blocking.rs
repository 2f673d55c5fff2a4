//! The client, for programs without an async runtime. It must not be used from within one.
//!
//! ```no_run
//! # fn run(ticket: &str) -> Result<(), rnshook_client::Error> {
//! let results = rnshook_client::blocking::Client::connect(ticket)?.trigger()?;
//! # Ok(()) }
//! ```

use tokio::runtime::{Builder, Runtime};

use crate::ops::{NodeInfo, Triggered};
use crate::protocol::Operation;
use crate::{AsTicket, Error, Options, Subscription};

/// A connection to one node, closed when dropped. See [`crate::Client`].
#[derive(Debug)]
pub struct Client {
    inner: crate::Client,
    runtime: Runtime,
}

impl Client {
    /// Connects to a ticket's node, and proves that it holds the ticket.
    pub fn connect(ticket: impl AsTicket) -> Result<Self, Error> {
        Self::connect_with(ticket, &Options::default())
    }

    /// As [`Self::connect`], with options.
    pub fn connect_with(ticket: impl AsTicket, options: &Options) -> Result<Self, Error> {
        Self::new(crate::Client::connect_with(ticket, options))
    }

    /// Connects as the node's owner, through its Unix socket.
    #[cfg(unix)]
    pub fn connect_local(socket: impl AsRef<std::path::Path>) -> Result<Self, Error> {
        Self::new(crate::Client::connect_local(socket))
    }

    /// What the node said of itself on connecting.
    pub fn node(&self) -> &NodeInfo {
        self.inner.node()
    }

    /// Runs the Tick hooks that the ticket reaches, with the ticket's own payload.
    pub fn trigger(&self) -> Result<Triggered, Error> {
        self.runtime.block_on(self.inner.trigger())
    }

    /// Runs the Tick hooks that the ticket reaches, with this payload.
    pub fn trigger_with(&self, payload: impl Into<Vec<u8>>) -> Result<Triggered, Error> {
        self.runtime.block_on(self.inner.trigger_with(payload))
    }

    /// Calls an operation.
    pub fn call<O: Operation>(&self, input: O) -> Result<O::Output, Error> {
        self.runtime.block_on(self.inner.call(input))
    }

    /// Starts a subscription. Dropping the iterator aborts it.
    pub fn subscribe<O: Operation>(
        &self,
        input: O,
    ) -> Result<impl Iterator<Item = Result<O::Output, Error>>, Error> {
        let mut items: Subscription<O::Output> =
            self.runtime.block_on(self.inner.subscribe(input))?;
        Ok(std::iter::from_fn(move || self.runtime.block_on(items.next()).transpose()))
    }

    fn new(connect: impl Future<Output = Result<crate::Client, Error>>) -> Result<Self, Error> {
        // A worker of its own keeps the connection alive between calls.
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build();
        let runtime = runtime.map_err(|error| Error::Unreachable(error.to_string()))?;
        Ok(Self { inner: runtime.block_on(connect)?, runtime })
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.runtime.block_on(self.inner.clone().close());
    }
}
