//! Everything that needs wasmtime or Reticulum compiled in. The client-only build uses `absent.rs`
//! instead.

mod check;
mod logging;
mod node;
mod sample_node;
mod samples;
mod trial;

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use rnshook_client::{Client, Error, Options};
pub(crate) use rnshook_control::Relay;
use rnshook_control::{Control, GroupSecret};
use rnshook_node::{Attach, Config, STOCK};
use rnshook_runtime::text::suggestion;
use rnshook_runtime::{Module, Policy, Request, VerifyError};
use rnshook_ticket::Ticket;

pub(crate) use self::check::{check as check_hook, stock as list_stock};
pub(crate) use self::node::run as run_node;
pub(crate) use self::trial::run as test_hook;
use crate::args::{Global, TermsArgs};

pub(crate) const VERSION: &str = env!("CARGO_PKG_VERSION");
pub(crate) const HAS_RETICULUM: bool = true;

fn folder(global: &Global) -> PathBuf {
    global.config.clone().unwrap_or_else(Config::default_folder)
}

fn socket_of(global: &Global) -> PathBuf {
    Control::socket_path(&Config::state_folder(&folder(global)))
}

/// Where a node of this machine would listen for its owner.
pub(crate) fn socket(global: &Global) -> Option<PathBuf> {
    Some(socket_of(global))
}

pub(crate) fn config_file(global: &Global) -> Option<PathBuf> {
    Some(folder(global).join("config"))
}

pub(crate) async fn connect_local(global: &Global) -> Result<Client> {
    let folder = folder(global);
    let flag = global.config.as_ref().map(|folder| format!(" --config {}", folder.display()));
    let socket = socket_of(global);
    let forbidden = socket
        .try_exists()
        .is_err_and(|error| error.kind() == std::io::ErrorKind::PermissionDenied);
    Ok(Client::connect_local(socket).await.map_err(|error| match error {
        _ if forbidden => Error::NotAllowed(format!(
            "the node on {} belongs to another user; act as that user, or give `--ticket`",
            folder.display()
        )),
        Error::Unreachable(_) => Error::Unreachable(format!(
            "none is running on {}; start one with `rns-ctl node{}`, or give `--ticket`",
            folder.display(),
            flag.unwrap_or_default()
        )),
        other => other,
    })?)
}

/// Connects over Reticulum. If `may_open` is false, the config's interfaces are not opened, so a
/// shared instance must be running.
pub(crate) async fn connect_over_reticulum(
    global: &Global,
    ticket: &Ticket,
    options: &Options,
    may_open: bool,
) -> Result<Client> {
    let attach = if may_open { Attach::Any } else { Attach::SharedInstance };
    let config = Config::load(&folder(global))?;
    Ok(rnshook_node::connect_over_reticulum(ticket, options, &config, attach).await?)
}

/// Which config the local node has, in words, and the warnings about it.
pub(crate) fn check_config(global: &Global) -> Option<Result<(String, Vec<String>)>> {
    let describe = |config: Config| {
        let words = match config.is_default() {
            true => format!("{} has none, so the built-in one is used", config.folder().display()),
            false => format!("{} can be read", config.folder().join("config").display()),
        };
        (words, config.warnings().to_vec())
    };
    Some(Config::load(&folder(global)).map(describe).map_err(Into::into))
}

pub(crate) async fn serve_ssh(global: &Global, allows_owner: bool) -> Result<()> {
    Ok(rnshook_client::transport::serve_ssh(&socket_of(global), allows_owner).await?)
}

pub(crate) fn compile_worker() -> Result<()> {
    Ok(rnshook_control::compile_worker()?)
}

pub(crate) fn new_group() -> Result<String> {
    Ok(GroupSecret::generate().reveal())
}

pub(crate) fn policy() -> Result<&'static str> {
    Ok(Policy::BUILT_IN)
}

pub(crate) fn stock_module(name: &str) -> Result<&'static [u8]> {
    let nearest = || suggestion(name, STOCK.iter().map(|(name, _)| *name));
    let found = STOCK.iter().find(|(own, _)| *own == name).map(|(_, wasm)| *wasm);
    found.ok_or_else(|| {
        anyhow!("there is no stock hook `{name}`{}; see `rns-ctl hook stock`", nearest())
    })
}

/// Whether a module could drop or change packets. It is assumed to, if that cannot be told.
pub(crate) fn can_filter(module: &Module, terms: &TermsArgs) -> bool {
    let mut request = Request::default();
    request.points.clone_from(&terms.attach);
    request.role.clone_from(&terms.role);
    Policy::default().verify(module, &request).ok().is_none_or(|own| own.can_filter())
}

pub(crate) fn breaks_policy(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(VerifyError::NotAllowed { .. }))
}
