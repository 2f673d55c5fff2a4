//! The arguments of `web`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;

use super::values;

#[derive(Args)]
pub(crate) struct WebArgs {
    /// Where to listen [default: 127.0.0.1:4288, or a free port if that is taken]
    #[arg(long, value_name = "ADDR", value_parser = values::address)]
    pub(crate) listen: Option<SocketAddr>,
    /// Allow a --listen address beyond loopback. The console has no TLS
    #[arg(long, requires = "listen")]
    pub(crate) expose: bool,
    /// A host name by which the console is reached, as through a proxy. May be repeated
    #[arg(long, value_name = "NAME", value_parser = host)]
    pub(crate) host: Vec<String>,
    /// Keep the console's token in this file, so that its URL stays the same. It is made if missing
    #[arg(long, value_name = "FILE")]
    pub(crate) token_file: Option<PathBuf>,
    /// A file with a token that opens only /metrics, for Prometheus. It is made if missing
    #[arg(long, value_name = "FILE")]
    pub(crate) metrics_token_file: Option<PathBuf>,
}

fn host(text: &str) -> Result<String, &'static str> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    match !text.is_empty() && text.bytes().all(is_plain) {
        true => Ok(text.into()),
        false => Err("give a name alone, such as console.example.org, with no scheme or port"),
    }
}
