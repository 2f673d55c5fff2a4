//! Bans: the addresses that every listener refuses.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use rnshook_client::ops::BanInfo;

/// The addresses that a ban covers.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Range {
    /// The first address, in its IPv6 form, and the length of the prefix in bits.
    Ip(u128, u8),
    /// One I2P address, Weave endpoint or peer over iroh.
    Named(String),
}

impl Range {
    pub(crate) fn around(address: IpAddr, bits: u8) -> Self {
        let address = match address {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        };
        let mask = u128::MAX.checked_shl(128 - u32::from(bits.min(128))).unwrap_or(0);
        Self::Ip(address.to_bits() & mask, bits.min(128))
    }

    pub(crate) fn contains(&self, address: IpAddr) -> bool {
        matches!(self, Self::Ip(_, bits) if Self::holding(address, *bits).as_ref() == Some(self))
    }

    /// The range with this prefix length that contains the address. `None` for an IPv4 address and
    /// a prefix under 96 bits, so that IPv6 ranges never cover IPv4 addresses.
    fn holding(address: IpAddr, bits: u8) -> Option<Self> {
        (bits >= 96 || address.to_canonical().is_ipv6()).then(|| Self::around(address, bits))
    }
}

impl FromStr for Range {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().to_ascii_lowercase();
        let is_hash =
            |hash: &str| hash.len() == 52 && hash.bytes().all(|own| own.is_ascii_alphanumeric());
        let is_endpoint =
            |id: &str| id.len() == 16 && id.bytes().all(|own| own.is_ascii_hexdigit());
        if text.strip_suffix(".b32.i2p").is_some_and(is_hash)
            || text.strip_suffix(".weave").or(text.strip_suffix(".iroh")).is_some_and(is_endpoint)
        {
            return Ok(Self::Named(text));
        }
        let (address, bits) =
            text.split_once('/').map_or((&*text, None), |own| (own.0, Some(own.1)));
        let address: IpAddr = address.trim_matches(['[', ']']).parse().or(Err(NO_RANGE))?;
        let most = if address.is_ipv4() { 32 } else { 128 };
        let bits =
            bits.map_or(Some(most), |bits| bits.parse::<u8>().ok().filter(|own| *own <= most));
        Ok(Self::around(address, bits.ok_or(NO_RANGE)? + (128 - most)))
    }
}

impl fmt::Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(address) => f.write_str(address),
            &Self::Ip(address, bits) => match Ipv6Addr::from_bits(address).to_canonical() {
                address if bits == 128 => write!(f, "{address}"),
                IpAddr::V4(address) => write!(f, "{address}/{}", bits.saturating_sub(96)),
                IpAddr::V6(address) => write!(f, "{address}/{bits}"),
            },
        }
    }
}

#[derive(Default)]
pub(crate) struct Bans {
    /// Each ban, with the number of times that it has refused an address.
    table: BTreeMap<Range, (BanInfo, Cell<u64>)>,
    /// The prefix lengths in use. Checking an address takes one look-up for each length.
    lengths: BTreeSet<u8>,
    /// The current time, in seconds since 1970, which decides whether a ban has ended.
    now: u64,
}

