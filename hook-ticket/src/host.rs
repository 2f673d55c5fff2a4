//! The hosts that routes name. Routes are not signed, so only plain names are accepted.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

/// A host's name or IP address, and a TCP port. As text, `HOST:PORT`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HostPort {
    host: String,
    port: u16,
}

impl HostPort {
    /// The name, or the address without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The port.
    pub fn port(&self) -> u16 {
        self.port
    }
}

impl From<SocketAddr> for HostPort {
    fn from(address: SocketAddr) -> Self {
        Self { host: address.ip().to_string(), port: address.port() }
    }
}

impl FromStr for HostPort {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = || {
            let (host, port) = text.rsplit_once(':').filter(|(host, _)| is_name(host))?;
            Some(Self { host: host.into(), port: port.parse().ok()? })
        };
        let place = text.parse::<SocketAddr>().ok().map(Self::from).or_else(named);
        place.filter(|own| own.port != 0).ok_or("it must be HOST:PORT")
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

/// What `ssh` is to connect to: `[USER@]HOST`, where the host may be a name from its config. It
/// cannot pass for an option, and has nothing that a shell would act on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SshHost(String);

impl FromStr for SshHost {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_word = |word: &str| is_name(word) && !word.starts_with('-');
        let (user, host) = text.split_once('@').map_or((None, text), |own| (Some(own.0), own.1));
        let is_host = is_word(host) || host.parse::<IpAddr>().is_ok();
        match is_host && user.is_none_or(is_word) {
            true => Ok(Self(text.into())),
            false => Err("it must be HOST or USER@HOST; put a port or any option in ssh's config"),
        }
    }
}

impl fmt::Display for SshHost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

pub(crate) fn is_name(text: &str) -> bool {
    (1..=190).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

#[cfg(test)]
mod tests {
    use crate::Route;

    #[test]
    fn a_route_is_written_and_stored_as_it_is_read() {
        for text in
            ["tls:a.example:443", "tls:192.0.2.1:1", "tls:[::1]:443", "ssh:pi@roof", "ssh:::1"]
        {
            let route: Route = text.parse().unwrap();
            let (kind, data) = route.to_wire();
            assert_eq!(Route::from_wire(kind, data).to_string(), text);
        }
    }

    #[test]
    fn a_host_that_could_be_an_option_or_a_command_is_no_route() {
        for host in ["-oProxyCommand=x", "a@-b", "-a@b", "a b", "$(x)", "a;b", "a@b@c", "@a", ""] {
            assert!(format!("ssh:{host}").parse::<Route>().is_err(), "{host}");
            assert!(matches!(Route::from_wire(8, host.into()), Route::Unknown { .. }), "{host}");
        }
        for place in ["a", "a:0", "a:65536", "a\r\nb:1", ":1", "::1:443"] {
            assert!(format!("tls:{place}").parse::<Route>().is_err(), "{place}");
        }
    }
}
