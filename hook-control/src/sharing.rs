//! Serving modules to other nodes. Only one that knows a module's hash can ask for it, or read it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rnshook_client::hub::ops::{ModuleGet, ModulePiece};
use rnshook_client::hub::{Incoming, ModuleKey, Replies};
use rnshook_client::protocol::{Code, Failure, Operation, read_len};
use rnshook_client::transport::{Channel, Quic};
use tokio::time::timeout;

use crate::failure::{Result, invalid};
use crate::node_state::NodeState;
use crate::registry::StoredHook;
use crate::state::lock;

impl NodeState {
    /// The hash of each module that the node holds, by its id.
    pub(crate) fn held_modules(&self) -> BTreeMap<String, String> {
        let registry = lock(&self.registry);
        let hashes =
            registry.records.values().flat_map(StoredHook::versions).map(|own| &own.module);
        hashes.filter_map(|hash| Some((ModuleKey::from_hash(hash)?.id(), hash.clone()))).collect()
    }

    fn sealed_module(&self, id: &str) -> Option<Vec<u8>> {
        let hash = self.held_modules().remove(id)?;
        ModuleKey::from_hash(&hash)?.seal(self.modules.read(hash.parse().ok()?).ok()?.wasm())
    }
}

/// Serves modules in the background to a node that has proved its membership. `None` if too many
/// are being served already.
pub(crate) fn share_with(node: Arc<NodeState>, channel: Quic) -> Option<()> {
    let place = node.sharing.clone().try_acquire_owned().ok()?;
    node.clone().spawn(async move {
        let _place = place;
        let _ = timeout(LONGEST_STAY, serve(node, &channel)).await;
    });
    Some(())
}

async fn serve(node: Arc<NodeState>, channel: &Quic) {
    // A connection is for one module, which is encrypted once.
    let mut module = None;
    while let Some((request, replies)) = next_call(channel).await {
        replies.finish(piece(&node, &request, &mut module).await).await;
    }
}

async fn piece(
    node: &Arc<NodeState>,
    request: &Incoming,
    module: &mut Option<(String, Option<Vec<u8>>)>,
) -> Result<ModulePiece> {
    if request.path != ModuleGet::PATH {
        return Err(invalid("a fellow member may ask only for modules"));
    }
    let input: ModuleGet = request.decode()?;
    if module.is_none() {
        let node = node.clone();
        let id = input.id.clone();
        let sealed = tokio::task::spawn_blocking(move || node.sealed_module(&id)).await;
        *module = Some((input.id.clone(), sealed.ok().flatten()));
    }
    let sealed = module.as_ref().filter(|own| own.0 == input.id).and_then(|own| own.1.as_ref());
    let sealed =
        sealed.ok_or_else(|| Failure::new(Code::UnknownModule, "there is no such module"))?;
    let rest = usize::try_from(input.offset).ok().and_then(|offset| sealed.get(offset..));
    let bytes = rest.and_then(|rest| rest.chunks(ModuleKey::PIECE).next()).unwrap_or_default();
    Ok(make!(ModulePiece { size: sealed.len() as u64, bytes: bytes.into() }))
}

pub(crate) async fn next_call(channel: &Quic) -> Option<(Incoming, Replies)> {
    let mut stream = channel.stream().await.ok()?;
    let len = read_len(&mut stream.0, LONGEST_REQUEST, TIME_TO_GREET).await.ok()?;
    Incoming::read(stream, len).await.ok()
}

pub(crate) const TIME_TO_GREET: Duration = Duration::from_secs(5);
/// Longer than another node spends on one attempt to fetch.
const LONGEST_STAY: Duration = Duration::from_secs(60);
const LONGEST_REQUEST: usize = 2 << 10;
