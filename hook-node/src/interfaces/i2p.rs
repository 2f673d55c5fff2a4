//! Peers over I2P, through a router's SAM bridge.
//!
//! Building a tunnel takes up to minutes, so one thread calls each peer and one waits for callers.
//! They hand each finished connection to the driver.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use data_encoding::HEXLOWER;
use mio::Interest;
use rns_crypto::sha256::sha256;
use rns_net::interface::i2p::sam;
use rnshook_runtime::text::printable;

use super::protocol::Plain;
use super::{
    Arrival, Down, Home, Interface, Io, Lane, Line, Peer, Readings, Report, address, at_once,
    doing, tcp,
};
use crate::config::I2pSettings;

pub(super) struct I2p {
    /// The router keeps the session for as long as this is open.
    control: TcpStream,
    own_address: Option<String>,
    arrivals: mpsc::Receiver<Arrival>,
    /// A thread writes a byte to its other end for each arrival.
    bell: UnixStream,
    /// The threads end when this is gone.
    _session: Arc<Session>,
}

struct Session {
    bridge: SocketAddr,
    id: String,
    arrivals: mpsc::SyncSender<Arrival>,
    bell: UnixStream,
}

pub(super) fn open(settings: &I2pSettings, name: &str, home: &Home) -> io::Result<I2p> {
    let bridge = address::resolve_one(&settings.bridge_host, settings.bridge_port, false)?;
    let key = key(&bridge, name, home)?;
    // The router may still hold the session of an attempt before.
    let id = format!("rnshook-{:016x}", fastrand::u64(..));
    let mut control = sam::session_create(&bridge, &id, &key).map_err(refusal(&bridge))?;
    let own_address = sam::naming_lookup_on(&mut control, "ME").ok().map(|me| me.base32_address());

    let (sender, arrivals) = mpsc::sync_channel(16);
    let (bell, far_bell) = UnixStream::pair()?;
    let session = Arc::new(Session { bridge, id, arrivals: sender, bell: far_bell });
    let thread = || std::thread::Builder::new().name("rnshook-i2p".into());
    for peer in settings.peers.iter().cloned() {
        let session = Arc::downgrade(&session);
        thread().spawn(move || keep_calling(&session, &peer))?;
    }
    if settings.connectable {
        let session = Arc::downgrade(&session);
        thread().spawn(move || keep_accepting(&session))?;
        let (name, address) = (printable(name), own_address.as_deref().unwrap_or("unknown"));
        tracing::info!("the I2P address of the interface `{name}` is {address}");
    }
    let own_address = own_address.filter(|_| settings.connectable);
    Ok(I2p { control, own_address, arrivals, bell, _session: session })
}

/// A tunnel can die unnoticed, so each side sends something at least every ten seconds.
pub(super) fn line(socket: OwnedFd, protocol: Plain) -> io::Result<Line> {
    tcp::tune(&socket, true)?;
    Ok(Line::new(socket, protocol.with_keep_alive(10.0)).with_idle_limit(Some(110.0)))
}

impl Interface for I2p {
    fn start(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        io.watch(&self.control, Interest::READABLE)?;
        io.watch(&self.bell, Interest::READABLE)?;
        let readings = Readings { address: self.own_address.clone(), ..Readings::default() };
        io.reports.extend([Report::Up, Report::Readings(Lane::OWN, readings.into())]);
        Ok(())
    }

    fn read(&mut self, io: &mut Io<'_>) -> Result<bool, Down> {
        let rung = at_once(self.bell.read(io.buffer))?;
        io.arrivals.extend(self.arrivals.try_iter());
        match at_once(self.control.read(io.buffer))? {
            Some(0) => Err(Down::because("the I2P router has ended the session")),
            said => Ok(said.or(rung).is_some()),
        }
    }
}

impl Session {
    fn hand_over(&self, arrival: Arrival) {
        if self.arrivals.send(arrival).is_ok() {
            let _ = (&self.bell).write(&[0]);
        }
    }
}

/// The bridge and the session's id, while the session lasts.
fn still_open(session: &Weak<Session>) -> Option<(SocketAddr, String)> {
    session.upgrade().map(|session| (session.bridge, session.id.clone()))
}

fn keep_calling(session: &Weak<Session>, address: &str) {
    let mut has_complained = false;
    while let Some((bridge, id)) = still_open(session) {
        let destination = match address.ends_with(".i2p") {
            true => sam::naming_lookup(&bridge, address).map(|found| found.to_i2p_base64()),
            false => Ok(address.into()),
        };
        match destination.and_then(|destination| sam::stream_connect(&bridge, &id, &destination)) {
            Ok(socket) => {
                has_complained = false;
                let (alive, ended) = mpsc::channel::<()>();
                let peer = Peer::I2p { address: address.into(), is_called: true };
                let arrival =
                    Arrival { peer, socket: socket.into(), companion: Some(Box::new(alive)) };
                if let Some(session) = session.upgrade().as_deref() {
                    session.hand_over(arrival);
                } else {
                    return;
                }
                let _ = ended.recv();
            }
            Err(error) if !std::mem::replace(&mut has_complained, true) => {
                let message = format!("the I2P peer {address} is not reached yet: {error}");
                tracing::warn!("{}", printable(&message));
            }
            Err(_) => {}
        }
        std::thread::sleep(Duration::from_secs(15));
    }
}

fn keep_accepting(session: &Weak<Session>) {
    while let Some((bridge, id)) = still_open(session) {
        match (sam::stream_accept(&bridge, &id), session.upgrade()) {
            (Ok((socket, caller)), Some(session)) => {
                let peer = Peer::I2p { address: caller.base32_address(), is_called: false };
                session.hand_over(Arrival { peer, socket: socket.into(), companion: None });
            }
            _ => std::thread::sleep(Duration::from_secs(1)),
        }
    }
}

/// The private key, in I2P's base 64. One that `rnsd` made is used, so that the address stays.
fn key(bridge: &SocketAddr, name: &str, home: &Home) -> io::Result<String> {
    let is_plain = |letter: char| letter.is_alphanumeric() || letter == '-';
    let file_name = format!("i2p_{}.key", name.replace(|letter| !is_plain(letter), "_"));
    let own = home.own_storage.join(file_name);
    if own.exists() {
        return Ok(sam::i2p_base64_encode(&std::fs::read(&own).map_err(doing("read its key"))?));
    }
    let name_hash = sha256(name.as_bytes());
    for origin in [name_hash.to_vec(), [name_hash, sha256(&home.transport_id)].concat()] {
        let file = format!("i2p/{}.i2p", HEXLOWER.encode(&sha256(&origin)));
        if let Ok(key) = std::fs::read_to_string(home.python_storage.join(file)) {
            return Ok(key.trim().into());
        }
    }
    let key = sam::dest_generate(bridge).map_err(refusal(bridge))?.private_key;
    crate::storage::write_whole(&own, &key).map_err(doing("save its key"))?;
    Ok(sam::i2p_base64_encode(&key))
}

/// A reply that cannot be read may hold the private key, so it is not repeated.
fn refusal(bridge: &SocketAddr) -> impl FnOnce(sam::SamError) -> io::Error {
    move |error| match error {
        sam::SamError::Io(error) => doing(format!("reach the I2P router at {bridge}"))(error),
        sam::SamError::Protocol(why) => io::Error::other(format!("the I2P router refuses: {why}")),
        sam::SamError::InvalidResponse(_) => {
            io::Error::other(format!("what answers at {bridge} is not a SAM bridge"))
        }
    }
}
