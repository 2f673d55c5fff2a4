//! The list of the hooks that are built in.

use rnshook_client::ops::{ParamInfo, StockInfo, StockList};
use rnshook_runtime::{Module, ParamSpec, Policy, Request};

use crate::Call;
use crate::failure::{Result, failed};
use crate::state::lock;

pub(super) fn list(call: &mut Call, _: StockList) -> Result<Vec<StockInfo>> {
    let policy = lock(&call.node.registry).policy.clone();
    call.node.stock.iter().map(|(name, wasm)| describe(name, wasm, &policy)).collect()
}

fn describe(name: &str, wasm: &[u8], policy: &Policy) -> Result<StockInfo> {
    let module = Module::parse(wasm).map_err(failed)?;
    let terms = policy.verify(&module, &Request::default()).ok();
    let points = terms.iter().flat_map(|terms| terms.points());
    let param = |spec: &ParamSpec| {
        make!(ParamInfo {
            name: spec.name.to_string(),
            default: spec.default.clone(),
            help: spec.help.clone(),
        })
    };
    Ok(make!(StockInfo {
        name: name.into(),
        about: module.manifest().about.clone(),
        role: terms.as_ref().map(|terms| terms.role().to_string()),
        points: points.map(ToString::to_string).collect(),
        params: module.manifest().params.iter().map(param).collect(),
    }))
}
