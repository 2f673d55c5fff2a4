use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use rnshook_ticket::{Node, ParseError, PublicKey, Refusal, SecretKey, Ticket};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::ops::{NodeInfo, SessionOpen, Trigger, Triggered};
use crate::protocol::{Census, Codec, Event, MAX_FRAME, Operation, read_frame, write_frame};
use crate::transport::{Channel, Network, Stream, race};

/// A connection to one node. Clones share it, and calls may run at the same time.
///
/// It never repeats a call by itself. To retry a trigger safely, give it a
/// [`request_id`](Trigger::request_id).
#[derive(Clone)]
pub struct Client {
    channel: Arc<dyn Channel>,
    timeout: Duration,
    node: Arc<NodeInfo>,
}

/// How to connect.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The key that the ticket is bound to, if it is.
    pub key: Option<SecretKey>,
    /// Which of the ticket's nodes to reach; by default the first.
    pub node: Option<PublicKey>,
    /// How long connecting may take: 8 s by default.
    pub connect_timeout: Duration,
    /// How long a call may make no progress: 60 s by default, which leaves time to compile.
    pub call_timeout: Duration,
    /// Proxy and look-up settings.
    pub network: Network,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            key: None,
            node: None,
            connect_timeout: Duration::from_secs(8),
            call_timeout: Duration::from_secs(60),
            network: Network::default(),
        }
    }
}

impl Options {
    /// The node of `ticket` to reach, after the checks that need no connection.
    pub fn target<'a>(&self, ticket: &'a Ticket) -> Result<&'a Node, Error> {
        ticket.check_key(self.key.as_ref())?;
        let node = ticket.nodes().iter().find(|node| self.node.is_none_or(|id| id == node.id));
        node.ok_or_else(|| Error::NotAllowed(Refusal::OtherNode.to_string()))
    }
}

impl Client {
    /// Connects to a ticket's node, and proves that it holds the ticket.
    pub async fn connect(ticket: impl AsTicket) -> Result<Self, Error> {
        Self::connect_with(ticket, &Options::default()).await
    }

    /// As [`Self::connect`], with options.
    pub async fn connect_with(ticket: impl AsTicket, options: &Options) -> Result<Self, Error> {
        let ticket = ticket.as_ticket()?;
        let node = options.target(&ticket)?;
        // Check the signatures here. If the node's id was altered, the connection would only fail,
        // and no node would be there to say why.
        if !ticket.is_intact() {
            return Err(Error::NotAllowed(Refusal::Altered.to_string()));
        }
        let channel = race::first_channel(node, ticket.pass(&node.id), options).await?;
        let seconds = options.connect_timeout.as_secs();
        let silence = format!("it was connected to, but gave no answer within {seconds} s");
        let session = Self::open_session(channel, &ticket, options);
        let session = tokio::time::timeout(options.connect_timeout, session).await;
        session.map_err(|_| Error::Unreachable(silence))?
    }

    /// Shows a ticket on a channel of another transport.
    pub async fn over(
        channel: impl Channel,
        ticket: &Ticket,
        options: &Options,
    ) -> Result<Self, Error> {
        Self::open_session(Arc::new(channel), ticket, options).await
    }

    async fn open_session(
        channel: Arc<dyn Channel>,
        ticket: &Ticket,
        options: &Options,
    ) -> Result<Self, Error> {
        let binding = channel.binding().map_err(|error| Error::Unreachable(error.to_string()))?;
        let id = &options.target(ticket)?.id;
        let shown = ticket.present(id, &binding, options.key.as_ref())?;
        let hello = SessionOpen { ticket: shown.into(), bound_to_endpoint: false };
        let mut client = Self::greet(channel, options.call_timeout, hello).await?;
        // The node proved its id when the channel was made, and may have left it out of its answer.
        Arc::make_mut(&mut client.node).id = id.to_string();
        Ok(client)
    }

    /// Connects as the node's owner, through its Unix socket.
    #[cfg(unix)]
    pub async fn connect_local(socket: impl AsRef<std::path::Path>) -> Result<Self, Error> {
        use crate::ops::NodeAbout;
        use crate::transport::{Local, SocketPath};

        let path = SocketPath::new(socket.as_ref())
            .map_err(|error| Error::Unreachable(error.to_string()))?;
        let client =
            Self::greet(Arc::new(Local(path)), Options::default().connect_timeout, NodeAbout {})
                .await?;
        Ok(client.with_timeout(Options::default().call_timeout))
    }

