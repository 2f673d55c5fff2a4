//! Sending a module only to the nodes that lack it.

use rnshook_client::ops::{HookSpec, Source};
use rnshook_client::protocol::{Code, Operation};
use rnshook_client::{Client, Error};

/// A module in its binary form.
#[derive(Debug, Clone)]
pub struct Upload {
    wasm: Vec<u8>,
    pub(crate) hash: String,
}

impl Upload {
    /// `hash` is the BLAKE3 hash of `wasm`, in hexadecimal.
    pub fn new(wasm: Vec<u8>, hash: String) -> Self {
        Self { wasm, hash }
    }

    /// Calls what `request` makes of `spec` with this module in it. The node is first asked whether
    /// it holds the module. If not, `progress` is told the bytes sent so far and in all.
    pub async fn send<O: Operation>(
        &self,
        client: &Client,
        mut spec: HookSpec,
        request: impl Fn(HookSpec) -> O,
        progress: impl FnMut(usize, usize),
    ) -> Result<O::Output, Error> {
        // Asking costs a round trip, which a module that fits one packet is not worth.
        if self.wasm.len() > 400 {
            spec.module = Some(Source::Hash(self.hash.clone()));
            match client.call(request(spec.clone())).await {
                Err(Error::Failed(failure)) if failure.code == Code::UnknownModule => {}
                answer => return answer,
            }
        }
        spec.module = Some(Source::Bytes(self.wasm.as_slice().into()));
        client.call_with_progress(request(spec), progress).await
    }
}
