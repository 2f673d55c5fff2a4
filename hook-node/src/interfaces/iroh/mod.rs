//! Peers over iroh: by a ticket, or in a group. Their connections run on the control endpoint's
//! runtime, and reach the driver through a pair of sockets each.

mod dock;
mod passage;

use std::io;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};

use hashlink::LruCache;
use rnshook_client::transport::Network;
use rnshook_client::{Client, Error, Options, make, ops};
use rnshook_control::Control;
use rnshook_ticket::{Ticket, Timestamp};
use tokio::runtime::Handle;

use self::dock::{Dock, Quay};
pub(super) use self::passage::Landing;
pub(crate) use self::passage::{Ferry, Passage};
use super::protocol::Plain;
use super::{Interface, Line, Profile};
use crate::config::IrohSettings;
use crate::lock;

/// What all of a node's interfaces over iroh share.
pub(crate) struct Harbour {
    /// The control endpoint, while the node runs.
    endpoint: Mutex<Option<Endpoint>>,
    /// The dock of the interface that accepts the holders of tickets.
    dock: Mutex<Weak<Dock>>,
    /// The last warning that each peering got, so that connecting again does not repeat it.
    warned: Mutex<LruCache<String, usize>>,
}

#[derive(Clone)]
struct Endpoint {
    control: Control,
    network: Network,
    runtime: Handle,
}

impl Harbour {
    pub(crate) fn new() -> Self {
        Self {
            endpoint: Mutex::default(),
            dock: Mutex::default(),
            warned: Mutex::new(LruCache::new(1024)),
        }
    }

    /// It must be called within the control endpoint's runtime.
    pub(crate) fn open(&self, control: Control, network: Network) {
        *lock(&self.endpoint) = Some(Endpoint { control, network, runtime: Handle::current() });
    }

    /// Drops the control endpoint, to break a reference cycle: it holds the driver, which holds
    /// this.
    pub(crate) fn close(&self) {
        lock(&self.endpoint).take();
    }

    pub(crate) fn control(&self) -> Option<Control> {
        lock(&self.endpoint).as_ref().map(|own| own.control.clone())
    }

    pub(crate) fn dock(&self) -> Option<Arc<Dock>> {
        lock(&self.dock).upgrade()
    }
}

pub(super) fn open(
    settings: &IrohSettings,
    profile: &Profile,
    harbour: &Arc<Harbour>,
) -> io::Result<Box<dyn Interface>> {
    let endpoint = lock(&harbour.endpoint).clone();
    let endpoint = endpoint.ok_or_else(|| io::Error::other("only a running node has iroh"))?;
    let passage = profile.passage.clone().unwrap_or_default();
    match settings {
        IrohSettings::Call(ticket) => Ok(Box::new(call(ticket, profile, harbour, endpoint)?)),
        IrohSettings::Take { most_peers } => {
            let (quay, dock) = Quay::new(*most_peers)?;
            *lock(&harbour.dock) = Arc::downgrade(&dock);
            Ok(Box::new(quay))
        }
        IrohSettings::Group(group) => {
            let _within = endpoint.runtime.enter();
            let (quay, dock) = Quay::new(None)?;
            let dock = Arc::downgrade(&dock);
            let harbour = harbour.clone();
            let group = endpoint.control.join_group(group.clone(), move |peer| {
                let passage = Arc::<Passage>::default();
                passage.begin(peer.id, &*peer.channel, None);
                let socket =
                    dock.upgrade().and_then(|dock| dock.land(&passage, peer.is_called).ok());
                let harbour = harbour.clone();
                let channel = peer.channel;
                let ferry = Ferry { harbour, passage, channel, subject: String::new() };
                Box::pin(async move {
                    if let Some(socket) = socket {
                        ferry.run(peer.stream, socket).await;
                    }
                })
            })?;
            Ok(Box::new(quay.with_group(group, passage)))
        }
    }
}

/// Connects to a ticket's node, blocking. The error has the kind `PermissionDenied` if that node
/// refuses.
fn call(
    ticket: &Ticket,
    profile: &Profile,
    harbour: &Arc<Harbour>,
    Endpoint { control, network, runtime }: Endpoint,
) -> io::Result<Landing> {
    let node = ticket.nodes().iter().find(|node| node.id != control.id());
    let id = node.ok_or_else(|| io::Error::other("its ticket is for this node itself"))?.id;
    let options = make!(Options {
        node: Some(id),
        key: Some(control.secret_key().clone()),
        network,
        connect_timeout: TIME_TO_CONNECT,
        call_timeout: TIME_TO_CONNECT,
    });
    let ticket = ticket.clone();
    let connecting = runtime.spawn(async move {
        let client = Client::connect_with(&ticket, &options).await?;
        let opened = client.open_stream(make!(ops::PeerLink { framing: "hdlc".into() })).await;
        if opened.is_err() {
            client.channel().close(None).await;
        }
        opened.map(|opened| (client, opened))
    });
    let (client, (linked, stream)) =
        runtime.block_on(connecting)?.map_err(|error| match error {
            Error::NotAllowed(_) | Error::Key(_) => {
                io::Error::new(io::ErrorKind::PermissionDenied, error)
            }
            error => io::Error::other(error),
        })?;

    let passage = profile.passage.clone().unwrap_or_default();
    let channel = client.channel();
    let now = Timestamp::from(SystemTime::now());
    passage.begin(
        id,
        &*channel,
        linked.seconds_left.map(|left| now.after(Duration::from_secs(left))),
    );
    let (near, far) = UnixStream::pair()?;
    let subject = format!("the interface `{}`", profile.name);
    let ferry = Ferry { harbour: harbour.clone(), passage: passage.clone(), channel, subject };
    runtime.spawn(async move {
        ferry.run(stream, far).await;
        client.close().await;
    });
    Ok(Landing::new(Line::new(near, Plain::hdlc(profile.longest_frame())), passage, false))
}

const TIME_TO_CONNECT: Duration = Duration::from_secs(15);
