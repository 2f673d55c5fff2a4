//! What the node asks of other destinations: a proof of a probe, or the answer to a request.

use std::collections::HashMap;

use rns_core::announce::AnnounceData;
use rns_core::constants::ENCRYPTED_MDU;
use rns_crypto::identity::Identity;
use rns_crypto::{OsRng, Rng};
use rnshook_runtime::packet;
use tokio::sync::oneshot;

use super::{Address, Pipeline};
use crate::time::Time;

/// The probes and requests under way. Each is dropped once nobody waits for its result.
#[derive(Default)]
pub(super) struct Errands {
    /// By the start of the packet's hash, to which its proof is addressed.
    probes: HashMap<Address, Probe>,
    /// By the id of the link that each uses.
    fetches: HashMap<Address, Fetch>,
}

struct Probe {
    hash: [u8; 32],
    prover: Identity,
    sent: Time,
    round_trip: oneshot::Sender<f64>,
}

struct Fetch {
    path: &'static str,
    longest: usize,
    response: oneshot::Sender<Vec<u8>>,
}

impl Errands {
    pub(super) fn awaits_proof(&self, address: &Address) -> bool {
        self.probes.contains_key(address)
    }

    pub(super) fn is_fetching(&self, link: &Address) -> bool {
        self.fetches.contains_key(link)
    }

    pub(super) fn forget_fetch(&mut self, link: &Address) {
        self.fetches.remove(link);
    }
}

impl Pipeline {
    pub(crate) const LONGEST_PROBE: usize = ENCRYPTED_MDU;

    /// Sends random bytes. The receiver gets the seconds that their proof took to come. `None` if
    /// there is no path.
    pub(crate) fn probe(&mut self, to: &Address, size: usize) -> Option<oneshot::Receiver<f64>> {
        let mut payload = vec![0; size];
        OsRng.fill_bytes(&mut payload);
        self.send_encrypted(to, &payload)
    }

    /// As [`Self::probe`], with these bytes.
    pub(crate) fn send_encrypted(
        &mut self,
        to: &Address,
        payload: &[u8],
    ) -> Option<oneshot::Receiver<f64>> {
        let announce = &self.tables.paths.get(to)?.announce;
        let contents = AnnounceData::unpack(announce.payload(), announce.has_ratchet()).ok()?;
        let prover = Identity::from_public_key(&contents.public_key).ok()?;
        let payload = prover.encrypt_with_ratchet(payload, contents.ratchet.as_ref(), &mut OsRng);
        let packet = [&[0, 0][..], to, &[0], &payload.ok()?].concat();

        let hash = packet::identify(&packet)?.1;
        let (round_trip, proven) = oneshot::channel();
        let probe = Probe { hash, prover, sent: self.now(), round_trip };
        self.errands.probes.insert(*hash.first_chunk()?, probe);
        self.originate(packet, None);
        self.settle();
        Some(proven)
    }

    /// Completes a probe if the proof is valid. A proof is a signature, which the packet's hash may
    /// precede.
    pub(super) fn hear_proof(&mut self, address: &Address, proof: &[u8]) {
        let is_proven = |probe: &Probe| {
            proof.last_chunk().is_some_and(|signature| probe.prover.verify(signature, &probe.hash))
        };
        if self.errands.probes.get(address).is_some_and(is_proven)
            && let Some(probe) = self.errands.probes.remove(address)
        {
            let _ = probe.round_trip.send(self.now() - probe.sent);
        }
    }

    /// Opens a link, and asks for `path` on it. The receiver hears the response, in MessagePack,
    /// if that has at most `longest` bytes. `None` if there is no path.
    pub(crate) fn fetch(
        &mut self,
        from: Address,
        path: &'static str,
        longest: usize,
    ) -> Option<oneshot::Receiver<Vec<u8>>> {
        let link = self.open_link(from)?;
        let (response, fetched) = oneshot::channel();
        self.errands.fetches.insert(link, Fetch { path, longest, response });
        Some(fetched)
    }

    /// Sends a fetch's request on a link that has come up. Returns `false` if the link is for no
    /// fetch.
    pub(super) fn start_fetch(&mut self, link: &Address) -> bool {
        let Some(Fetch { path, longest, .. }) = self.errands.fetches.get(link) else {
            return false;
        };
        let links = &mut self.tables.own_links;
        let actions = links.send_request_with_max_response_size(
            link,
            path,
            &[NIL],
            Some(*longest),
            &mut OsRng,
        );
        self.follow_links(actions);
        true
    }

    pub(super) fn end_fetch(&mut self, link: &Address, response: Option<Vec<u8>>) {
        if let Some(fetch) = self.errands.fetches.remove(link) {
            response.map(|response| fetch.response.send(response));
            let actions = self.tables.own_links.teardown_link(link);
            self.follow_links(actions);
        }
    }

    pub(super) fn end_abandoned_errands(&mut self) {
        self.errands.probes.retain(|_, probe| !probe.round_trip.is_closed());
        let abandoned = self.errands.fetches.iter().filter(|(_, own)| own.response.is_closed());
        for link in abandoned.map(|(link, _)| *link).collect::<Vec<_>>() {
            self.end_fetch(&link, None);
        }
    }
}

/// MessagePack's `None`.
const NIL: u8 = 0xc0;
