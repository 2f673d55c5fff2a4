//! Many calls' streams on one link's channel.
//!
//! A message is a stream's number, in two bytes, and then data. Frames carry their own lengths, so
//! nothing marks a stream's end. To stop a subscription a client aborts it, or closes the link.

use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rnshook_client::transport::{Channel, Pending, Stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc;

use super::super::switchboard::Link;
use crate::driver::Driver;
use crate::driver::pipeline::SendError;
use crate::lock;

/// From the node: its signature over the link.
pub(super) const HELLO: u16 = 1;
const DATA: u16 = 2;
/// From the node: why it ends the link.
const REFUSED: u16 = 3;

pub(super) struct LinkChannel {
    shared: Arc<Shared>,
    /// On the node: the streams that the client opened.
    opened: Option<tokio::sync::Mutex<mpsc::Receiver<Stream>>>,
    next_stream: AtomicU16,
    round_trip: Duration,
    reader: tokio::task::AbortHandle,
}

struct Shared {
    driver: Driver,
    /// Dropped with the last use of the link.
    _owner: Option<Box<dyn Send + Sync>>,
    link: [u8; 16],
    /// Where each stream's incoming bytes go. `None` once the link has ended.
    inlets: tokio::sync::Mutex<Option<HashMap<u16, DuplexStream>>>,
    /// The bytes that may wait unread in one stream.
    backlog: usize,
    /// Held while a message waits for the channel's window, so that messages keep their order.
    sending: tokio::sync::Mutex<()>,
    refusal: Mutex<Option<String>>,
    admitted: AtomicBool,
}

impl LinkChannel {
    pub(super) fn accepted(driver: Driver, link: Link, hello: Vec<u8>) -> Self {
        let (opener, opened) = mpsc::channel(MAX_STREAMS);
        let mut channel = Self::new(driver, None, link, Some(opener));
        channel.opened = Some(opened.into());
        let shared = channel.shared.clone();
        tokio::spawn(async move { shared.send(HELLO, hello).await });
        channel
    }

    pub(super) fn new(
        driver: Driver,
        owner: Option<Box<dyn Send + Sync>>,
        link: Link,
        opener: Option<mpsc::Sender<Stream>>,
    ) -> Self {
        let shared = Arc::new(Shared {
            driver,
            _owner: owner,
            link: link.id,
            inlets: Some(HashMap::new()).into(),
            backlog: if opener.is_some() { CHUNK } else { 1 << 20 },
            sending: ().into(),
            refusal: Mutex::new(None),
            admitted: AtomicBool::new(opener.is_none()),
        });
        let reader = tokio::spawn(receive(shared.clone(), link.messages, opener)).abort_handle();
        Self {
            shared,
            opened: None,
            next_stream: AtomicU16::new(0),
            round_trip: link.round_trip,
            reader,
        }
    }
}

impl Channel for LinkChannel {
    fn stream(&self) -> Pending<'_, io::Result<Stream>> {
        Box::pin(async {
            let stream = match &self.opened {
                Some(opened) => opened.lock().await.recv().await,
                None => {
                    let mut inlets = self.shared.inlets.lock().await;
                    let number = self.next_stream.fetch_update(
                        Ordering::Relaxed,
                        Ordering::Relaxed,
                        |number| number.checked_add(1),
                    );
                    inlets
                        .as_mut()
                        .zip(number.ok())
                        .map(|(inlets, number)| open(&self.shared, inlets, number))
                }
            };
            stream.ok_or_else(|| io::Error::other("the link has closed"))
        })
    }

    fn binding(&self) -> io::Result<[u8; 32]> {
        Ok(blake3::derive_key("rnshook link binding v1", &self.shared.link))
    }

    fn admit(&self) {
        self.shared.admitted.store(true, Ordering::Relaxed);
    }

    fn close<'a>(&'a self, refusal: Option<&'a str>) -> Pending<'a, ()> {
        Box::pin(async move {
            if let Some(refusal) = refusal {
                let _ = self.shared.send(REFUSED, refusal.bytes().take(CHUNK).collect()).await;
                tokio::time::sleep(2 * self.round_trip).await;
            }
            self.shared.tear_down().await;
        })
    }

    fn refusal(&self) -> Option<String> {
        lock(&self.shared.refusal).clone()
    }

    fn describe(&self) -> String {
        format!("over a Reticulum link, set up in {} ms", self.round_trip.as_millis())
    }

    /// Setting the link up carried about 200 bytes. A full window is over ten times that, and may
    /// have to be sent several times.
    fn slowness(&self) -> Duration {
        Duration::from_secs(10) + 60 * self.round_trip
    }
}

