//! Sending a module only to the nodes that lack it, and to a hub's members only once.

use std::sync::Arc;

use rnshook_client::ops::{HookSpec, Source};
use rnshook_client::protocol::{Code, Operation};
use rnshook_client::{Client, Error};
use rnshook_ticket::Route;
use tokio::sync::OnceCell;

use crate::Target;
use crate::hubs::{Admin, SavedHub};

/// A module in its binary form, or only its hash. Clones share what has been sent to hubs.
#[derive(Debug, Clone)]
pub struct Upload {
    wasm: Option<Arc<[u8]>>,
    pub(crate) hash: String,
    depot: Option<Arc<Depot>>,
}

/// The hubs from which nodes are to fetch a module.
#[derive(Debug)]
struct Depot {
    admin: Arc<Admin>,
    hubs: Vec<SavedHub>,
    /// Whether all the hubs took the module, once sending it has been tried.
    is_stocked: OnceCell<bool>,
}

impl Upload {
    /// `hash` is the BLAKE3 hash of `wasm`, in hexadecimal.
    pub fn new(wasm: Vec<u8>, hash: String) -> Self {
        Self { wasm: Some(wasm.into()), hash, depot: None }
    }

    /// A module that each node holds, or fetches from a hub or a fellow member.
    pub fn by_hash(hash: &str) -> Result<Self, crate::Error> {
        match hash.len() == 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            true => Ok(Self { wasm: None, hash: hash.to_ascii_lowercase(), depot: None }),
            false => Err(crate::Error::Request(
                "after `hash:` come the 64 hexadecimal digits that `hub push` or `hook show` prints".into(),
            )),
        }
    }

    /// If several of `targets` are hub members, the module is sent to their hubs once, when the
    /// first node turns out to lack it. The nodes then fetch it from there.
    pub fn through_hubs(self, admin: &Arc<Admin>, targets: &[Target]) -> Self {
        let members = targets.iter().filter(|own| own.is_member()).filter_map(Target::node);
        let has_any = |hub: &&SavedHub| {
            let route = Route::Hub(hub.address.clone());
            members.clone().any(|node| node.routes.contains(&route))
        };
        let hubs = admin.hubs().filter(has_any).cloned().collect();
        let depot = Depot { admin: admin.clone(), hubs, is_stocked: OnceCell::new() };
        Self { depot: (members.count() > 1).then(|| Arc::new(depot)), ..self }
    }

    /// How a letter to `target` is to name the module.
    pub async fn for_letter(&self, target: &Target) -> Source {
        match &self.wasm {
            Some(wasm) if !target.is_member() || self.stock().await != Some(true) => {
                Source::Bytes(wasm[..].into())
            }
            _ => Source::Fetch(self.hash.clone()),
        }
    }

    /// Calls what `request` makes of `spec` with this module in it. The node is first asked whether
    /// it holds the module. If it must be sent, `progress` is told the bytes sent so far and in
    /// all.
    pub async fn send<O: Operation>(
        &self,
        client: &Client,
        spec: HookSpec,
        request: impl Fn(HookSpec) -> O,
        progress: impl FnMut(usize, usize),
    ) -> Result<O::Output, Error> {
        let with = |source| {
            let mut spec = spec.clone();
            spec.module = Some(source);
            request(spec)
        };
        let fetch = || with(Source::Fetch(self.hash.clone()));
        // Asking costs a round trip, which a module that fits one packet is not worth.
        if self.wasm.as_ref().is_none_or(|wasm| wasm.len() > 400) {
            let lacking = match client.call(with(Source::Hash(self.hash.clone()))).await {
                Err(Error::Failed(failure)) if failure.code == Code::UnknownModule => failure,
                answer => return answer,
            };
            if self.wasm.is_none() {
                return fetched(client, fetch, PATIENT_TRIES).await.unwrap_or(Err(lacking.into()));
            }
            if self.stock().await.is_some() {
                match fetched(client, fetch, TRIES_BEFORE_UPLOAD).await {
                    Some(Err(Error::Failed(own)))
                        if [Code::UnknownModule, Code::Busy].contains(&own.code) => {}
                    Some(answer) => return answer,
                    None => {}
                }
            }
        }
        let bytes = Source::Bytes(self.wasm.as_deref().unwrap_or_default().into());
        client.call_with_progress(with(bytes), progress).await
    }

    /// Sends the module to the hubs, once, and returns whether all took it. `None` if it is not to
    /// go through hubs, or only its hash is known.
    async fn stock(&self) -> Option<bool> {
        let (depot, wasm) = self.depot.as_ref().zip(self.wasm.as_ref())?;
        let push = || async {
            let mut have_all = true;
            for hub in &depot.hubs {
                have_all &= Box::pin(depot.admin.push(hub, wasm, false)).await.is_ok();
            }
            have_all
        };
        Some(*depot.is_stocked.get_or_init(push).await)
    }
}

/// Repeats a request to fetch, up to `tries` times, while the node makes progress. `None` if the
/// node's version is too old to fetch.
async fn fetched<O: Operation>(
    client: &Client,
    request: impl Fn() -> O,
    mut tries: u32,
) -> Option<Result<O::Output, Error>> {
    let mut earlier = None;
    loop {
        tries -= 1;
        match client.call(request()).await {
            // The message counts the bytes fetched, so a new message means progress.
            Err(Error::Failed(own))
                if tries > 0 && own.code == Code::Busy && earlier.as_ref() != Some(&own) =>
            {
                earlier = Some(own);
            }
            Err(Error::Failed(own)) if own.message.contains("unknown variant `fetch`") => {
                return None;
            }
            answer => return Some(answer),
        }
    }
}

/// The node fetches for about half a minute in each try.
const PATIENT_TRIES: u32 = 40;
const TRIES_BEFORE_UPLOAD: u32 = 2;
