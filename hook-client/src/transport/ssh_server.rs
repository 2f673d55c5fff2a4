//! The far end of [`Ssh`](super::Ssh), on the node's machine.

use std::io;
use std::path::Path;
use std::sync::Arc;

use tokio::io::{copy_bidirectional, join};

use super::ssh::{OWNER, TICKET, TROUBLE, read_line, write_line};
use super::{Channel, Local, Mux, Pipe, SocketPath};
use crate::Client;
use crate::ops::SessionTunnel;

/// Joins standard input and output to the node at `socket`, until the client leaves. Unless it
/// `allows_owner`, the client must show the node a ticket.
pub async fn serve_ssh(socket: &Path, allows_owner: bool) -> io::Result<()> {
    let mut pipe = join(tokio::io::stdin(), tokio::io::stdout());
    let node = match Client::connect_local(socket).await {
        Ok(node) => node,
        Err(error) => {
            let socket = socket.display();
            let trouble = format!("{TROUBLE}no node answers this user at {socket} ({error})");
            return write_line(&mut pipe, &trouble).await;
        }
    };
    write_line(&mut pipe, if allows_owner { OWNER } else { TICKET }).await?;
    match read_line(&mut pipe).await?.as_str() {
        OWNER if allows_owner => pass_calls(pipe, Local(SocketPath::new(socket)?)).await,
        TICKET => {
            let (_, (mut read, mut write)) =
                node.open_stream(SessionTunnel::default()).await.map_err(io::Error::other)?;
            let (mut input, mut output) = pipe.into_inner();
            tokio::select! {
                ended = tokio::io::copy(&mut input, &mut write) => ended.map(drop),
                ended = tokio::io::copy(&mut read, &mut output) => ended.map(drop),
            }
        }
        _ => Err(io::Error::other("the client needs a ticket")),
    }
}

async fn pass_calls(pipe: impl Pipe, node: Local) -> io::Result<()> {
    let client = Mux::accepted(pipe, None, "SSH".into()).await?;
    let node = Arc::new(node);
    client.admit();
    while let Ok((read, write)) = client.stream().await {
        let node = node.clone();
        tokio::spawn(async move {
            let (far_read, far_write) = node.stream().await?;
            let mut near = join(read, write);
            let mut far = join(far_read, far_write);
            copy_bidirectional(&mut near, &mut far).await
        });
    }
    Ok(())
}
