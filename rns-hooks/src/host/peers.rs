//! The host functions that tell of peers, radios and the node's state.

use std::net::{IpAddr, Ipv6Addr};

use rnshook_abi::host::NOT_FOUND;
use wasmtime::Result;

use super::functions::{put, text};
use super::{Guest, array, slice, slice_mut};

impl Guest<'_> {
    pub(super) fn host_list_interfaces(&mut self, out: i32, out_len: i32) -> Result<i32> {
        let ids = self.call.engine.interfaces();
        self.long_work()?;
        let bytes: Vec<_> = ids.iter().flat_map(|id| id.to_le_bytes()).collect();
        let out = slice_mut(self.memory, out, out_len)?;
        put(out.as_chunks_mut::<8>().0.as_flattened_mut(), &bytes);
        Ok(ids.len() as i32)
    }

    pub(super) fn host_get_listener(&mut self, id: i64) -> Result<i64> {
        Ok(self.call.engine.listener_of(id.cast_unsigned()).map_or(-1, u64::cast_signed))
    }

    pub(super) fn host_get_address(&mut self, id: i64, out: i32) -> Result<i32> {
        let out = slice_mut(self.memory, out, 16)?;
        let Some(address) = self.call.engine.address_of(id.cast_unsigned()) else {
            return Ok(NOT_FOUND);
        };
        out.copy_from_slice(&match address.ip() {
            IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
            IpAddr::V6(ip) => ip.octets(),
        });
        Ok(address.port().into())
    }

    pub(super) fn host_count_peers(&mut self, address: i32, bits: i32) -> Result<i32> {
        self.long_work()?;
        Ok(self.call.engine.count_peers(self.address(address)?, bits.clamp(0, 128) as u8) as i32)
    }

    pub(super) fn host_is_banned(&mut self, address: i32) -> Result<i32> {
        Ok(self.call.engine.is_banned(self.address(address)?).into())
    }

    pub(super) fn host_get_reading(&mut self, id: i64, name: i32, name_len: i32) -> Result<i64> {
        let name = text(slice(self.memory, name, name_len)?, 64);
        let reading = name.and_then(|name| self.call.engine.reading(id.cast_unsigned(), name));
        Ok(reading.map_or(i64::MIN, |reading| (reading * 100.0).round() as i64))
    }

    pub(super) fn host_get_airtime(&mut self, id: i64, len: i32) -> Result<i64> {
        let airtime = self.call.engine.airtime(id.cast_unsigned(), len.max(0) as usize);
        Ok(airtime.map_or(-1, |airtime| airtime.as_micros() as i64))
    }

    pub(super) fn host_is_path_wanted(&mut self, destination: i32) -> Result<i32> {
        Ok(self.call.engine.is_path_wanted(array(self.memory, destination)?).into())
    }

    pub(super) fn host_recall_identity(&mut self, destination: i32, out: i32) -> Result<i32> {
        let key = self.call.engine.recall(array(self.memory, destination)?);
        self.put_hash(key, out)
    }

    pub(super) fn host_get_troubles(&mut self, out: i32, out_len: i32) -> Result<i32> {
        self.long_work()?;
        Ok(put(slice_mut(self.memory, out, out_len)?, self.call.engine.troubles().as_bytes()))
    }

    pub(super) fn address(&self, address: i32) -> Result<IpAddr> {
        Ok(Ipv6Addr::from(*array(self.memory, address)?).to_canonical())
    }

    /// Charges extra fuel and checks the deadline. This is for host functions whose work grows with
    /// the size of the node, or involves a cryptographic key.
    pub(super) fn long_work(&mut self) -> Result<()> {
        self.burn(10_000)?;
        Ok(self.host.watch.look()?)
    }
}
