//! What the client-only build has in place of `mod.rs`: stand-ins that report the feature as
//! missing.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use rnshook_client::{Client, Options};
use rnshook_runtime::Module;
use rnshook_ticket::Ticket;

use crate::args::{CheckArgs, Global, NodeArgs, TermsArgs, TestArgs};
use crate::failure::usage;
use crate::output::Report;

pub(crate) type Relay = String;

pub(crate) const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), " (client only)");
pub(crate) const HAS_RETICULUM: bool = false;

fn lacks<T>(what: &str, advice: &str) -> Result<T> {
    Err(usage(format!("this is the client-only build of rns-ctl, which cannot {what}; {advice}")))
}

pub(crate) async fn run_node(_: &Global, _: &NodeArgs) -> Result<ExitCode> {
    lacks("run a node", FULL_BUILD)
}

pub(crate) async fn connect_local(_: &Global) -> Result<Client> {
    lacks("reach a node on this machine as its owner", "give `--ticket`, `--node` or `--ssh`")
}

pub(crate) async fn connect_over_reticulum(
    _: &Global,
    _: &Ticket,
    _: &Options,
    _: bool,
) -> Result<Client> {
    lacks("reach a node over Reticulum", FULL_BUILD)
}

pub(crate) async fn serve_ssh(_: &Global, _: bool) -> Result<()> {
    lacks("be the far end of `--ssh`", FULL_BUILD)
}

pub(crate) fn compile_worker() -> Result<()> {
    lacks("compile a module", FULL_BUILD)
}

pub(crate) fn check_hook(_: &Global, _: &CheckArgs) -> Result<Report> {
    lacks("check a hook", TRY_ON_NODE)
}

pub(crate) fn test_hook(_: &Global, _: &TestArgs) -> Result<Report> {
    lacks("run a hook", TRY_ON_NODE)
}

pub(crate) fn list_stock(_: Option<&str>) -> Result<Report> {
    lacks("list the stock hooks", "`rns-ctl call /hook/stock` asks a node for its own")
}

pub(crate) fn stock_module(_: &str) -> Result<&'static [u8]> {
    lacks("read a stock hook", "`hook load stock:NAME` works, as the node has its own")
}

pub(crate) fn new_group() -> Result<String> {
    lacks("make a group's secret", "run this on a node")
}

pub(crate) fn policy() -> Result<&'static str> {
    lacks("print the built-in policy", "run this on a node")
}

pub(crate) fn socket(_: &Global) -> Option<PathBuf> {
    None
}

pub(crate) fn config_file(_: &Global) -> Option<PathBuf> {
    None
}

pub(crate) fn check_config(_: &Global) -> Option<Result<(String, Vec<String>)>> {
    None
}

pub(crate) fn can_filter(_: &Module, _: &TermsArgs) -> bool {
    true
}

pub(crate) fn breaks_policy(_: &anyhow::Error) -> bool {
    false
}

const FULL_BUILD: &str = "install the full build, on Linux";
const TRY_ON_NODE: &str = "`hook load --shadow` tries it on a node, with no effect on its traffic";
