//! Sends the packets and LXMF messages that hooks have asked for. It finds the path, and tries a
//! message again until its receiver proves it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use data_encoding::HEXLOWER;
use rns_core::msgpack::{self, Value};
use rns_core::stamp::{stamp_valid, stamp_workblock};
use rns_crypto::identity::Identity;
use rns_crypto::sha256::sha256;
use rnshook_runtime::{Deed, Name};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::finder::find_path;
use crate::driver::Stopped;
use crate::driver::pipeline::{Address, Destination};
use crate::lock;
use crate::stack::Stack;
use crate::time::unix_now;

pub(super) struct Courier {
    stack: Arc<Stack>,
    /// When each hook's address was last announced.
    announced: Mutex<HashMap<Name, Instant>>,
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
        let courier = Arc::new(Self { stack, announced: Mutex::default() });
        let (mut packets, mut messages) = (JoinSet::new(), JoinSet::new());
        while let Some((hook, deed)) = deeds.recv().await {
            while packets.try_join_next().or(messages.try_join_next()).is_some() {}
            let (own, mut counts) = (courier.clone(), lock(&courier.stack.sending));
            match deed {
                Deed::Send { .. } if packets.len() >= MOST_WAITING => counts.packets_failed += 1,
                Deed::Send { destination, data, .. } => {
                    _ = packets.spawn(own.send(destination, data))
                }
                Deed::Message { .. } if messages.len() >= MOST_WAITING => {
                    counts.messages_failed += 1;
                    tracing::warn!("a message of `{hook}` is given up, as too many are waiting");
                }
                Deed::Message { destination, title, text, .. } => {
                    counts.messages_waiting += 1;
                    messages.spawn(own.deliver(hook, destination, [title, text]));
                }
                _ => {}
            }
        }
    }

    async fn send(self: Arc<Self>, to: Address, data: Vec<u8>) -> Result<(), Stopped> {
        find_path(&self.stack.driver, to, PATIENCE).await?;
        let sent =
            self.stack.driver.ask(move |pipeline| pipeline.send_encrypted(&to, &data)).await?;
        let counts = &mut *lock(&self.stack.sending);
        *if sent.is_some() { &mut counts.packets_sent } else { &mut counts.packets_failed } += 1;
        Ok(())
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
                if outcome.is_ok() {
                    break;
                }
                tokio::time::sleep(pause).await;
                lock(&self.stack.sending).messages_retried += 1;
                outcome = self.try_once(&hook, to, &mut message).await?;
            }
        }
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
        self.introduce(hook, hops).await?;
        let heard = driver.ask(move |pipeline| pipeline.heard(Some(&to))).await?;
        match heard.first().and_then(|(announce, _)| stamp_cost(announce.app_data())) {
            Some(cost) if cost > MOST_WORK => return Ok(Err("it asks for too costly a stamp")),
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
        // The receiver may have moved, as a phone does.
        driver.ask(move |pipeline| pipeline.request_path(to, None)).await?;
        Ok(Err("it has not answered"))
    }

    /// A receiver can check a signature only once it has heard the sender's announce.
    async fn introduce(&self, hook: &Name, hops: u32) -> Result<(), Stopped> {
        let (now, name) = (Instant::now(), hook.clone());
        let at = {
            let mut announced = lock(&self.announced);
            announced.retain(|_, at| now - *at < ANNOUNCE_AGAIN);
            *announced.entry(hook.clone()).or_insert(now)
        };
        if at == now {
            let shown = Value::Bin(format!("rnshook {hook}").into());
            let app_data = msgpack::pack(&Value::Array(vec![shown, Value::Nil]));
            let announce = self.stack.driver.ask(move |pipeline| {
                pipeline.announce_for_hook(name.as_str(), DELIVERY, app_data);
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

    /// Adds the proof of work, unless it has one. One search runs at a time.
    async fn stamp(&mut self, cost: u8) {
        static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
        if self.fields.len() > 4 {
            return;
        }
        let (_turn, id, (found, stamp)) =
            (TURN.lock().await, self.id, tokio::sync::oneshot::channel());
        tokio::task::spawn_blocking(move || {
            let workblock = stamp_workblock(&id, 3000);
            let numbers = (0_u64..).take_while(|_| !found.is_closed());
            let mut candidates = numbers.map(|number| sha256(&number.to_le_bytes()));
            let valid = candidates.find(|candidate| stamp_valid(candidate, cost, &workblock));
            valid.map(|stamp| found.send(stamp))
        });
        self.fields.extend(stamp.await.map(|stamp| Value::Bin(stamp.into())));
    }

    /// In a packet of its own, a message goes without its destination.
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
/// Of packets, and of messages.
const MOST_WAITING: usize = 64;
/// For a path.
const PATIENCE: Duration = Duration::from_secs(20);
/// The seconds before each further try.
const PAUSES: [u64; 7] = [5, 30, 120, 600, 1800, 3600, 3 * 3600];
const ANNOUNCE_AGAIN: Duration = Duration::from_secs(10 * 60);
const MOST_WORK: u64 = 16;
