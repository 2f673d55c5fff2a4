//! The few commands of an I2P router's SAM bridge that the node needs. All of them block.
//!
//! i2pd assumes that its first read holds the whole greeting, so each command goes out in one
//! write.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use rns_net::interface::i2p::sam::Destination;

use super::doing;

/// A connection to the bridge.
pub(super) struct Sam {
    bridge: SocketAddr,
    pub(super) socket: TcpStream,
}

impl Sam {
    pub(super) fn greet(bridge: SocketAddr) -> io::Result<Self> {
        let socket = TcpStream::connect_timeout(&bridge, Duration::from_secs(5));
        let socket = socket.map_err(doing(format!("reach the I2P router at {bridge}")))?;
        socket.set_read_timeout(Some(Duration::from_secs(30)))?;
        let mut sam = Self { bridge, socket };
        sam.ask("HELLO VERSION MIN=3.1 MAX=3.1")?;
        // A long timeout, as giving up would discard the tunnels that the router has half built.
        sam.socket.set_read_timeout(Some(Duration::from_secs(15 * 60)))?;
        Ok(sam)
    }

    /// A private key, in I2P's base 64.
    pub(super) fn new_key(mut self) -> io::Result<String> {
        let reply = self.ask("DEST GENERATE SIGNATURE_TYPE=7")?;
        field(&reply, "PRIV").map(String::from).ok_or_else(|| self.is_no_bridge())
    }

    /// The router keeps the session for as long as this connection is open. Without a key, it has
    /// a throwaway address.
    pub(super) fn open_session(&mut self, id: &str, key: Option<&str>) -> io::Result<()> {
        let key = key.unwrap_or("TRANSIENT");
        self.ask(&format!("SESSION CREATE STYLE=STREAM ID={id} DESTINATION={key} SIGNATURE_TYPE=7"))
            .map(drop)
    }

    pub(super) fn look_up(&mut self, name: &str) -> io::Result<Destination> {
        let reply = self.ask(&format!("NAMING LOOKUP NAME={name}"))?;
        self.destination(field(&reply, "VALUE"))
    }

    pub(super) fn connect(mut self, session: &str, destination: &str) -> io::Result<TcpStream> {
        self.ask(&format!("STREAM CONNECT ID={session} DESTINATION={destination} SILENT=false"))?;
        Ok(self.socket)
    }

    /// Waits for a caller, or until the router has ended the session.
    pub(super) fn accept(mut self, session: &str) -> io::Result<(TcpStream, Destination)> {
        self.ask(&format!("STREAM ACCEPT ID={session} SILENT=false"))?;
        let line = self.line()?;
        let caller = self.destination(line.split(' ').next())?;
        Ok((self.socket, caller))
    }

    /// Sends a command and returns the reply. Errors quote only its result, as a reply may contain
    /// a private key.
    fn ask(&mut self, command: &str) -> io::Result<String> {
        self.socket.write_all(format!("{command}\n").as_bytes())?;
        let reply = self.line()?;
        match field(&reply, "RESULT") {
            _ if reply.split(' ').next() != command.split(' ').next() => Err(self.is_no_bridge()),
            None | Some("OK") => Ok(reply),
            Some(why) => Err(io::Error::other(format!("the I2P router refuses: {why:.40}"))),
        }
    }

    /// A byte at a time, as what follows the last reply belongs to the stream.
    fn line(&mut self) -> io::Result<String> {
        let mut line = Vec::new();
        let mut byte = [0];
        while line.len() < LONGEST_LINE {
            let read = self.socket.read_exact(&mut byte).map_err(|error| match error.kind() {
                io::ErrorKind::WouldBlock => io::ErrorKind::TimedOut.into(),
                io::ErrorKind::UnexpectedEof => io::Error::other("it has hung up"),
                _ => error,
            });
            read.map_err(doing(format!("hear from the I2P router at {}", self.bridge)))?;
            if byte == *b"\n" {
                return Ok(String::from_utf8_lossy(&line).trim_end().into());
            }
            line.extend(byte);
        }
        Err(self.is_no_bridge())
    }

    fn destination(&self, text: Option<&str>) -> io::Result<Destination> {
        let destination = text.and_then(|text| Destination::from_i2p_base64(text).ok());
        destination.ok_or_else(|| self.is_no_bridge())
    }

    fn is_no_bridge(&self) -> io::Error {
        io::Error::other(format!("what answers at {} is not a SAM bridge", self.bridge))
    }
}

fn field<'a>(reply: &'a str, key: &str) -> Option<&'a str> {
    reply.split(' ').find_map(|word| word.strip_prefix(key)?.strip_prefix('='))
}

const LONGEST_LINE: usize = 8192;
