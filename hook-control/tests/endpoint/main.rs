//! The endpoint over real QUIC on loopback, with a client that checks nothing itself.
#![expect(clippy::unwrap_used, reason = "a test's helper fails as the test would")]

mod compatibility;
mod embedding;
mod forgery;
mod strangers;
mod waiting;

use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use rnshook_client::protocol::{
    Codec, Event, Failure, MAX_FRAME, Operation, read_frame, write_frame,
};
use rnshook_client::transport::{Channel, Network, Quic};
use rnshook_client::{Client, ops};
use rnshook_control::{Control, Driver, Job, Reach, Settings};
use rnshook_runtime::{NoEngine, Runtime};
use rnshook_ticket::{Node, SecretKey, Terms, Ticket, Timestamp};

const PATIENCE: Duration = Duration::from_secs(60);

struct Direct(Mutex<Runtime>);

impl Driver for Direct {
    fn submit(&self, job: Job) {
        job(&mut self.0.lock().unwrap(), &NoEngine);
    }
}

/// A node that trusts `admin`, so that tests can sign whatever they like.
struct Fixture {
    control: Control,
    owner: Client,
    admin: SecretKey,
    _folder: tempfile::TempDir,
}

impl Fixture {
    async fn new() -> Self {
        Self::with(Settings::default()).await
    }

    async fn with(settings: Settings) -> Self {
        Self::on(settings, Arc::new(Direct(Mutex::default()))).await
    }

    async fn on(settings: Settings, driver: Arc<dyn Driver>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let control = Control::open(folder.path(), settings, driver).unwrap();
        let mut reach = Reach::default();
        reach.bind = Some(([127, 0, 0, 1], 0).into());
        control.serve_quic(reach).await.unwrap();
        control.serve_local().unwrap();
        let owner = Client::connect_local(Control::socket_path(folder.path())).await.unwrap();
        let admin = SecretKey::generate();
        let mut trust = ops::KeyTrust::default();
        trust.key = admin.public().to_string();
        owner.call(trust).await.unwrap();
        Self { control, owner, admin, _folder: folder }
    }

    fn node(&self) -> Node {
        Node::new(self.control.id(), self.control.routes())
    }

    fn ticket(&self, terms: Terms) -> Ticket {
        Ticket::issue(&self.admin, vec![self.node()], terms, None, from_now(0)).unwrap()
    }

    async fn connect(&self) -> Raw {
        Raw(Quic::connect(&self.node(), &Network::default(), Codec::Binary).await.unwrap())
    }

    /// A connection on which `ticket` has been accepted.
    async fn session(&self, ticket: &Ticket) -> Result<Raw, Failure> {
        let raw = self.connect().await;
        raw.show(ticket.present(&self.control.id(), &raw.0.binding().unwrap(), None).unwrap())
            .await
            .map(|_| raw)
    }
}

struct Raw(Quic);

impl Raw {
    async fn show(&self, shown: Vec<u8>) -> Result<ops::NodeInfo, Failure> {
        let mut hello = ops::SessionOpen::default();
        hello.ticket = shown.into();
        self.call(hello).await
    }

    async fn call<O: Operation>(&self, input: O) -> Result<O::Output, Failure> {
        let request = request(&input);
        self.exchange(&request).await.map(|output| Codec::Binary.decode_body(&output).unwrap())
    }

    async fn exchange(&self, request: &[u8]) -> Result<Vec<u8>, Failure> {
        let (mut read, mut write) = self.0.stream().await.unwrap();
        let _ = write_frame(&mut write, request, PATIENCE, |_, _| {}).await;
        match Codec::Binary
            .decode(&read_frame(&mut read, MAX_FRAME, PATIENCE).await.unwrap())
            .unwrap()
            .1
        {
            Event::Responded { output, .. } => Ok(output.into()),
            Event::Error(failure) => Err(failure),
            other => panic!("{other:?}"),
        }
    }
}

fn request<O: Operation>(input: &O) -> Vec<u8> {
    let input = Codec::Binary.encode_body(input).unwrap();
    Codec::Binary
        .encode("", &Event::Requested { operation: O::PATH.into(), input: &input })
        .unwrap()
}

fn from_now(seconds: i64) -> Timestamp {
    Timestamp::from_secs(
        Timestamp::from(SystemTime::now()).as_secs().saturating_add_signed(seconds),
    )
}

fn terms(scopes: &str) -> Terms {
    Terms::new(scopes.parse().unwrap(), from_now(0), from_now(3600))
}
