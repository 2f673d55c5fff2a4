//! Many calls' streams on one link's channel.
//!
//! A message is a stream's number, in two bytes, and then data. Frames carry their own lengths, so
//! nothing marks a stream's end. To stop a subscription a client aborts it, or closes the link. Short
//! calls go outside the channel, as [`notes`](super::notes).

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rnshook_client::transport::{Channel, Pending, Stream};
use tokio::io::{
    AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, DuplexStream,
};
use tokio::sync::{Notify, mpsc};
use tokio::time::timeout;

use super::super::switchboard::Link;
use super::notes::{Next, Requests, Way, is_one_frame, is_only_answer};
use crate::driver::Driver;
use crate::driver::pipeline::{Message, SendError};
use crate::lock;

/// From the node: its signature over the link.
pub(super) const HELLO: u16 = 1;
const DATA: u16 = 2;
/// From the node: why it ends the link.
const REFUSED: u16 = 3;
/// From the client: as `DATA`, but it repeats a request that was first sent as a note.
const REPEAT: u16 = 4;

pub(super) struct LinkChannel {
    shared: Arc<Shared>,
    /// On the node: the streams that the client opened.
    opened: Option<tokio::sync::Mutex<mpsc::Receiver<Stream>>>,
    next_stream: AtomicU16,
    /// The tasks to abort when the channel is dropped.
    tasks: Vec<tokio::task::AbortHandle>,
}

struct Shared {
    driver: Driver,
    /// Kept alive for as long as anything uses the link.
    _owner: Option<Box<dyn Send + Sync>>,
    link: [u8; 16],
    round_trip: Duration,
    side: Side,
    /// By stream. `None` once the link has ended.
    inlets: tokio::sync::Mutex<Option<HashMap<u16, Inlet>>>,
    /// The bytes that may wait unread in one stream.
    backlog: usize,
    /// Locked while a message waits for the channel's window, so that messages keep their order.
    sending: tokio::sync::Mutex<()>,
    refusal: Mutex<Option<String>>,
    admitted: AtomicBool,
}

enum Side {
    Node {
        requests: Mutex<Requests>,
        has_heard: Notify,
    },
    Client {
        /// Locked while a request is under way as a note, as only one may be. `None` if the node
        /// does not accept notes.
        note_turn: Option<tokio::sync::Mutex<()>>,
    },
}

/// Where a stream's incoming bytes go.
struct Inlet {
    bytes: DuplexStream,
    has_heard: Arc<Notify>,
}

impl LinkChannel {
    /// The node's end.
    pub(super) fn accepted(driver: Driver, link: Link, hello: Vec<u8>) -> Self {
        let (opener, opened) = mpsc::channel(MAX_STREAMS);
        let side = Side::Node { requests: Mutex::default(), has_heard: Notify::new() };
        let mut channel = Self::new(driver, None, link, side, Some(opener));
        channel.opened = Some(opened.into());
        channel.tasks.push(tokio::spawn(channel.shared.clone().greet(hello)).abort_handle());
        channel
    }

    /// The client's end, which keeps `owner` alive for as long as it lasts. `sends_notes` is set if
    /// the node sent its signature as a note, which shows that it accepts notes too.
    pub(super) fn opened(
        driver: Driver,
        owner: Box<dyn Send + Sync>,
        link: Link,
        sends_notes: bool,
    ) -> Self {
        Self::new(
            driver,
            Some(owner),
            link,
            Side::Client { note_turn: sends_notes.then(Default::default) },
            None,
        )
    }

