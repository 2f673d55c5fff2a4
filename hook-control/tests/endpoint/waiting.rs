//! What becomes of calls that have to wait for their turn.

use std::collections::BTreeMap;
use std::sync::Condvar;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use rnshook_client::protocol::{Access, Kind};
use rnshook_control::InterfaceChange;
use rnshook_ticket::Scope;
use tokio::io::AsyncWriteExt;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::*;

/// A driver that can be held up, and counts what it has been asked since.
#[derive(Default)]
struct Gate {
    runtime: Mutex<Runtime>,
    is_shut: Mutex<bool>,
    opened: Condvar,
    asked: AtomicUsize,
}

impl Gate {
    async fn shut_before_a_node() -> (Arc<Self>, Fixture) {
        let gate = Arc::new(Self::default());
        let node = Fixture::on(Settings::default(), gate.clone()).await;
        *gate.is_shut.lock().unwrap() = true;
        gate.asked.store(0, SeqCst);
        (gate, node)
    }

    fn pass(&self) {
        self.asked.fetch_add(1, SeqCst);
        let is_shut = self.is_shut.lock().unwrap();
        drop(self.opened.wait_timeout_while(is_shut, PATIENCE, |is_shut| *is_shut).unwrap());
    }

    async fn has_been_asked(&self, times: usize) {
        reaches(&self.asked, times).await;
    }

    /// Returns how often it was asked, once those that were waiting have had time to go on.
    async fn open(&self) -> usize {
        *self.is_shut.lock().unwrap() = false;
        self.opened.notify_all();
        sleep(MOMENT).await;
        self.asked.load(SeqCst)
    }
}

impl Driver for Gate {
    fn submit(&self, job: Job) {
        self.pass();
        job(&mut self.runtime.lock().unwrap(), &NoEngine);
    }

    fn change_interface(
        &self,
        _: &str,
        _: InterfaceChange,
        _: &mut BTreeMap<String, bool>,
    ) -> Result<(), Failure> {
        self.pass();
        Ok(())
    }
}

const MOMENT: Duration = Duration::from_millis(500);

async fn reaches(count: &AtomicUsize, least: usize) {
    let reached = async {
        while count.load(SeqCst) < least {
            sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(PATIENCE, reached).await.unwrap();
}

async fn begin<O: Operation + Send + 'static>(ticket: &Ticket, input: O) -> JoinHandle<()> {
    let client = Client::connect(ticket.reveal()).await.unwrap();
    tokio::spawn(async move { drop(client.call(input).await) })
}

fn revocation(ticket: &Ticket) -> ops::TicketRevoke {
    let mut input = ops::TicketRevoke::default();
    input.id = ticket.id().to_string();
    input
}

fn disabling() -> ops::InterfaceDisable {
    let mut input = ops::InterfaceDisable::default();
    input.name = "Uplink".into();
    input
}

/// How often the driver is asked, if the ticket is revoked while the second call waits for the first.
async fn asked_after_revoking<O: Operation + Send + 'static>(first: O, second: O) -> usize {
    let (gate, node) = Gate::shut_before_a_node().await;
    let ticket = node.ticket(terms("configure,trigger"));
    let _first = begin(&ticket, first).await;
    gate.has_been_asked(1).await;
    let _second = begin(&ticket, second).await;
    sleep(MOMENT).await;
    node.owner.call(revocation(&ticket)).await.unwrap();
    gate.open().await
}

