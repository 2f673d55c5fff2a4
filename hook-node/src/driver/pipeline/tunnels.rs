//! Tunnels: a peer that connects again under the same signed name gets its paths back.

use std::collections::BTreeMap;

use rns_core::transport::tunnel::{build_tunnel_synthesize_data, validate_tunnel_synthesize_data};
use rns_crypto::OsRng;
use rns_crypto::sha256::sha256;
use rns_net::InterfaceId;

use super::paths::Path;
use super::{Address, Loss, Page, Pipeline};
use crate::interfaces::Profile;
use crate::time::{HOUR, Time};

/// `rnstransport.tunnel.synthesize`
pub(super) const TUNNEL_REQUESTS: Address = 0x91bf0910267b59b0e864e0d4c91602ca_u128.to_be_bytes();
/// For how long a tunnel remembers a path.
pub(super) const LIFETIME: f64 = 8.0 * HOUR;

/// The paths that were learnt through each tunnel. A tunnel without paths takes no memory.
#[derive(Default)]
pub(super) struct Tunnels {
    pub(super) paths: BTreeMap<Key, Path>,
    /// The key after which the search for expired paths resumes.
    expired_up_to: Option<Key>,
}

/// A tunnel, and a destination.
pub(super) type Key = ([u8; 32], Address);

impl Tunnels {
    pub(super) fn remember(&mut self, tunnel: [u8; 32], path: &Path, most: usize) {
        let key = (tunnel, path.announce.destination);
        if self.paths.len() < most || self.paths.contains_key(&key) {
            self.paths.insert(key, path.clone());
        }
    }

    /// Drops the expired paths in the next page of the table.
    pub(super) fn expire(&mut self, now: Time) {
        let expired = Page::of(&self.paths, self.expired_up_to, |key, path| {
            (now - path.learnt > LIFETIME).then_some(*key)
        });
        self.expired_up_to = expired.next;
        expired.items.iter().for_each(|key| _ = self.paths.remove(key));
    }

    fn paths_of(&self, tunnel: [u8; 32], now: Time) -> impl Iterator<Item = &Path> {
        let all = self.paths.range((tunnel, [0; 16])..=(tunnel, [0xff; 16]));
        all.map(|(_, path)| path).filter(move |path| now - path.learnt <= LIFETIME)
    }
}

impl Pipeline {
    pub(super) fn ask_for_tunnel(&mut self, on: InterfaceId, profile: &Profile) {
        // Uses Python's name for the interface, so that the far end recognises the tunnel when this
        // node replaces an `rnsd`.
        let name = sha256(profile.python.full.as_bytes());
        if let Ok((request, _)) = build_tunnel_synthesize_data(&self.identity, &name, &mut OsRng) {
            self.send_tunnel_request(on, &TUNNEL_REQUESTS, &request);
        }
    }

    pub(super) fn check_tunnel_request(&mut self, from: InterfaceId, request: &[u8]) {
        let Ok(tunnel) = validate_tunnel_synthesize_data(request).map(|valid| valid.tunnel_id)
        else {
            return self.lose(from, Loss::Malformed, request.len());
        };
        let Some(interface) = self.tables.interfaces.get_mut(&from) else { return };
        if interface.tunnel.replace(tunnel) == Some(tunnel) && interface.profile.parent.is_some() {
            return;
        }
        tracing::debug!("Tunnel established: {:02x?} on interface {}", &tunnel[..4], from.0);
        let now = self.now();
        let is_best = |path: &&Path| match self.tables.paths.get(&path.announce.destination) {
            Some(old) => (path.hops <= old.hops || now > old.expires) && path.made() >= old.made(),
            None => now < path.expires,
        };
        let is_allowed =
            |path: &&Path| !self.tables.blackholes.contains_key_of(&path.announce.public_key());
        let remembered = self.tunnels.paths_of(tunnel, now);
        let restored: Vec<_> = remembered.filter(is_best).filter(is_allowed).cloned().collect();
        for path in restored {
            self.set_path(Path { interface: from, used: now, ..path });
        }
    }
}
