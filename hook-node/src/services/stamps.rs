//! The search for a proof of work.

use rns_core::stamp::leading_zeros;
use rns_crypto::sha256::Sha256;
use rns_crypto::{OsRng, Rng};

/// A stamp that is worth `cost` bits. It runs on a thread of its own, which gives up when nobody
/// waits for it any more.
pub(super) async fn find_stamp(
    workblock: impl FnOnce() -> Vec<u8> + Send + 'static,
    cost: u8,
) -> Option<[u8; 32]> {
    let (found, stamp) = tokio::sync::oneshot::channel();
    let search = move || {
        let mut begun = Sha256::new();
        let mut candidate = [0; 32];
        begun.update(&workblock());
        OsRng.fill_bytes(&mut candidate);
        for count in (0_u64..).take_while(|_| !found.is_closed()) {
            candidate[..8].copy_from_slice(&count.to_le_bytes());
            let mut hash = begun.clone();
            hash.update(&candidate);
            if leading_zeros(&hash.digest()) >= cost.into() {
                break;
            }
        }
        let _ = found.send(candidate);
    };
    std::thread::Builder::new().name("rnshook-stamp".into()).spawn(search).ok()?;
    stamp.await.ok()
}
