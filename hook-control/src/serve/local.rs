//! The owner's Unix socket.

use std::io;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use rnshook_client::protocol::Codec;
use rnshook_client::transport::SocketPath;
use tokio::net::UnixListener;
use tokio::sync::watch;

use super::stream::Line;
use crate::Control;
use crate::caller::Caller;

impl Control {
    /// Serves the node's owner, who needs no ticket, at [`Self::socket_path`].
    pub fn serve_local(&self) -> io::Result<()> {
        let path = Self::socket_path(self.0.store.folder());
        // This node holds the folder's lock, so any socket that is there is stale.
        let _ = std::fs::remove_file(&path);
        let short = SocketPath::new(&path)?;
        let listener = UnixListener::bind(&short)?;
        std::fs::set_permissions(&path, std::fs::Permissions::from_mode(0o600))?;
        let node = self.0.clone();
        let owner = rustix::process::geteuid().as_raw();
        self.0.spawn(async move {
            let (_never, ended) = watch::channel(None);
            let line = Line {
                node: node.clone(),
                caller: Caller::Owner,
                codec: Codec::Binary,
                ended,
                slowness: Duration::ZERO,
                channel: None,
            };
            loop {
                match listener.accept().await {
                    Ok((socket, _))
                        if socket
                            .peer_cred()
                            .is_ok_and(|peer| [0, owner].contains(&peer.uid())) =>
                    {
                        let (read, write) = socket.into_split();
                        node.spawn(line.clone().serve((Box::new(read), Box::new(write))));
                    }
                    Ok(_) => {}
                    // Most likely the process is out of file descriptors, so wait for some.
                    Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
                }
            }
        });
        Ok(())
    }
}