impl Bans {
    /// A hook's ban never replaces or displaces an operator's, and never shortens another.
    pub(crate) fn add(&mut self, range: Range, mut ban: BanInfo) -> Result<(), &'static str> {
        let end = |ban: &BanInfo| ban.until.unwrap_or(u64::MAX);
        if self.in_force(&range).is_none() {
            self.table.remove(&range);
        }
        match self.table.get(&range) {
            Some((old, _))
                if ban.hook.is_some() && (old.hook.is_none() || end(old) > end(&ban)) =>
            {
                return Ok(());
            }
            None if self.table.len() >= MOST => {
                let may_go = |own: &BanInfo| own.hook.is_some() || end(own) <= self.now;
                let spare = self.table.iter().filter(|(_, (own, _))| may_go(own));
                let soonest = spare.min_by_key(|(_, (own, _))| end(own)).ok_or(FULL)?.0.clone();
                self.table.remove(&soonest);
            }
            _ => {}
        }
        if let Range::Ip(_, bits) = range {
            self.lengths.insert(bits);
        }
        ban.range = range.to_string();
        self.table.insert(range, (ban, Cell::new(0)));
        Ok(())
    }

    pub(crate) fn remove(&mut self, range: &Range) -> bool {
        self.in_force(range).is_some() && self.table.remove(range).is_some()
    }

    pub(crate) fn set_time(&mut self, unix: f64) {
        self.now = unix as u64;
    }

    pub(crate) fn forget_ended(&mut self) {
        self.table.retain(|_, (ban, _)| ban.until.is_none_or(|until| self.now < until));
        if self.table.is_empty() {
            self.lengths.clear();
        }
    }

    pub(crate) fn covers(&self, address: IpAddr) -> bool {
        self.count_of(address).is_some()
    }

    /// As [`Self::covers`], but also adds one to the ban's count of refusals.
    pub(crate) fn refuses(&self, address: IpAddr) -> bool {
        self.count_of(address).map(|count| count.update(|count| count + 1)).is_some()
    }

    pub(crate) fn refuses_named(&self, address: &str) -> bool {
        self.in_force(&Range::Named(address.into()))
            .map(|own| own.update(|count| count + 1))
            .is_some()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&BanInfo, u64)> {
        let in_force =
            self.table.values().filter(|(ban, _)| ban.until.is_none_or(|own| self.now < own));
        in_force.map(|(ban, refused)| (ban, refused.get()))
    }

    pub(crate) fn list(&self) -> Vec<BanInfo> {
        let counted = |(ban, refused): (&BanInfo, u64)| {
            let mut ban = ban.clone();
            ban.refused = refused;
            ban
        };
        self.iter().map(counted).collect()
    }

    fn count_of(&self, address: IpAddr) -> Option<&Cell<u64>> {
        self.lengths.iter().find_map(|bits| self.in_force(&Range::holding(address, *bits)?))
    }

    fn in_force(&self, range: &Range) -> Option<&Cell<u64>> {
        let (ban, refused) = self.table.get(range)?;
        ban.until.is_none_or(|until| self.now < until).then_some(refused)
    }
}

const MOST: usize = 10_000;
const FULL: &str = "operators have made 10,000 bans; lift some first";
const NO_RANGE: &str =
    "an IP address, a range such as 192.0.2.0/24, or an I2P, Weave or iroh address";

#[cfg(test)]
mod tests {
    use super::*;

    fn ban(until: u64, hook: Option<&str>) -> BanInfo {
        let mut ban = BanInfo::default();
        ban.until = Some(until);
        ban.hook = hook.map(Into::into);
        ban
    }

    #[test]
    fn a_range_is_written_as_it_is_read() {
        for text in
            ["192.0.2.7", "192.0.2.0/24", "0.0.0.0/0", "2001:db8::1", "2001:db8::/48", "::/0"]
        {
            assert_eq!(text.parse::<Range>().unwrap().to_string(), text);
        }
        assert_eq!("192.0.2.7/24".parse::<Range>(), "::ffff:192.0.2.0/120".parse());
        assert!(
            ["", "192.0.2.0/33", "::/129", "a.b32.i2p"]
                .iter()
                .all(|own| own.parse::<Range>().is_err())
        );
    }

    #[test]
    fn hooks_fill_the_list_only_at_the_cost_of_their_own_bans() {
        let mut bans = Bans::default();
        let address = |number: u32| IpAddr::V4(number.into());
        bans.add(Range::around(address(0), 128), ban(5, None)).unwrap();
        for number in 0..=MOST as u32 {
            let hooks = ban(10 + u64::from(number), Some("guard"));
            bans.add(Range::around(address(number), 128), hooks).unwrap();
        }
        assert_eq!((bans.list().len(), bans.list()[0].until), (MOST, Some(5)));
        assert_eq!([0, 1, 2].map(|number| bans.covers(address(number))), [true, false, true]);
        bans.set_time(5.0);
        assert!(!bans.covers(address(0)));
    }
}
