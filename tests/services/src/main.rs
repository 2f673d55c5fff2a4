//! Runs one of the services through which a node can be found, until it is killed.
//!
//! ```text
//! services relay IP:PORT             an iroh relay, over plain HTTP
//! services dns CONFIG                an iroh-dns-server, with its own TOML file
//! services dht PORT [MEMBER:PORT]…   one member of a DHT that knows only those members
//! ```
//!
//! It prints `ready` once it serves.

use std::error::Error;
use std::net::SocketAddr;

use iroh_relay::server::{RelayConfig, ServerConfig};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    match arguments.as_slice() {
        ["relay", address] => {
            let mut config = ServerConfig::default();
            config.relay = Some(RelayConfig::new(address.parse::<SocketAddr>()?));
            serve(iroh_relay::server::Server::spawn(config).await?).await
        }
        ["dns", path] => {
            let config = iroh_dns_server::config::Config::load(path).await?;
            if config.mainline.is_some() {
                return Err("`[mainline]` could reach the public DHT; leave it out".into());
            }
            serve(iroh_dns_server::Server::bind(config).await?).await
        }
        ["dht", port, members @ ..] => {
            // Even an empty list replaces the public members.
            let mut builder = n0_mainline::Dht::builder();
            let member = builder.server_mode().bootstrap(members).port(port.parse()?).build()?;
            if !members.is_empty() {
                member.bootstrapped().await?;
            }
            serve(member).await
        }
        _ => Err("usage: services relay IP:PORT | dns CONFIG | dht PORT [MEMBER:PORT]…".into()),
    }
}

/// Each service stops when it is dropped.
async fn serve<T>(_service: T) -> Result<(), Box<dyn Error>> {
    println!("ready");
    std::future::pending().await
}