    /// A client on a channel that needs no session, such as one that turns each call into a letter.
    pub fn without_session(channel: impl Channel) -> Self {
        let timeout = Options::default().call_timeout;
        Self { channel: Arc::new(channel), timeout, node: Arc::default() }
    }

    /// The same connection, with another limit on how long a call may make no progress.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// What the node said of itself on connecting.
    pub fn node(&self) -> &NodeInfo {
        &self.node
    }

    /// How the node is reached now, in words.
    pub fn route(&self) -> String {
        self.channel.describe()
    }

    /// What carries its calls.
    pub fn channel(&self) -> Arc<dyn Channel> {
        self.channel.clone()
    }

    /// Runs the Tick hooks that the ticket reaches, with the ticket's own payload.
    pub async fn trigger(&self) -> Result<Triggered, Error> {
        self.call(Trigger::default()).await
    }

    /// Runs the Tick hooks that the ticket reaches, with this payload.
    pub async fn trigger_with(&self, payload: impl Into<Vec<u8>>) -> Result<Triggered, Error> {
        self.call(Trigger { payload: Some(payload.into().into()), ..Trigger::default() }).await
    }

    /// Calls an operation.
    pub async fn call<O: Operation>(&self, input: O) -> Result<O::Output, Error> {
        self.call_with_progress(input, |_, _| {}).await
    }

    /// As [`Self::call`], telling `progress` the bytes sent so far and in all.
    pub async fn call_with_progress<O: Operation>(
        &self,
        input: O,
        progress: impl FnMut(usize, usize),
    ) -> Result<O::Output, Error> {
        let mut call = self.start(O::PATH, input, progress).await?;
        call.read(self.patience())
            .await?
            .ok_or_else(|| Error::Protocol("the node completed without an answer".into()))
    }

    /// Starts a subscription. A refusal arrives as its first item.
    pub async fn subscribe<O: Operation>(
        &self,
        input: O,
    ) -> Result<Subscription<O::Output>, Error> {
        self.start(O::PATH, input, |_, _| {}).await
    }

    /// Calls an operation whose stream, after one answer, carries plain bytes in both directions.
    pub async fn open_stream<O: Operation>(&self, input: O) -> Result<(O::Output, Stream), Error> {
        let mut call = self.start(O::PATH, input, |_, _| {}).await?;
        match call.read(self.patience()).await? {
            Some(output) => Ok((output, call.stream)),
            None => Err(Error::Protocol("the node completed without an answer".into())),
        }
    }

    /// Calls any operation by its path, with JSON in and out. A query or mutation has one item.
    pub async fn call_json(
        &self,
        path: &str,
        input: serde_json::Value,
    ) -> Result<Subscription<serde_json::Value>, Error> {
        let call: Subscription<serde_json::Value> = self.start(path, input, |_, _| {}).await?;
        Ok(Subscription { decode: |body| Codec::Binary.decode_body(body).map(to_json), ..call })
    }

    /// Ends the connection, so that the node need not wait for it to time out.
    pub async fn close(self) {
        self.channel.close(None).await;
    }

    pub(crate) async fn greet<O: Operation<Output = NodeInfo>>(
        channel: Arc<dyn Channel>,
        timeout: Duration,
        hello: O,
    ) -> Result<Self, Error> {
        let client = Self { channel, timeout, node: Arc::default() };
        match client.call(hello).await {
            Ok(node) => Ok(Self { node: Arc::new(node), ..client }),
            Err(error) => {
                client.close().await;
                Err(match error {
                    Error::Lost(reason) => Error::Unreachable(reason),
                    Error::Timeout(limit) => {
                        Error::Unreachable(format!("no answer within {} s", limit.as_secs()))
                    }
                    other => other,
                })
            }
        }
    }

    async fn start<T: DeserializeOwned>(
        &self,
        path: &str,
        input: impl Serialize,
        progress: impl FnMut(usize, usize),
    ) -> Result<Subscription<T>, Error> {
        let body = Codec::Binary.encode_body(&input)?;
        let frame =
            Codec::Binary.encode("", &Event::Requested { operation: path.into(), input: &body })?;
        let opened = tokio::time::timeout(self.patience(), self.channel.stream()).await;
        let stream = opened.map_err(|_| Error::Timeout(self.patience()))?;
        let stream = stream.map_err(|error| {
            self.channel.refusal().map_or(Error::Unreachable(error.to_string()), Error::NotAllowed)
        })?;
        let decode = |body: &[u8]| Codec::Binary.decode_body(body);
        let mut call = Subscription { stream, client: self.clone(), decode, ended: false };
        match write_frame(&mut call.stream.1, &frame, self.patience(), progress)
            .await
            .map_err(Error::from)
        {
            // A node that refuses a long request stops reading it, so the write fails. The reason
            // for the refusal can still be read from the stream.
            Ok(()) | Err(Error::Lost(_)) => Ok(call),
            Err(error) => Err(error),
        }
    }

