//! Ranges of IP addresses.

use core::net::IpAddr;

use rns_hooks_sdk::prelude::*;

/// An IP address, or a range in CIDR notation. No IPv6 range holds an IPv4 address.
#[derive(Debug, Clone, Copy)]
pub struct Range {
    /// Any address in it.
    pub address: IpAddr,
    /// As in CIDR.
    pub prefix: u8,
}

impl Range {
    /// Just this address.
    pub fn only(address: IpAddr) -> Self {
        Self { address, prefix: if address.is_ipv4() { 32 } else { 128 } }
    }

    /// The addresses that count as one with this: an IPv4 address alone, or an IPv6 /64.
    pub fn around(address: IpAddr) -> Self {
        match address {
            // Strangers share the /64 of link-local addresses, and those under `::/8`, which has
            // loopback and the forms of IPv4 addresses.
            IpAddr::V6(own) if own.octets()[0] != 0 && !own.is_unicast_link_local() => {
                Self { address, prefix: 64 }
            }
            _ => Self::only(address),
        }
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        self.overlaps(&Self::only(address))
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let shared = (self.bits() ^ other.bits()).leading_zeros();
        self.address.is_ipv4() == other.address.is_ipv4()
            && shared >= self.prefix.min(other.prefix).into()
    }

    /// A key for a map, the same for all its addresses. `purpose` tells one range's keys apart.
    pub fn key(&self, purpose: u8) -> [u8; 18] {
        let first = self.bits() & !u128::MAX.checked_shr(self.prefix.into()).unwrap_or(0);
        let mut key = [purpose; 18];
        key[1] = self.prefix;
        key[2..].copy_from_slice(&first.to_be_bytes());
        key
    }

    /// The address, with its first bit as the highest.
    fn bits(&self) -> u128 {
        match self.address {
            IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
            IpAddr::V6(address) => address.to_bits(),
        }
    }
}

impl Param for Range {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        let read = || {
            let (address, prefix) =
                text.split_once('/').map_or((text, None), |own| (own.0, Some(own.1)));
            let written = Self::only(address.trim_matches(['[', ']']).parse().ok()?);
            let prefix = prefix.map_or(Some(written.prefix), |prefix| prefix.parse().ok())?;
            // `::ffff:192.0.2.1` is an IPv4 address, as peers' addresses are given.
            let plain = Self::only(written.address.to_canonical());
            let free_bits = written.prefix.checked_sub(prefix)?;
            Some(Self { prefix: plain.prefix.checked_sub(free_bits)?, ..plain })
        };
        read().ok_or("an IP address, or a range such as 192.0.2.0/24 or 2001:db8::/32")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_holds_the_addresses_of_its_family_that_share_its_prefix() {
        for (range, inside, outside) in [
            ("192.0.2.7", "192.0.2.7", "192.0.2.6"),
            ("192.0.2.7/25", "192.0.2.127", "192.0.2.128"),
            ("::ffff:192.0.2.0/120", "192.0.2.9", "192.0.3.9"),
            ("[2001:db8::]/32", "2001:db8:ffff::1", "2001:db9::1"),
            ("0.0.0.0/0", "203.0.113.1", "::1"),
            ("::/0", "2001:db8::1", "203.0.113.1"),
        ] {
            let contains =
                |address: &str| Range::parse(range).unwrap().contains(address.parse().unwrap());
            assert!(contains(inside) && !contains(outside), "{range}");
        }
    }

    #[test]
    fn what_is_no_range_is_refused() {
        for text in ["", "example.org", "192.0.2", "192.0.2.0/33", "192.0.2.0/", "::/129"] {
            assert!(Range::parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn an_ipv6_network_counts_as_one_unless_strangers_share_it() {
        let key = |address: &str| Range::around(address.parse().unwrap()).key(0);
        assert_eq!(key("2001:db8::1"), key("2001:db8::ffff:0:0:2"));
        for (one, other) in [
            ("2001:db8::1", "2001:db8:0:1::1"),
            ("192.0.2.1", "192.0.2.2"),
            ("fe80::1", "fe80::2"),
            ("::1", "::2"),
            ("64:ff9b::192.0.2.1", "64:ff9b::192.0.2.2"),
        ] {
            assert_ne!(key(one), key(other), "{one}");
        }
    }
}
