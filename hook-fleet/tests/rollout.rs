//! Rollouts to real control endpoints, with a go-between that can lose an answer.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rnshook_client::protocol::{Codec, Event, Failure, MAX_FRAME, read_frame, write_frame};
use rnshook_client::transport::Pending;
use rnshook_client::{Client, ops};
use rnshook_control::{Control, Driver, Job, Settings};
use rnshook_fleet::{Connection, Connector, Declared, Outcome, Rollout, Target, Upload};
use rnshook_runtime::{Module, NoEngine, Runtime};
use tempfile::TempDir;
use tokio::net::{UnixListener, UnixStream};

const QUIET: &str = r#"(module (memory (export "memory") 1)
  (func (export "on_tick") (param i32) (result i32) i32.const 0))"#;
const PATIENCE: Duration = Duration::from_secs(60);

struct Direct(Mutex<Runtime>);

impl Driver for Direct {
    fn submit(&self, job: Job) {
        job(&mut self.0.lock().unwrap(), &NoEngine);
    }
}

/// Reaches each node through the go-between of its name.
struct Sockets(PathBuf);

impl Connector for Sockets {
    fn connect<'a>(&'a self, target: &'a Target) -> Pending<'a, Result<Connection, Failure>> {
        Box::pin(async {
            let socket = self.0.join(format!("{}.sock", target.name()));
            Ok(Connection::new(Client::connect_local(socket).await.unwrap(), false))
        })
    }
}

/// Starts a node. Its answers to the operation `lost` never reach a rollout.
async fn start(root: &Path, name: &str, lost: &'static str) -> (Target, Client) {
    let folder = root.join(name);
    let driver = Arc::new(Direct(Mutex::new(Runtime::new())));
    Control::open(&folder, Settings::default(), driver).unwrap().serve_local().unwrap();
    let socket = Control::socket_path(&folder);
    let owner = Client::connect_local(&socket).await.unwrap();

    let listener = UnixListener::bind(root.join(format!("{name}.sock"))).unwrap();
    tokio::spawn(async move {
        while let Ok((mut caller, _)) = listener.accept().await {
            let mut node = UnixStream::connect(&socket).await.unwrap();
            let request = read_frame(&mut caller, MAX_FRAME, PATIENCE).await.unwrap();
            write_frame(&mut node, &request, PATIENCE, |_, _| {}).await.unwrap();
            let answer = read_frame(&mut node, MAX_FRAME, PATIENCE).await.unwrap();
            let (_, event) = Codec::Binary.decode(&request).unwrap();
            if !matches!(event, Event::Requested { operation, .. } if operation == lost) {
                write_frame(&mut caller, &answer, PATIENCE, |_, _| {}).await.unwrap();
            }
        }
    });

    let mut wanted = ops::TicketCreate::default();
    wanted.scopes = "admin".into();
    wanted.expires_in = 3600;
    wanted.routes = vec!["127.0.0.1:9".into()];
    let ticket = owner.call(wanted).await.unwrap().ticket.parse().unwrap();
    (Target::remote(name, ticket, owner.node().id.parse().unwrap()), owner)
}

/// Loads one hook on the nodes `a`, `b` and `c`. Returns each one's outcome, and the hooks that it
/// then has, as whether they wait to be confirmed.
async fn roll_out(lost: [&'static str; 3]) -> Vec<(Outcome, Vec<bool>)> {
    let root = TempDir::new().unwrap();
    let mut targets = Vec::new();
    let mut owners = Vec::new();
    for (name, lost) in ["a", "b", "c"].into_iter().zip(lost) {
        let (target, owner) = start(root.path(), name, lost).await;
        targets.push(target);
        owners.push(owner);
    }
    let file = root.path().join("hooks.yaml");
    std::fs::write(&file, "hooks: {quiet: {module: quiet.wat}}").unwrap();
    let module = Module::parse(QUIET.as_bytes()).unwrap();
    let upload = |_: &Path| Ok(Upload::new(module.wasm().into(), module.hash().to_string()));
    let declared = Declared::read(&file, &targets, upload).unwrap();

    let connector = Arc::new(Sockets(root.path().into()));
    let mut rollout = Rollout::survey(declared, targets, connector).await;
    rollout.apply(None, Duration::ZERO, |_, _| {}).await.unwrap();
    let mut results = Vec::new();
    for (part, owner) in rollout.parts().iter().zip(owners) {
        let is_lost = part.error().is_some_and(|error| error.contains("may or may not"));
        assert_eq!(is_lost, part.outcome() == Outcome::Unfinished, "{part:?}");
        let hooks = owner.call(ops::HookList::default()).await.unwrap();
        results
            .push((part.outcome(), hooks.iter().map(|own| own.confirm_within.is_some()).collect()));
    }
    results
}

#[tokio::test(flavor = "multi_thread")]
async fn with_no_answer_lost_every_node_keeps_the_hook() {
    assert_eq!(roll_out(["", "", ""]).await, vec![(Outcome::Applied, vec![false]); 3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_canary_whose_answer_is_lost_is_unfinished_and_will_undo_the_load_itself() {
    let untried = (Outcome::NotTried, vec![]);
    let expected = [(Outcome::Unfinished, vec![true]), untried.clone(), untried];
    assert_eq!(roll_out(["/hook/load", "", ""]).await, expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_answer_lost_among_the_rest_puts_the_other_nodes_back() {
    let put_back = (Outcome::RolledBack, vec![]);
    let expected = [put_back.clone(), (Outcome::Unfinished, vec![true]), put_back];
    assert_eq!(roll_out(["", "/hook/load", ""]).await, expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_answer_to_a_confirmation_is_not_called_applied() {
    let applied = (Outcome::Applied, vec![false]);
    let expected = [applied.clone(), applied, (Outcome::Unfinished, vec![false])];
    assert_eq!(roll_out(["", "", "/hook/confirm"]).await, expected);
}
