//! The owner's Unix socket: one connection for each call.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use tokio::net::UnixStream;

use super::{Channel, Pending, Stream};

/// A path by which a Unix socket can be bound or reached, however long its real path is.
#[derive(Debug)]
pub struct SocketPath {
    path: PathBuf,
    /// A long path goes through this open folder instead.
    _folder: Option<File>,
}

impl SocketPath {
    /// The path to use for the socket at `path`, for as long as this value lives.
    pub fn new(path: &Path) -> io::Result<Self> {
        match path.parent().zip(path.file_name()) {
            Some((folder, name)) if path.as_os_str().len() > MAX_SOCKET_PATH => {
                let folder = File::open(folder)?;
                let path =
                    Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()).join(name);
                Ok(Self { path, _folder: Some(folder) })
            }
            _ => Ok(Self { path: path.into(), _folder: None }),
        }
    }
}

impl AsRef<Path> for SocketPath {
    fn as_ref(&self) -> &Path {
        &self.path
    }
}

pub(crate) struct Local(pub(crate) SocketPath);

impl Channel for Local {
    fn stream(&self) -> Pending<'_, io::Result<Stream>> {
        Box::pin(async {
            let (read, write) = UnixStream::connect(&self.0).await?.into_split();
            Ok((Box::new(read) as _, Box::new(write) as _))
        })
    }

    fn binding(&self) -> io::Result<[u8; 32]> {
        Err(io::Error::other("the owner's socket takes no ticket"))
    }

    fn close<'a>(&'a self, _: Option<&'a str>) -> Pending<'a, ()> {
        Box::pin(async {})
    }

    fn describe(&self) -> String {
        "the owner's socket".into()
    }
}

/// A little under the size of `sun_path` on any Unix.
const MAX_SOCKET_PATH: usize = 100;