impl Drop for LinkChannel {
    fn drop(&mut self) {
        self.reader.abort();
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            let shared = self.shared.clone();
            runtime.spawn_blocking(move || {
                shared.inlets.blocking_lock().take();
                let link = shared.link;
                let _ =
                    shared.driver.ask_blocking(move |reactor| reactor.pipeline.close_link(&link));
            });
        }
    }
}

impl Shared {
    async fn send(self: &Arc<Self>, kind: u16, bytes: Vec<u8>) -> io::Result<()> {
        let _turn = self.sending.lock().await;
        let mut pause = Duration::from_millis(2);
        loop {
            let (link, bytes) = (self.link, bytes.clone());
            match self
                .driver
                .ask(move |pipeline| pipeline.send_message(&link, kind, &bytes))
                .await?
            {
                // The link does not say when its window opens again.
                Err(SendError::NotReady) => tokio::time::sleep(pause).await,
                result => return result.map_err(io::Error::other),
            }
            pause = (pause * 2).min(Duration::from_millis(200));
        }
    }

    async fn tear_down(&self) {
        let link = self.link;
        let _ = self.driver.ask(move |pipeline| pipeline.close_link(&link)).await;
    }
}

/// Makes a stream, and a task that sends what is written to it.
fn open(shared: &Arc<Shared>, inlets: &mut HashMap<u16, DuplexStream>, number: u16) -> Stream {
    let (near, far) = tokio::io::duplex(2 * CHUNK);
    let ((read, write), (mut outlet, mut inlet)) = (tokio::io::split(near), tokio::io::split(far));
    // So that a stream which is not being read does not hold up the others at once.
    let (mut backlog, arriving) = tokio::io::duplex(shared.backlog);
    inlets.insert(number, arriving);
    tokio::spawn(async move {
        let _ = tokio::io::copy(&mut backlog, &mut inlet).await;
        inlet.shutdown().await
    });
    let shared = shared.clone();
    tokio::spawn(async move {
        let mut chunk = [0; CHUNK];
        while let Ok(len @ 1..) = outlet.read(&mut chunk).await {
            if shared.send(DATA, [&number.to_be_bytes(), &chunk[..len]].concat()).await.is_err() {
                break;
            }
        }
        shared.inlets.lock().await.as_mut().map(|inlets| inlets.remove(&number));
    });
    (Box::new(read), Box::new(write))
}

async fn receive(
    shared: Arc<Shared>,
    mut messages: mpsc::Receiver<(u16, Vec<u8>)>,
    opener: Option<mpsc::Sender<Stream>>,
) {
    let (mut seen, mut stranger_bytes) = (HashSet::new(), 0);
    while let Some((kind, bytes)) = messages.recv().await {
        stranger_bytes += if shared.admitted.load(Ordering::Relaxed) { 0 } else { bytes.len() + 1 };
        let (DATA, Some((number, data))) = (kind, bytes.split_first_chunk()) else {
            *lock(&shared.refusal) =
                (kind == REFUSED).then(|| String::from_utf8_lossy(&bytes).into_owned());
            break;
        };
        let (number, mut guard) = (u16::from_be_bytes(*number), shared.inlets.lock().await);
        let Some(inlets) = guard
            .as_mut()
            .filter(|inlets| stranger_bytes <= MAX_STRANGER_BYTES && inlets.len() <= MAX_STREAMS)
        else {
            break;
        };
        if let Some(opener) = opener.as_ref().filter(|_| seen.insert(number))
            && opener.try_send(open(&shared, inlets, number)).is_err()
        {
            break;
        }
        if let Some(inlet) = inlets.get_mut(&number) {
            // A stream that is no longer read has been answered or given up.
            let _ = inlet.write_all(data).await;
        }
    }
    shared.inlets.lock().await.take();
}

/// What fits a message on a link with Reticulum's base MTU, less the stream's number.
const CHUNK: usize = 420;
const MAX_STREAMS: usize = 32;
const MAX_STRANGER_BYTES: usize = 32 << 10;
