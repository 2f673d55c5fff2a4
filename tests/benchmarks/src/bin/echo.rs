//! Bare iroh on loopback: `echo serve` prints `ID ADDRESS`, and `echo once|turns ID ADDRESS` calls it.

use std::net::SocketAddr;

use anyhow::{Result, bail, ensure};
use iroh::endpoint::{Connection, presets};
use iroh::{Endpoint, EndpointAddr};
use rnshook_benchmarks::take_turns;
use tokio::runtime::Builder;

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let tokio = Builder::new_current_thread().enable_all().build()?;
    let _inside = tokio.enter();
    let builder = Endpoint::builder(presets::Minimal).clear_ip_transports();
    let builder = builder.bind_addr(SocketAddr::from(([127, 0, 0, 1], 0)))?;
    let endpoint = tokio.block_on(builder.alpns(vec![ALPN.into()]).bind())?;
    let (job, id, address) = match &arguments[..] {
        [job] if job == "serve" => return tokio.block_on(serve(endpoint)),
        [job, id, address] => (job, id.parse()?, address.parse()?),
        _ => bail!("this is run by tests/benchmarks/run"),
    };
    let server = EndpointAddr::new(id).with_ip_addr(address);
    let connection = tokio.block_on(endpoint.connect(server, ALPN))?;
    tokio.block_on(echo(&connection))?;
    if job == "turns" {
        take_turns(|| assert!(tokio.block_on(echo(&connection)).is_ok()));
    }
    std::process::exit(0)
}

async fn serve(endpoint: Endpoint) -> Result<()> {
    println!("{} {}", endpoint.id(), endpoint.bound_sockets()[0]);
    while let Some(incoming) = endpoint.accept().await {
        tokio::spawn(async move {
            let connection = incoming.await?;
            while let Ok((mut send, mut receive)) = connection.accept_bi().await {
                send.write_all(&receive.read_to_end(MESSAGE.len()).await?).await?;
                send.finish()?;
            }
            anyhow::Ok(())
        });
    }
    Ok(())
}

async fn echo(connection: &Connection) -> Result<()> {
    let (mut send, mut receive) = connection.open_bi().await?;
    send.write_all(&MESSAGE).await?;
    send.finish()?;
    ensure!(receive.read_to_end(MESSAGE.len()).await? == MESSAGE);
    Ok(())
}

const ALPN: &[u8] = b"echo";
const MESSAGE: [u8; 32] = [7; 32];