    fn new(
        driver: Driver,
        owner: Option<Box<dyn Send + Sync>>,
        link: Link,
        side: Side,
        opener: Option<mpsc::Sender<Stream>>,
    ) -> Self {
        let shared = Arc::new(Shared {
            driver,
            _owner: owner,
            link: link.id,
            round_trip: link.round_trip,
            side,
            inlets: Some(HashMap::new()).into(),
            backlog: if opener.is_some() { CHUNK } else { 1 << 20 },
            sending: ().into(),
            refusal: Mutex::new(None),
            admitted: AtomicBool::new(opener.is_none()),
        });
        let reader = tokio::spawn(receive(shared.clone(), link.messages, opener)).abort_handle();
        Self { shared, opened: None, next_stream: AtomicU16::new(0), tasks: vec![reader] }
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
                tokio::time::sleep(2 * self.shared.round_trip).await;
            }
            self.shared.tear_down().await;
        })
    }

    fn refusal(&self) -> Option<String> {
        lock(&self.shared.refusal).clone()
    }

    fn describe(&self) -> String {
        format!("over a Reticulum link, set up in {} ms", self.shared.round_trip.as_millis())
    }

    fn is_terse(&self) -> bool {
        matches!(&self.shared.side, Side::Node { requests, .. } if lock(requests).has_had_notes)
    }

    /// Scales the link's first round trip, which carried about 200 bytes. A full window is over ten
    /// times that, and may have to be sent several times.
    fn slowness(&self) -> Duration {
        Duration::from_secs(10) + 60 * self.shared.round_trip
    }
}

