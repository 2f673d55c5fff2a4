//! Who may ask: the checks of a request's Host, Origin and credentials.
//!
//! A browser trades the token for a cookie and a key. Browsers send cookies to every port of a
//! host, so another program on this machine could be given the cookie. Only the page's own origin
//! can read the key, and the WebSocket needs both. Both are valid only until the console stops,
//! since an open page would send them to whatever listens on its port next.

use std::net::{IpAddr, SocketAddr};

use axum::http::header::{AUTHORIZATION, COOKIE, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, Uri};

use crate::Secret;

pub(crate) struct Guard {
    pub(crate) token: Secret,
    pub(crate) page_key: Secret,
    cookie: Secret,
    metrics_token: Option<Secret>,
    address: SocketAddr,
    names: Vec<String>,
}

impl Guard {
    pub(crate) fn new(
        token: Secret,
        metrics_token: Option<Secret>,
        address: SocketAddr,
        names: Vec<String>,
    ) -> std::io::Result<Self> {
        let page_key = Secret::random()?;
        let cookie = Secret::random()?;
        Ok(Self { token, page_key, cookie, metrics_token, address, names })
    }

    /// Refuses what another site's page has sent, whether from its own origin or under a name that
    /// it has pointed at this machine.
    pub(crate) fn check_site(&self, headers: &HeaderMap) -> Result<(), &'static str> {
        let host = only(headers, HOST).filter(|host| self.is_own(host));
        let host = host.ok_or("This is not a name of the console. `--host NAME` adds one.")?;
        let is_same = |origin: &str| {
            let rest = origin.strip_prefix("http://").or(origin.strip_prefix("https://"));
            rest.is_some_and(|rest| rest.eq_ignore_ascii_case(host))
        };
        match headers.contains_key(ORIGIN) && !only(headers, ORIGIN).is_some_and(is_same) {
            true => Err("The console takes no requests from other sites."),
            false => Ok(()),
        }
    }

    pub(crate) fn may_load_page(&self, headers: &HeaderMap) -> bool {
        self.has_cookie(headers) || bears(headers, &self.token)
    }

    pub(crate) fn may_read_metrics(&self, headers: &HeaderMap) -> bool {
        let tokens = [Some(&self.token), self.metrics_token.as_ref()];
        tokens.into_iter().flatten().any(|token| bears(headers, token))
    }

    pub(crate) fn may_call(&self, headers: &HeaderMap, uri: &Uri) -> bool {
        let has_key = parameter(uri, "key").is_some_and(|key| self.page_key.is(key));
        let is_page = headers.contains_key(ORIGIN) && self.has_cookie(headers) && has_key;
        is_page || bears(headers, &self.token)
    }

    /// The value of a `Set-Cookie` header.
    pub(crate) fn new_cookie(&self) -> String {
        let name = self.cookie_name();
        let value = self.cookie.reveal();
        format!("{name}={value}; Path=/; HttpOnly; SameSite=Strict")
    }

    /// Whether a Host header names this console. Any port is accepted, since a tunnel may lead here
    /// from another port.
    fn is_own(&self, host: &str) -> bool {
        let authority = host.parse::<Authority>().ok().filter(|_| !host.contains('@'));
        let Some(name) = authority.as_ref().map(Authority::host) else { return false };
        match name.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(ip) if ip.is_loopback() || !self.address.ip().is_loopback() => true,
            _ => {
                let mut names = self.names.iter().map(String::as_str).chain(["localhost"]);
                names.any(|own| own.eq_ignore_ascii_case(name))
            }
        }
    }

    fn has_cookie(&self, headers: &HeaderMap) -> bool {
        let lines = headers.get_all(COOKIE).into_iter().filter_map(|line| line.to_str().ok());
        let mut cookies =
            lines.flat_map(|line| line.split(';')).filter_map(|own| own.trim().split_once('='));
        cookies.any(|(name, value)| name == self.cookie_name() && self.cookie.is(value))
    }

    /// Two consoles on one machine must not overwrite each other's cookies.
    fn cookie_name(&self) -> String {
        format!("rnshook_{}", self.address.port())
    }
}

/// A value in the query. Those that the console reads never need decoding.
pub(crate) fn parameter<'a>(uri: &'a Uri, name: &str) -> Option<&'a str> {
    uri.query()?.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}

fn bears(headers: &HeaderMap, token: &Secret) -> bool {
    let given = only(headers, AUTHORIZATION).and_then(|value| value.split_once(' '));
    given.is_some_and(|(scheme, own)| scheme.eq_ignore_ascii_case("bearer") && token.is(own.trim()))
}

/// A header's value as text, if the header occurs exactly once.
fn only(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    let mut values = headers.get_all(name).into_iter();
    values.next().filter(|_| values.next().is_none())?.to_str().ok()
}
