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
use rns_net::interface::i2p::sam::{i2p_base64_decode, i2p_base64_encode};
use rnshook_runtime::text::printable;

use super::protocol::Plain;
use super::sam::Sam;
use super::{
    Arrival, Down, Home, Interface, Io, Lane, Line, Peer, Readings, Report, address, at_once,
    doing, tcp,
};
use crate::config::I2pSettings;

pub(super) struct I2p {
    /// The router keeps each session for as long as its connection is open.
    controls: Vec<TcpStream>,
    own_address: Option<String>,
    arrivals: mpsc::Receiver<Arrival>,
    /// Wakes the driver: a thread writes a byte to the other end for each arrival.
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
    // A random id, as the router may still have the sessions of an earlier attempt.
    let id = format!("rnshook-{:016x}", fastrand::u64(..));
    let mut controls = Vec::new();
    let mut own_address = None;
    if settings.connectable {
        let key = key(bridge, name, home)?;
        let mut sam = Sam::greet(bridge)?;
        sam.open_session(&id, Some(&key))?;
        own_address = sam.look_up("ME").ok().map(|me| me.base32_address());
        controls.push(sam.socket);
    }
    // As in Python, calls use a separate session, so called peers do not learn the published
    // address.
    if !settings.peers.is_empty() || controls.is_empty() {
        let mut sam = Sam::greet(bridge)?;
        sam.open_session(&calling(&id), None)?;
        controls.push(sam.socket);
    }

    let (sender, arrivals) = mpsc::sync_channel(16);
    let (bell, far_bell) = UnixStream::pair()?;
    let session = Arc::new(Session { bridge, id, arrivals: sender, bell: far_bell });
    let thread = || std::thread::Builder::new().name("rnshook-i2p".into());
    for peer in settings.peers.clone() {
        let session = Arc::downgrade(&session);
        thread().spawn(move || keep_calling(&session, &peer))?;
    }
    if settings.connectable {
        let session = Arc::downgrade(&session);
        thread().spawn(move || keep_accepting(&session))?;
        let name = printable(name);
        let address = own_address.as_deref().unwrap_or("unknown");
        tracing::info!("the I2P address of the interface `{name}` is {address}");
    }
    Ok(I2p { controls, own_address, arrivals, bell, _session: session })
}

/// The id of the session from which peers are called.
fn calling(id: &str) -> String {
    format!("{id}-out")
}

/// A tunnel can die unnoticed, so each side sends something at least every ten seconds.
pub(super) fn line(socket: OwnedFd, protocol: Plain) -> io::Result<Line> {
    tcp::tune(&socket, true)?;
    Ok(Line::new(socket, protocol.with_keep_alive(10.0)).with_idle_limit(Some(110.0)))
}

impl Interface for I2p {
    fn start(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        self.controls.iter().try_for_each(|control| io.watch(control, Interest::READABLE))?;
        io.watch(&self.bell, Interest::READABLE)?;
        let readings = Readings { address: self.own_address.clone(), ..Readings::default() };
        io.reports.extend([Report::Up, Report::Readings(Lane::OWN, readings.into())]);
        Ok(())
    }

    fn read(&mut self, io: &mut Io<'_>) -> Result<bool, Down> {
        let mut has_read = at_once(self.bell.read(io.buffer))?.is_some();
        io.arrivals.extend(self.arrivals.try_iter());
        for control in &mut self.controls {
            match at_once(control.read(io.buffer))? {
                Some(0) => return Err(Down::because("the I2P router has ended the session")),
                said => has_read |= said.is_some(),
            }
        }
        Ok(has_read)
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
        match call(bridge, &calling(&id), address) {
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

fn call(bridge: SocketAddr, session: &str, address: &str) -> io::Result<TcpStream> {
    let destination = match address.ends_with(".i2p") {
        true => Sam::greet(bridge)?.look_up(address)?.to_i2p_base64(),
        false => address.into(),
    };
    Sam::greet(bridge)?.connect(session, &destination)
}

fn keep_accepting(session: &Weak<Session>) {
    while let Some((bridge, id)) = still_open(session) {
        match (Sam::greet(bridge).and_then(|sam| sam.accept(&id)), session.upgrade()) {
            (Ok((socket, caller)), Some(session)) => {
                let peer = Peer::I2p { address: caller.base32_address(), is_called: false };
                session.hand_over(Arrival { peer, socket: socket.into(), companion: None });
            }
            _ => std::thread::sleep(Duration::from_secs(1)),
        }
    }
}

/// The private key, in I2P's base 64. A key that `rnsd` made is reused, to keep the same address.
fn key(bridge: SocketAddr, name: &str, home: &Home) -> io::Result<String> {
    let is_plain = |letter: char| letter.is_alphanumeric() || letter == '-';
    let file_name = format!("i2p_{}.key", name.replace(|letter| !is_plain(letter), "_"));
    let own = home.own_storage.join(file_name);
    if own.exists() {
        return Ok(i2p_base64_encode(&std::fs::read(&own).map_err(doing("read its key"))?));
    }
    let name_hash = sha256(name.as_bytes());
    for origin in [name_hash.to_vec(), [name_hash, sha256(&home.transport_id)].concat()] {
        let file = format!("i2p/{}.i2p", HEXLOWER.encode(&sha256(&origin)));
        match std::fs::read_to_string(home.python_storage.join(&file)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            key => return Ok(key.map_err(doing(format!("read storage/{file}")))?.trim().into()),
        }
    }
    let key = Sam::greet(bridge)?.new_key()?;
    let bytes = i2p_base64_decode(&key);
    let bytes = bytes.map_err(|_| io::Error::other("the I2P router's new key cannot be read"))?;
    crate::storage::write_whole(&own, &bytes).map_err(doing("save its key"))?;
    Ok(key)
}