    fn patience(&self) -> Duration {
        self.timeout + self.channel.slowness()
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Client({})", self.node.id)
    }
}

/// The items of a call. Dropping it aborts the call.
pub struct Subscription<T> {
    stream: Stream,
    client: Client,
    decode: fn(&[u8]) -> Result<T, crate::protocol::FrameError>,
    ended: bool,
}

impl<T> Subscription<T> {
    /// Waits for the next item, without a time limit; `None` once the call has completed.
    ///
    /// If the future is dropped before it is ready, the subscription must be dropped too.
    pub async fn next(&mut self) -> Result<Option<T>, Error> {
        self.read(Duration::MAX).await
    }

    /// Whether there will be no more items.
    pub fn is_over(&self) -> bool {
        self.ended
    }

    /// Tells the node to stop.
    pub async fn abort(mut self) -> Result<(), Error> {
        let frame = Codec::Binary.encode("", &Event::Aborted)?;
        Ok(write_frame(&mut self.stream.1, &frame, self.client.patience(), |_, _| {}).await?)
    }

    async fn read(&mut self, patience: Duration) -> Result<Option<T>, Error> {
        if std::mem::replace(&mut self.ended, true) {
            return Ok(None);
        }
        let frame = read_frame(&mut self.stream.0, MAX_FRAME, patience).await;
        let frame = frame.map_err(|error| {
            self.client.channel.refusal().map_or(error.into(), Error::NotAllowed)
        })?;
        match Codec::Binary.decode(&frame)?.1 {
            Event::Responded { output: body, last } => {
                weigh(body)?;
                self.ended = last;
                Ok(Some((self.decode)(body)?))
            }
            Event::Error(failure) => Err(failure.into()),
            Event::Completed | Event::Aborted => Ok(None),
            Event::Requested { .. } => Err(Error::Protocol("the node sent a request".into())),
        }
    }
}

impl<T> fmt::Debug for Subscription<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Subscription")
    }
}

/// A ticket, or its text.
pub trait AsTicket {
    /// The ticket.
    fn as_ticket(&self) -> Result<Cow<'_, Ticket>, ParseError>;
}

impl AsTicket for Ticket {
    fn as_ticket(&self) -> Result<Cow<'_, Ticket>, ParseError> {
        Ok(Cow::Borrowed(self))
    }
}

impl AsTicket for str {
    fn as_ticket(&self) -> Result<Cow<'_, Ticket>, ParseError> {
        self.parse().map(Cow::Owned)
    }
}

impl AsTicket for String {
    fn as_ticket(&self) -> Result<Cow<'_, Ticket>, ParseError> {
        self.as_str().as_ticket()
    }
}

impl<T: AsTicket + ?Sized> AsTicket for &T {
    fn as_ticket(&self) -> Result<Cow<'_, Ticket>, ParseError> {
        T::as_ticket(self)
    }
}

/// Refuses an answer that would take gigabytes once it is decoded. No honest node sends one.
fn weigh(answer: &[u8]) -> Result<(), Error> {
    const MOST_VALUES: usize = 2_500_000;
    const MOST_MAPS: usize = 200_000;
    if answer.len() <= MOST_MAPS {
        return Ok(());
    }
    match Codec::Binary.decode_body(answer)? {
        Census { values: ..=MOST_VALUES, maps: ..=MOST_MAPS } => Ok(()),
        Census { values, maps } => Err(Error::Protocol(format!(
            "the node's answer is too large, with {values} values, of which {maps} are maps"
        ))),
    }
}

/// Converts a CBOR value to what the JSON encoding would have carried.
pub(crate) fn to_json(value: ciborium::Value) -> serde_json::Value {
    use ciborium::Value;
    match value {
        Value::Bytes(bytes) => data_encoding::BASE64.encode(&bytes).into(),
        Value::Array(items) => items.into_iter().map(to_json).collect(),
        Value::Map(pairs) => pairs
            .into_iter()
            .filter_map(|(key, value)| Some((key.into_text().ok()?, to_json(value))))
            .collect(),
        other => serde_json::to_value(other).unwrap_or_default(),
    }
}
