//! Asks a hub for a tunnel on each connection, as Python does and `rns-net` does not. The hub then
//! restores the paths through this node when it connects again.

use rns_core::transport::tunnel::build_tunnel_synthesize_data;
use rns_crypto::OsRng;
use rns_crypto::sha256::sha256;
use rnshook_control::Driver;
use rnshook_runtime::Action;

use super::{Seam, lock};

/// `rnstransport.tunnel.synthesize`
pub(super) const TUNNEL_REQUESTS: [u8; 16] = 0x91bf0910267b59b0e864e0d4c91602ca_u128.to_be_bytes();

impl Seam {
    pub(super) fn ask_for_tunnel(&self, interface: u64, name: &str) {
        let is_client = lock(&self.interfaces)
            .config
            .interfaces
            .iter()
            .any(|own| own.name == name && own.is_client());
        let file = is_client.then(|| self.folder().join("storage/transport_identity"));
        if let Some(Ok(identity)) = file.map(|file| rns_net::storage::load_identity(&file))
            && let Ok((data, _)) =
                build_tunnel_synthesize_data(&identity, &sha256(name.as_bytes()), &mut OsRng)
        {
            let action = Action::TunnelSynthesize { interface, data, destination: TUNNEL_REQUESTS };
            // It fails only if the interface has gone again.
            self.submit(Box::new(move |runtime, engine| drop(runtime.inject(action, engine))));
        }
    }
}