impl Drop for LinkChannel {
    fn drop(&mut self) {
        self.tasks.iter().for_each(|task| task.abort());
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
    /// Sends the node's signature as a note. If the client stays silent, it has missed the note or
    /// is too old to accept notes, so the signature is sent again on the channel.
    async fn greet(self: Arc<Self>, hello: Vec<u8>) -> io::Result<()> {
        self.note(HELLO, hello.clone()).await?;
        if let Side::Node { has_heard, .. } = &self.side
            && timeout(self.note_patience(), has_heard.notified()).await.is_err()
        {
            self.send(HELLO, hello).await?;
        }
        Ok(())
    }

    /// How long to wait for the answer to a note. The link's first round trip carried about 200
    /// bytes, and a note with its answer has up to 1,000.
    fn note_patience(&self) -> Duration {
        Duration::from_millis(500) + 5 * self.round_trip
    }

    async fn note(&self, kind: u16, bytes: Vec<u8>) -> io::Result<()> {
        let link = self.link;
        Ok(self.driver.ask(move |pipeline| pipeline.send_note(&link, kind, &bytes)).await?)
    }

    /// Sends what is written to a stream.
    async fn pump(
        self: &Arc<Self>,
        number: u16,
        mut outlet: impl AsyncBufRead + Unpin,
        has_heard: &Notify,
    ) -> io::Result<()> {
        let numbered = |piece: &[u8]| [&number.to_be_bytes(), piece].concat();
        let mut chunk = [0; CHUNK];
        let len = outlet.read(&mut chunk).await?;
        let first = &chunk[..len];
        match &self.side {
            _ if first.is_empty() => return Ok(()),
            Side::Client { note_turn: Some(turn) }
                if is_one_frame(first)
                    && let Ok(_turn) = turn.try_lock() =>
            {
                // Waits for an answer. `false` if the caller first writes more, or has gone.
                let mut is_heard = async || {
                    tokio::select! {
                        biased;
                        () = has_heard.notified() => true,
                        _ = outlet.fill_buf() => false,
                    }
                };
                self.note(DATA, numbered(first)).await?;
                if timeout(self.note_patience(), is_heard()).await != Ok(true) {
                    self.send(REPEAT, numbered(first)).await?;
                    is_heard().await;
                }
            }
            Side::Node { requests, .. }
                if is_only_answer(first) && lock(requests).may_note(number, first) =>
            {
                self.note(DATA, numbered(first)).await?;
            }
            _ => self.send(DATA, numbered(first)).await?,
        }
        while let len @ 1.. = outlet.read(&mut chunk).await? {
            self.send(DATA, numbered(&chunk[..len])).await?;
        }
        Ok(())
    }

    async fn send(self: &Arc<Self>, kind: u16, bytes: Vec<u8>) -> io::Result<()> {
        let _turn = self.sending.lock().await;
        let mut pause = Duration::from_millis(2);
        loop {
            let link = self.link;
            let bytes = bytes.clone();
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
        // Wait for the driver's next task. By then the packet that closes the link has gone out,
        // and the program may exit.
        let _ = self.driver.ask(|_| ()).await;
    }
}

/// Makes a stream, and a task that sends what is written to it.
fn open(shared: &Arc<Shared>, inlets: &mut HashMap<u16, Inlet>, number: u16) -> Stream {
    let (near, far) = tokio::io::duplex(2 * CHUNK);
    let (read, write) = tokio::io::split(near);
    let (outlet, mut inlet) = tokio::io::split(far);
    // A buffer, so that a stream which is not being read does not block the others at once.
    let (mut backlog, arriving) = tokio::io::duplex(shared.backlog);
    let has_heard = Arc::new(Notify::new());
    inlets.insert(number, Inlet { bytes: arriving, has_heard: has_heard.clone() });
    tokio::spawn(async move {
        let _ = tokio::io::copy(&mut backlog, &mut inlet).await;
        inlet.shutdown().await
    });
    let shared = shared.clone();
    tokio::spawn(async move {
        let _ = shared.pump(number, BufReader::with_capacity(CHUNK, outlet), &has_heard).await;
        shared.inlets.lock().await.as_mut().map(|inlets| inlets.remove(&number));
    });
    (Box::new(read), Box::new(write))
}

async fn receive(
    shared: Arc<Shared>,
    mut messages: mpsc::Receiver<Message>,
    opener: Option<mpsc::Sender<Stream>>,
) {
    let mut stranger_bytes = 0;
    while let Some(Message { kind, bytes, is_note }) = messages.recv().await {
        stranger_bytes += if shared.admitted.load(Ordering::Relaxed) { 0 } else { bytes.len() + 1 };
        let way = match (kind, is_note) {
            (DATA, false) => Way::Channel,
            (DATA, true) => Way::Note,
            (REPEAT, false) => Way::Repeat,
            // A second copy of the node's signature. The first has been checked.
            (HELLO, _) if opener.is_none() => continue,
            _ => {
                *lock(&shared.refusal) =
                    (kind == REFUSED).then(|| String::from_utf8_lossy(&bytes).into_owned());
                break;
            }
        };
        let Some((number, data)) = bytes.split_first_chunk() else { break };
        let number = u16::from_be_bytes(*number);
        let mut guard = shared.inlets.lock().await;
        let Some(inlets) = guard
            .as_mut()
            .filter(|inlets| stranger_bytes <= MAX_STRANGER_BYTES && inlets.len() <= MAX_STREAMS)
        else {
            break;
        };
        if let (Side::Node { requests, has_heard }, Some(opener)) = (&shared.side, &opener) {
            has_heard.notify_one();
            let next = lock(requests).hear(number, way);
            match next {
                Next::Open if opener.try_send(open(&shared, inlets, number)).is_err() => break,
                Next::Open | Next::Append => {}
                Next::Answer(answer) => {
                    let shared = shared.clone();
                    let message = [&number.to_be_bytes(), &answer[..]].concat();
                    tokio::spawn(async move { shared.send(DATA, message).await });
                    continue;
                }
                Next::Ignore => continue,
            }
        }
        if let Some(inlet) = inlets.get_mut(&number) {
            inlet.has_heard.notify_one();
            // An error is ignored: a stream that is no longer read has been answered or given up.
            let _ = inlet.bytes.write_all(data).await;
        }
    }
    shared.inlets.lock().await.take();
}

/// What fits a message on a link with Reticulum's base MTU, less the stream's number.
const CHUNK: usize = 420;
const MAX_STREAMS: usize = 32;
const MAX_STRANGER_BYTES: usize = 32 << 10;
