//! Sends the packets and LXMF messages that hooks have asked for. It finds the path, and tries a
//! message again until its receiver proves it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use data_encoding::HEXLOWER;
use rns_core::msgpack::{self, Value};
use rns_core::stamp::stamp_workblock;
use rns_crypto::identity::Identity;
use rns_crypto::sha256::sha256;
use rnshook_runtime::{Deed, Name};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::finder::find_path;
use super::stamps::find_stamp;
use crate::driver::Stopped;
use crate::driver::pipeline::{Address, Destination};
use crate::lock;
use crate::stack::Stack;
use crate::time::unix_now;

pub(super) struct Courier {
    stack: Arc<Stack>,
    /// When each hook's address was last announced so that a given receiver would know it.
    announced: Mutex<HashMap<(Name, Address), Instant>>,
    /// The packets that wait for each path, in order.
    packets: Mutex<HashMap<Address, Vec<Vec<u8>>>>,
    /// How many messages each hook has waiting.
    messages: Mutex<HashMap<Name, usize>>,
}

/// A signed message, without its stamp.
struct Message {
    source: Address,
    id: [u8; 32],
    signature: [u8; 64],
    fields: Vec<Value>,
}

impl Courier {
    pub(super) async fn serve(stack: Arc<Stack>, mut deeds: mpsc::Receiver<(Name, Deed)>) {
        let (announced, packets, messages) = Default::default();
        let courier = Arc::new(Self { stack, announced, packets, messages });
        let mut tasks = JoinSet::new();
        while let Some((hook, deed)) = deeds.recv().await {
            while tasks.try_join_next().is_some() {}
            let own = courier.clone();
            match deed {
                Deed::Send { destination, data, .. } => {
                    let is_first = courier.queue_packet(destination, data);
                    _ = is_first.then(|| tasks.spawn(own.send(destination)));
                }
                Deed::Message { destination, title, text, .. } if courier.count_in(&hook) => {
                    tasks.spawn(own.deliver(hook, destination, [title, text]));
                }
                _ => {}
            }
        }
    }

    /// Queues a packet. Returns whether it is the first to wait for that destination.
    fn queue_packet(&self, to: Address, data: Vec<u8>) -> bool {
        let mut waiting = lock(&self.packets);
        if waiting.values().map(Vec::len).sum::<usize>() >= MOST_PACKETS {
            lock(&self.stack.sending).packets_failed += 1;
            return false;
        }
        let is_first = !waiting.contains_key(&to);
        waiting.entry(to).or_default().push(data);
        is_first
    }

    /// Counts another of the hook's messages as waiting. Returns `false` if too many wait already.
    fn count_in(&self, hook: &Name) -> bool {
        let mut waiting = lock(&self.messages);
        let mut counts = lock(&self.stack.sending);
        waiting.retain(|_, own| *own > 0);
        let own = waiting.entry(hook.clone()).or_default();
        if *own >= MOST_OF_A_HOOK || counts.messages_waiting >= MOST_MESSAGES {
            counts.messages_failed += 1;
            tracing::warn!("a message of `{hook}` is given up, as too many are waiting");
            return false;
        }
        *own += 1;
        counts.messages_waiting += 1;
        true
    }

    async fn send(self: Arc<Self>, to: Address) -> Result<(), Stopped> {
        find_path(&self.stack.driver, to, PATIENCE).await?;
        loop {
            let batch = {
                let mut waiting = lock(&self.packets);
                let batch = waiting.get_mut(&to).map(std::mem::take).unwrap_or_default();
                if batch.is_empty() {
                    waiting.remove(&to);
                    return Ok(());
                }
                batch
            };
            for data in batch {
                let sent = self.stack.driver.ask(move |own| own.send_encrypted(&to, &data)).await?;
                let counts = &mut *lock(&self.stack.sending);
                counts.packets_sent += u64::from(sent.is_some());
                counts.packets_failed += u64::from(sent.is_none());
            }
        }
    }

    async fn deliver(
        self: Arc<Self>,
        hook: Name,
        to: Address,
        parts: [Vec<u8>; 2],
    ) -> Result<(), Stopped> {
        let name = hook.clone();
        let identity =
            self.stack.driver.ask(move |own| own.identity_of_hook(name.as_str())).await?;
        let mut outcome = Err("it cannot be signed");
        if let Some(mut message) = Message::new(&identity, &to, parts) {
            outcome = self.try_once(&hook, to, &mut message).await?;
            for pause in PAUSES.map(Duration::from_secs) {
                if matches!(outcome, Ok(()) | Err(TOO_COSTLY)) {
                    break;
                }
                tokio::time::sleep(pause).await;
                lock(&self.stack.sending).messages_retried += 1;
                outcome = self.try_once(&hook, to, &mut message).await?;
            }
        }
        lock(&self.messages).entry(hook.clone()).and_modify(|own| *own -= 1);
        let counts = &mut *lock(&self.stack.sending);
        counts.messages_waiting -= 1;
        *if outcome.is_ok() {
            &mut counts.messages_delivered
        } else {
            &mut counts.messages_failed
        } += 1;
        if let Err(why) = outcome {
            tracing::warn!("a message of `{hook}` to {} is given up: {why}", HEXLOWER.encode(&to));
        }
        Ok(())
    }

