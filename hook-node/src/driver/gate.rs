//! Which peers a listener accepts: its limit on connections, and the addresses that it has barred.

use std::net::IpAddr;

use hashlink::LruCache;

use crate::config::{Flapping, Kind};
use crate::time::Time;

pub(super) struct Gate {
    peers: u64,
    most_peers: Option<u64>,
    flapping: Option<Flapping>,
    /// How often each address has left too soon, and when it last did.
    flaps: LruCache<IpAddr, (i64, Time)>,
    /// The barred addresses, each with the time at which its bar ends.
    barred: LruCache<IpAddr, Time>,
}

impl Gate {
    pub(super) fn new(kind: &Kind) -> Self {
        let listener = if let Kind::Listener(listener) = kind { Some(listener) } else { None };
        Self {
            peers: 0,
            most_peers: listener.and_then(|listener| listener.most_peers),
            flapping: listener.and_then(|listener| listener.flapping),
            flaps: LruCache::new(REMEMBERED),
            barred: LruCache::new(REMEMBERED),
        }
    }

    pub(super) fn admits(&self, address: Option<IpAddr>, now: Time) -> bool {
        let until = address.and_then(|address| self.barred.peek(&address.to_canonical()));
        until.is_none_or(|until| *until < now)
            && self.most_peers.is_none_or(|most| self.peers < most)
    }

    pub(super) fn enter(&mut self) {
        self.peers += 1;
    }

    pub(super) fn leave(&mut self) {
        self.peers = self.peers.saturating_sub(1);
    }

    pub(super) fn bar(&mut self, address: IpAddr, until: Time) {
        self.barred.insert(address.to_canonical(), until);
    }

    pub(super) fn barred(&self, now: Time) -> Vec<IpAddr> {
        self.barred
            .iter()
            .filter(|(_, until)| now <= **until)
            .map(|(address, _)| *address)
            .collect()
    }

    /// Records that a peer has left after `seconds`. If that newly bars its address, returns the
    /// length of the bar in seconds.
    pub(super) fn judge_stay(&mut self, address: IpAddr, seconds: f64, now: Time) -> Option<f64> {
        let Flapping { grace, barred_for, .. } =
            self.flapping.filter(|own| seconds < own.shortest)?;
        let earlier = self.flaps.peek(&address).filter(|(_, last)| now - *last <= barred_for);
        let flaps = earlier.map_or(0, |(flaps, _)| *flaps) + 1;
        self.flaps.insert(address, (flaps, now));
        if flaps > grace {
            self.bar(address, now + barred_for);
        }
        (flaps - 1 == grace.max(0)).then_some(barred_for)
    }
}

const REMEMBERED: usize = 16_384;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::HOUR;

    #[test]
    fn an_address_that_flaps_is_barred_for_twelve_hours_and_then_starts_afresh() {
        let text = "[interfaces]\n[[A]]\ntype = BackboneInterface\nlisten_ip = ::1\nport = 1";
        let config = crate::Config::parse(text.as_bytes(), "/".as_ref()).unwrap();
        let mut gate = Gate::new(config.interfaces[0].kind.as_ref().unwrap());
        let address = IpAddr::from([192, 0, 2, 1]);
        let start = Time::default();
        assert_eq!(gate.judge_stay(address, 21.0, start), None, "a long stay is no flap");
        let verdicts: Vec<_> = (0..6).map(|_| gate.judge_stay(address, 19.0, start)).collect();
        assert_eq!(verdicts, [None, None, None, None, None, Some(12.0 * HOUR)]);
        assert!(!gate.admits(Some(address), start + 11.9 * HOUR));
        assert!(gate.admits(Some([192, 0, 2, 2].into()), start));
        assert!(gate.admits(Some(address), start + 12.1 * HOUR));
        assert_eq!(gate.judge_stay(address, 1.0, start + 12.1 * HOUR), None);
    }
}
