//! Our contenders and the floor: `bench JOB ARGUMENTS…`.

mod calls;
mod control;
mod floor;

use anyhow::Context;
use rnshook_runtime::Point;

fn main() -> anyhow::Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["calls", module, point, copies, ref params @ ..] => {
            let point = Point::from_name(point).context("no such point")?;
            calls::run(module, point, copies.parse()?, params)
        }
        ["floor", module] => floor::run(module).map_err(|error| anyhow::anyhow!("{error:?}")),
        ["trigger", ticket] => control::trigger(ticket, None),
        ["trigger", ticket, folder] => control::trigger(ticket, Some(folder)),
        ["poll", ref tickets @ ..] => control::poll(tickets),
        ["swap", module, hooks] => control::swap(module, hooks.parse()?),
        _ => anyhow::bail!("this is run by tests/benchmarks/run"),
    }
}
