//! The command line.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use clap::Parser;
use rnshook_client::hub::RecordKeeper;
use rnshook_client::transport::Network;
use rnshook_ticket::PublicKey;

/// A relay, registry and mailbox for your rnshook nodes
#[derive(Parser)]
#[command(
    name = "rnshook-hub",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  rnshook-hub --state /var/lib/rnshook-hub --admin KEY --domain hub.example.org
  rnshook-hub --state hub --admin KEY --listen 192.168.1.2:3340

KEY is what `rns-ctl key` prints on an admin's machine."
)]
pub(crate) struct Args {
    /// The folder for its key, members, mail and modules
    #[arg(
        long,
        value_name = "DIR",
        required_unless_present = "man",
        default_value_if("man", clap::builder::ArgPredicate::IsPresent, "."),
        required = false
    )]
    pub(crate) state: PathBuf,
    /// The public key of somebody who may invite and remove nodes. It can be given many times
    #[arg(long, value_name = "KEY", value_delimiter = ',', value_parser = key)]
    pub(crate) admin: Vec<PublicKey>,
    /// Where to listen [default: all addresses; with --domain port 443, and else 3340]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// Serve TLS under this name. Without --cert, it gets a certificate from Let's Encrypt, whose
    /// terms you thereby accept
    #[arg(long, value_name = "NAME", value_parser = domain)]
    pub(crate) domain: Option<String>,
    /// The URL by which others reach it, if a proxy or a forwarded port is in between
    #[arg(long)]
    pub(crate) url: Option<String>,
    /// A certificate chain for --domain, in PEM form. It is read again each hour
    #[arg(long, value_name = "FILE", requires_all = ["domain", "cert_key"])]
    pub(crate) cert: Option<PathBuf>,
    /// That certificate's key, in PEM form
    #[arg(long, value_name = "FILE", requires = "cert")]
    pub(crate) cert_key: Option<PathBuf>,
    /// The directory of another ACME server than Let's Encrypt's
    #[arg(long, value_name = "URL", requires = "domain", conflicts_with = "cert")]
    pub(crate) acme_directory: Option<String>,
    /// The authority that vouches for that server: `system`, or a PEM file
    #[arg(long, value_name = "system|FILE", requires = "domain", conflicts_with = "cert")]
    pub(crate) acme_ca: Option<PathBuf>,
    /// An address to which the ACME server may write
    #[arg(long, value_name = "EMAIL", requires = "domain", conflicts_with = "cert")]
    pub(crate) acme_contact: Option<String>,
    /// The room on disk for mail and modules together
    #[arg(long, value_name = "SIZE", default_value = "2GiB", value_parser = rnshook_runtime::text::amount)]
    pub(crate) space: u64,
    /// Keep the records of members that are away in the Mainline DHT, if they publish there
    #[arg(long)]
    pub(crate) dht: bool,
    /// DHT members to start from, in place of the public ones
    #[arg(long, value_name = "HOST:PORT", value_delimiter = ',', requires = "dht")]
    dht_bootstrap: Vec<String>,
    /// Print its address as JSON
    #[arg(long)]
    pub(crate) json: bool,
    /// Log more
    #[arg(short, long)]
    pub(crate) verbose: bool,
    /// Write the manual page into a folder
    #[arg(long, hide = true)]
    pub(crate) man: Option<PathBuf>,
}

impl Args {
    pub(crate) fn listen(&self) -> SocketAddr {
        self.listen.unwrap_or_else(|| {
            let has_ipv6 = std::net::UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).is_ok();
            let all: IpAddr =
                if has_ipv6 { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() };
            SocketAddr::new(all, if self.domain.is_some() { 443 } else { 3340 })
        })
    }

    pub(crate) fn record_keeper(&self) -> std::io::Result<RecordKeeper> {
        let mut network = Network::default();
        network.dht_bootstrap.clone_from(&self.dht_bootstrap);
        RecordKeeper::new(&network)
    }
}

fn key(text: &str) -> Result<PublicKey, &'static str> {
    text.trim().parse().map_err(|_| "that is not a public key; `rns-ctl key` prints one")
}

fn domain(text: &str) -> Result<String, &'static str> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte));
    let name = (is_plain && !text.is_empty()).then(|| text.to_ascii_lowercase());
    name.ok_or("give only a name, such as hub.example.org; the port belongs to --listen")
}

#[cfg(test)]
#[test]
fn the_command_line_is_consistent() {
    <Args as clap::CommandFactory>::command().debug_assert();
}