    async fn try_once(
        &self,
        hook: &Name,
        to: Address,
        message: &mut Message,
    ) -> Result<Result<(), &'static str>, Stopped> {
        let driver = &self.stack.driver;
        let Some(path) = find_path(driver, to, PATIENCE).await? else {
            return Ok(Err("there is no path to it"));
        };
        let hops = u32::from(path.hops);
        self.introduce(hook, to, hops).await?;
        let heard = driver.ask(move |pipeline| pipeline.heard(&to)).await?;
        match heard.and_then(|(announce, _)| stamp_cost(announce.app_data())) {
            Some(cost) if cost > MOST_WORK => return Ok(Err(TOO_COSTLY)),
            Some(cost) => message.stamp(cost as u8).await,
            None => {}
        }
        let data = message.packed();
        let Some(proof) = driver.ask(move |pipeline| pipeline.send_encrypted(&to, &data)).await?
        else {
            return Ok(Err("there is no path to it"));
        };
        let on_air = Duration::from_secs_f64(8000.0 / path.interface.bitrate.max(50.0));
        let proof = tokio::time::timeout(on_air + (1 + hops) * Duration::from_secs(6), proof).await;
        if matches!(proof, Ok(Ok(_))) {
            return Ok(Ok(()));
        }
        // The receiver may have moved, as a phone does, and missed the announce too.
        lock(&self.announced).remove(&(hook.clone(), to));
        driver.ask(move |pipeline| pipeline.request_path(to, None)).await?;
        Ok(Err("it has not answered"))
    }

    /// Announces the hook's address unless that was done recently, and waits for it to spread. A
    /// receiver can check a signature only once it has heard the sender's announce.
    async fn introduce(&self, hook: &Name, to: Address, hops: u32) -> Result<(), Stopped> {
        let now = Instant::now();
        let name = hook.clone();
        let at = {
            let mut announced = lock(&self.announced);
            announced.retain(|_, at| now - *at < ANNOUNCE_AGAIN);
            *announced.entry((hook.clone(), to)).or_insert(now)
        };
        if at == now {
            let shown = Value::Bin(format!("rnshook {hook}").into());
            let app_data = msgpack::pack(&Value::Array(vec![shown, Value::Nil]));
            let announce = self.stack.driver.ask(move |pipeline| {
                pipeline.introduce_hook(name.as_str(), DELIVERY, app_data);
            });
            announce.await?;
        }
        // Each transport node holds an announce for up to half a second.
        tokio::time::sleep_until((at + (1 + hops) * Duration::from_secs(1)).into()).await;
        Ok(())
    }
}

impl Message {
    fn new(identity: &Identity, to: &Address, [title, text]: [Vec<u8>; 2]) -> Option<Self> {
        let source = Destination::hash_of(DELIVERY, identity.hash());
        let fields = vec![
            Value::Float(unix_now()),
            Value::Bin(title),
            Value::Bin(text),
            Value::Map(Vec::new()),
        ];
        let hashed = [&to[..], &source, &msgpack::pack(&Value::Array(fields.clone()))].concat();
        let id = sha256(&hashed);
        Some(Self {
            source,
            id,
            signature: identity.sign(&[&hashed[..], &id].concat()).ok()?,
            fields,
        })
    }

    /// Adds the proof of work, unless the message has one. Only one search runs at a time.
    async fn stamp(&mut self, cost: u8) {
        static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
        if self.fields.len() > 4 {
            return;
        }
        let _turn = TURN.lock().await;
        let id = self.id;
        let stamp = find_stamp(move || stamp_workblock(&id, 3000), cost).await;
        self.fields.extend(stamp.map(|stamp| Value::Bin(stamp.into())));
    }

    /// The message as it is sent in a single packet, which leaves out its destination.
    fn packed(&self) -> Vec<u8> {
        let fields = msgpack::pack(&Value::Array(self.fields.clone()));
        [&self.source[..], &self.signature, &fields].concat()
    }
}

/// The bits of work that an LXMF announce asks for.
fn stamp_cost(app_data: &[u8]) -> Option<u64> {
    msgpack::unpack_exact(app_data).ok()?.as_array()?.get(1)?.as_uint().filter(|cost| *cost > 0)
}

const DELIVERY: &str = "lxmf.delivery";
const TOO_COSTLY: &str = "it asks for too costly a stamp";
// How many packets and messages may wait.
const MOST_PACKETS: usize = 64;
const MOST_MESSAGES: u64 = 256;
const MOST_OF_A_HOOK: usize = 32;
/// How long to wait for a path.
const PATIENCE: Duration = Duration::from_secs(20);
/// The seconds before each further try.
const PAUSES: [u64; 7] = [5, 30, 120, 600, 1800, 3600, 3 * 3600];
const ANNOUNCE_AGAIN: Duration = Duration::from_secs(10 * 60);
const MOST_WORK: u64 = 20;
