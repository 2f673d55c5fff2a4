//! A client that makes no call, and only notes the first that it was to make.

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use rnshook_client::Client;
use rnshook_client::hub::Incoming;
use rnshook_client::protocol::{Code, Failure, MAX_FRAME, read_len};
use rnshook_client::transport::{Channel, Pending, Stream};

/// Turns code that calls a node into the request for a letter. Each call of its client fails.
#[derive(Debug, Clone, Default)]
pub struct Recorder(Arc<OnceLock<Incoming>>);

struct Line(Recorder);

impl Recorder {
    /// The client to give to that code.
    pub fn client(&self) -> Client {
        Client::without_session(Line(self.clone()))
    }

    /// The first call, if there was one.
    pub fn request(&self) -> Option<&Incoming> {
        self.0.get()
    }
}

impl Channel for Line {
    fn stream(&self) -> Pending<'_, io::Result<Stream>> {
        let halves = |end| -> Stream {
            let (read, write) = tokio::io::split(end);
            (Box::new(read), Box::new(write))
        };
        let (near, far) = tokio::io::duplex(64 << 10);
        let recorder = self.0.clone();
        let mut far = halves(far);
        tokio::spawn(async move {
            let len = read_len(&mut far.0, MAX_FRAME, Duration::MAX).await.ok()?;
            let (request, replies) = Incoming::read(far, len).await.ok()?;
            let _ = recorder.0.set(request);
            replies
                .finish(Err::<(), _>(Failure::new(Code::Failed, "the call was only noted")))
                .await;
            Some(())
        });
        Box::pin(std::future::ready(Ok(halves(near))))
    }

    fn binding(&self) -> io::Result<[u8; 32]> {
        Err(io::Error::other("a recorder takes no ticket"))
    }

    fn close<'a>(&'a self, _: Option<&'a str>) -> Pending<'a, ()> {
        Box::pin(async {})
    }

    fn describe(&self) -> String {
        "mail".into()
    }
}
