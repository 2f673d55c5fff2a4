#![no_std]
use rns_hooks_sdk::prelude::*;
use stock::{NameHash, spend};

about!(
    "Sends a plain, unencrypted packet to its neighbours on a schedule, or when triggered. A trigger's payload takes the place of the message."
);

params! {
    /// What to send, up to 464 bytes.
    message: &'static str = "beacon",
    /// The name of the plain destination.
    destination: NameHash = "rnshook.beacon",
    /// How often to send. If unset, only when triggered.
    every: Option<Duration> = "",
    /// The name of the interface to send on. If unset, on all.
    interface: Option<&'static str> = "",
}

/// In a map, so that a reload or a new parameter does not send early.
static SCHEDULE: Map = Map::new("schedule");
static SENT: Counter = Counter::new("sent");
const MAX_MESSAGE: usize = 464;
const PLAIN_DATA: u8 = 0x08;

#[init]
fn check() -> Result<(), &'static str> {
    if (1..=MAX_MESSAGE).contains(&params().message.len()) {
        Ok(())
    } else {
        Err("the parameter `message` must have 1 to 464 bytes")
    }
}

#[hook(Tick)]
fn beacon(tick: &Tick) {
    let params = params();
    // Ticks come about a second apart, so one that is a little early still counts.
    let is_due = |every: Duration| {
        spend(&SCHEDULE, &every.as_secs().to_le_bytes(), every, Duration::from_millis(100))
    };
    if !tick.is_triggered() && !params.every.is_some_and(is_due) {
        return;
    }
    let message =
        if tick.payload().is_empty() { params.message.as_bytes() } else { tick.payload() };
    match send(message) {
        Ok(()) => {
            SENT.add(1);
            reply!("sent {} bytes", message.len());
        }
        Err(reason) => {
            log!("not sent: {reason}");
            reply!("not sent: {reason}");
        }
    }
}

fn send(message: &[u8]) -> Result<(), &'static str> {
    let mut buffer = [0; 19 + MAX_MESSAGE];
    let packet = buffer.get_mut(..19 + message.len()).ok_or("a message has at most 464 bytes")?;
    packet[0] = PLAIN_DATA;
    packet[2..18].copy_from_slice(&params().destination.plain_destination());
    packet[19..].copy_from_slice(message);
    let taken = match params().interface {
        Some(name) => Interface::find(name).ok_or("the interface is not up")?.send(packet),
        None => host::inject(Action::BroadcastOnAllInterfaces { packet, exclude: None }),
    };
    taken.then_some(()).ok_or("the node refused the packet")
}