#[tokio::test(flavor = "multi_thread")]
async fn an_interface_change_does_not_run_if_its_ticket_ends_while_it_waits() {
    assert_eq!(asked_after_revoking(disabling(), disabling()).await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_with_an_id_does_not_run_if_its_ticket_ends_while_it_waits() {
    let [first, second] = ["first", "second"].map(|id| {
        let mut input = ops::Trigger::default();
        input.request_id = Some(id.into());
        input
    });
    assert_eq!(asked_after_revoking(first, second).await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ticket_cannot_put_off_its_end_by_keeping_the_hooks_busy() {
    let (gate, node) = Gate::shut_before_a_node().await;
    let ticket = node.ticket(terms("load"));
    let mut load = ops::HookLoad::default();
    let text = r#"(module (memory (export "memory") 1)
        (func (export "on_tick") (param i32) (result i32) i32.const 0))"#;
    load.name = "busy".into();
    load.spec.module = Some(ops::Source::Bytes(text.as_bytes().to_vec().into()));
    let _load = begin(&ticket, load).await;
    gate.has_been_asked(1).await;

    let refused = async {
        let ended = async { while node.session(&ticket).await.is_ok() {} };
        let outcome = timeout(PATIENCE / 2, ended).await;
        gate.open().await;
        outcome
    };
    let (revoked, refused) = tokio::join!(node.owner.call(revocation(&ticket)), refused);
    assert!(revoked.is_ok() && refused.is_ok());
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_that_wait_for_their_turn_end_with_their_connection() {
    let (gate, node) = Gate::shut_before_a_node().await;
    let ticket = node.ticket(terms("configure"));
    // These take all of the ticket's turns, though the driver sees only the first.
    for _ in 0..8 {
        begin(&ticket, disabling()).await;
    }
    gate.has_been_asked(1).await;
    sleep(MOMENT).await;
    let late = node.session(&ticket).await.unwrap();
    assert!(timeout(MOMENT, late.call(disabling())).await.is_err());
    late.0.close(None).await;
    sleep(4 * MOMENT).await;
    gate.open().await;
    gate.has_been_asked(8).await;
    assert_eq!(gate.open().await, 8);
}

#[tokio::test(flavor = "multi_thread")]
async fn unfinished_requests_hold_up_only_the_ticket_that_sent_them() {
    let node = Fixture::new().await;
    let parent = node.ticket(terms("read"));
    let child = parent.narrow(parent.terms_to_narrow(), None, None).unwrap();
    let mut held = Vec::new();
    for _ in 0..32 {
        held.push((node.session(&child).await.unwrap(), None));
    }
    let other = node.session(&child).await.unwrap();
    let own = node.session(&parent).await.unwrap();
    for (slow, stream) in &mut held {
        stream.insert(slow.0.stream().await.unwrap()).1.write_all(&[0]).await.unwrap();
    }
    sleep(MOMENT).await;
    assert!(timeout(MOMENT, other.call(ops::HookList::default())).await.is_err());
    assert!(own.call(ops::HookList::default()).await.is_ok());
}

#[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct Long {}

impl Operation for Long {
    const PATH: &'static str = "/own/long";
    const KIND: Kind = Kind::Query;
    const ACCESS: Access = Access::Scopes(&[Scope::Read]);
    const ABOUT: &'static str = "Answers with more than QUIC sends ahead.";
    type Output = String;
}

#[tokio::test(flavor = "multi_thread")]
async fn long_answers_that_nobody_reads_keep_further_ones_from_being_made() {
    let mut settings = Settings::default();
    let made = Arc::new(AtomicUsize::new(0));
    let count = made.clone();
    settings.operations.register(move |_, _: Long| {
        count.fetch_add(1, SeqCst);
        Ok("x".repeat(4 << 20))
    });
    let node = Fixture::with(settings).await;
    let session = node.session(&node.ticket(terms("read"))).await.unwrap();
    let mut unread = Vec::new();
    for _ in 0..12 {
        let (read, mut write) = session.0.stream().await.unwrap();
        write_frame(&mut write, &request(&Long {}), PATIENCE, |_, _| {}).await.unwrap();
        unread.push((read, write));
    }
    reaches(&made, 8).await;
    sleep(2 * MOMENT).await;
    assert_eq!(made.load(SeqCst), 8);
    drop(unread);
    reaches(&made, 9).await;
}
