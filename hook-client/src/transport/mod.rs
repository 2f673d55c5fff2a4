//! What carries calls. A transport supplies streams and a channel binding, and nothing else.

mod bridge;
#[cfg(feature = "dht")]
pub(crate) mod dht;
mod head;
#[cfg(unix)]
mod local;
mod mux;
mod mux_io;
pub(crate) mod network;
mod proxy;
mod quic;
pub(crate) mod race;
pub(crate) mod relays;
mod ssh;
#[cfg(unix)]
mod ssh_server;
mod tls;

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};

#[cfg(unix)]
pub(crate) use self::local::Local;
#[cfg(unix)]
pub use self::local::SocketPath;
pub use self::mux::Mux;
pub use self::network::Network;
pub use self::quic::Quic;
pub use self::ssh::Ssh;
#[cfg(unix)]
pub use self::ssh_server::serve_ssh;
pub use self::tls::Knock;

/// Bytes in both directions.
pub trait Pipe: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Pipe for T {}

/// The two halves of one call's stream.
pub type Stream = (Box<dyn AsyncRead + Send + Unpin>, Box<dyn AsyncWrite + Send + Unpin>);

/// A future that a [`Channel`] returns.
pub type Pending<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// One end of a connection between a client and a node.
///
/// Before it is handed to a client, the node must have proved its key on it.
pub trait Channel: Send + Sync + 'static {
    /// On the client: opens the stream of a new call. On the node: waits for the next one.
    fn stream(&self) -> Pending<'_, io::Result<Stream>>;

    /// A value that both ends know and that no other connection has.
    fn binding(&self) -> io::Result<[u8; 32]>;

    /// The key that the other end proved, where the transport has one.
    fn peer_key(&self) -> Option<[u8; 32]> {
        None
    }

    /// The address of the other end, unless the connection is known to go through a relay.
    fn address(&self) -> Option<SocketAddr> {
        None
    }

    /// On the node: lifts the limits that a stranger's connection is kept under.
    fn admit(&self) {}

    /// Ends the connection. A node gives the reason if the ticket is no longer valid.
    fn close<'a>(&'a self, refusal: Option<&'a str>) -> Pending<'a, ()>;

    /// The reason that the node gave to `close`.
    fn refusal(&self) -> Option<String> {
        None
    }

    /// How the other end is reached, in words.
    fn describe(&self) -> String;

    /// On the node: whether to leave the node's id and the empty fields out of the answer to
    /// `/session/open`. True if the medium is slow and the client is known not to need them.
    fn is_terse(&self) -> bool {
        false
    }

    /// Time to add to each wait on the other end, on a slow medium.
    fn slowness(&self) -> Duration {
        Duration::ZERO
    }
}
