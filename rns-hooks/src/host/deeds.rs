//! The host functions by which a hook has the node act, and the rates that bound them.

use std::time::{Duration, Instant};

use rnshook_abi::host::{LIMIT_REACHED, NOT_FOUND};
use wasmtime::Result;

use super::functions::text;
use super::{Guest, array, slice};
use crate::text::excerpt;
use crate::{Allowance, Deed};

/// A hook's rate limit for each kind of deed. A reload does not reset them.
#[derive(Debug)]
pub(crate) struct Rates {
    of_peers: Allowance,
    of_packets: Allowance,
    of_announces: Allowance,
    of_messages: Allowance,
}

impl Default for Rates {
    fn default() -> Self {
        Self {
            of_peers: Allowance::new(50.0, 200.0),
            of_packets: Allowance::new(2.0, 20.0),
            of_announces: Allowance::new(1.0 / 60.0, 4.0),
            of_messages: Allowance::new(1.0 / 60.0, 10.0),
        }
    }
}

impl Guest<'_> {
    pub(super) fn host_kick(&mut self, id: i64) -> Result<i32> {
        let interface = id.cast_unsigned();
        let deed = self.call.engine.is_peer(interface).then_some(Deed::Kick { interface });
        self.ask(deed, |rates| &mut rates.of_peers)
    }

    pub(super) fn host_ban(
        &mut self,
        address: i32,
        bits: i32,
        seconds: i64,
        reason: i32,
        reason_len: i32,
    ) -> Result<i32> {
        let address = self.address(address)?;
        let reason = slice(self.memory, reason, reason_len)?;
        let reason = self.host.params.conceal(excerpt(reason, 100));
        let duration = Duration::from_secs(seconds.cast_unsigned().min(self.host.longest_ban));
        // No more than a /8 of IPv4 or a /16 of IPv6, so that one mistake cannot shut everybody out.
        let widest = if address.is_ipv4() { 104 } else { 16 };
        let is_valid = (widest..=128).contains(&bits) && seconds > 0 && !address.is_unspecified();
        let deed = Deed::Ban { address, bits: bits as u8, duration, reason };
        self.ask(is_valid.then_some(deed), |rates| &mut rates.of_peers)
    }

    pub(super) fn host_request_path(&mut self, destination: i32) -> Result<i32> {
        let destination = *array(self.memory, destination)?;
        self.ask(Some(Deed::RequestPath { destination }), |rates| &mut rates.of_packets)
    }

    pub(super) fn host_send(&mut self, destination: i32, data: i32, len: i32) -> Result<i32> {
        let destination = *array(self.memory, destination)?;
        let data = slice(self.memory, data, len)?;
        let deed =
            (data.len() <= LONGEST_DATA).then(|| Deed::Send { destination, data: data.into() });
        self.ask(deed, |rates| &mut rates.of_packets)
    }

    pub(super) fn host_announce(
        &mut self,
        name: i32,
        name_len: i32,
        app_data: i32,
        app_data_len: i32,
    ) -> Result<i32> {
        let app_data = slice(self.memory, app_data, app_data_len)?;
        let name = self.destination_name(name, name_len)?;
        let name = name.filter(|_| app_data.len() <= LONGEST_APP_DATA);
        let deed = name.map(|name| Deed::Announce { name: name.into(), app_data: app_data.into() });
        self.ask(deed, |rates| &mut rates.of_announces)
    }

    pub(super) fn host_get_own_destination(
        &mut self,
        name: i32,
        len: i32,
        out: i32,
    ) -> Result<i32> {
        self.long_work()?;
        let name = self.destination_name(name, len)?;
        let hook = self.host.name.as_str();
        let hash = name.and_then(|name| self.call.engine.own_destination(hook, name));
        self.put_hash(hash, out)
    }

    pub(super) fn host_send_message(
        &mut self,
        destination: i32,
        title: i32,
        title_len: i32,
        text: i32,
        text_len: i32,
    ) -> Result<i32> {
        let destination = *array(self.memory, destination)?;
        let title = slice(self.memory, title, title_len)?;
        let text = slice(self.memory, text, text_len)?;
        let deed = (title.len() + text.len() <= LONGEST_MESSAGE).then(|| Deed::Message {
            destination,
            title: title.into(),
            text: text.into(),
        });
        self.ask(deed, |rates| &mut rates.of_messages)
    }

    fn destination_name(&self, name: i32, len: i32) -> Result<Option<&str>> {
        let is_plain = |name: &&str| !name.is_empty() && !name.contains(char::is_control);
        Ok(text(slice(self.memory, name, len)?, 128).filter(is_plain))
    }

    /// Queues a deed if its rate limit allows, and returns the status for the guest. `deed` is
    /// `None` if the guest's request is invalid.
    fn ask(&mut self, deed: Option<Deed>, rate: fn(&mut Rates) -> &mut Allowance) -> Result<i32> {
        self.burn(2000)?;
        let output = &mut self.host.output;
        let rate = rate(&mut self.host.state.rates);
        output.touched = true;
        let status = match deed {
            None => NOT_FOUND,
            Some(_) if output.deeds.len() >= output.room || !rate.take(Instant::now()) => {
                LIMIT_REACHED
            }
            Some(deed) => {
                output.deeds.push(deed);
                return Ok(0);
            }
        };
        output.refused_actions += 1;
        Ok(status)
    }
}

// What fits one packet.
const LONGEST_DATA: usize = 383;
const LONGEST_APP_DATA: usize = 300;
const LONGEST_MESSAGE: usize = 250;
