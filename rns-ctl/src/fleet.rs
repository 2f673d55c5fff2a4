//! `fleet`.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use rnshook_fleet::{Declared, Outcome, Part, Rollout, Wave, select};
use serde_json::{Value, json};

use crate::args::{ApplyArgs, Global};
use crate::failure::usage;
use crate::files;
use crate::output::{self, Report};
use crate::target::warn_of_cut;

pub(crate) fn list(global: &Global) -> Result<Report> {
    let mut items = Vec::<Value>::new();
    let mut rows = Vec::new();
    for target in global.fleet().targets()? {
        let (Some(ticket), Some(node)) = (target.ticket(), target.node()) else { continue };
        let terms = ticket.terms_to_narrow();
        let scopes: Vec<_> = terms.scopes.iter().map(|scope| scope.name()).collect();
        items.push(json!({
            "name": target.name(),
            "id": node.id.to_string(),
            "scopes": scopes,
            "expires": terms.expires.as_secs(),
        }));
        rows.push([
            target.name().into(),
            node.id.fmt_short().to_string(),
            scopes.join(","),
            terms.expires.to_string(),
        ]);
    }
    Ok(Report::new(items, output::table(["NAME", "ID", "SCOPES", "EXPIRES"], rows)))
}

pub(crate) async fn apply(global: &Global, arguments: &ApplyArgs) -> Result<Report> {
    // A ticket that happens to be in the environment does not make its node one of the fleet.
    global.consult_hubs(&[]).await?;
    let all = match global.ticket {
        Some(_) => global.candidates(true)?,
        None => global.named()?,
    };
    if all.is_empty() {
        return Err(usage(
            "no node is saved; add one with `rns-ctl fleet add NAME TICKET`, or `hub invite NAME`",
        ));
    }
    let targets = select(all.clone(), &global.node)?;
    let read_module = |path: &Path| {
        let module = files::module(&path.to_string_lossy());
        let upload = module.and_then(|module| global.upload(&module, &targets));
        upload.map_err(|error| format!("{error:#}"))
    };
    let declared = Declared::read(&arguments.file, &all, read_module)?;
    let mut rollout = Rollout::survey(declared, targets, Arc::new(global.clone())).await;

    let waiting: Vec<_> =
        rollout.parts().iter().filter(|part| part.outcome() == Outcome::WouldChange).collect();
    for part in waiting.iter().filter(|part| part.is_over_reticulum()) {
        warn_of_cut(format_args!("a change on {}", part.node()));
    }
    if !arguments.dry_run && !waiting.is_empty() {
        output::note(waiting.into_iter().map(describe).collect::<String>());
        let watch = humantime::format_duration(arguments.watch);
        let say = |wave, names: &[&str]| {
            let title = if wave == Wave::Canary { "the canary" } else { "the rest" };
            let names = names.join(", ");
            output::note(format!("Changing {title} ({names}), and watching for {watch}"));
        };
        rollout.apply(arguments.canary.as_deref(), arguments.watch, say).await?;
    }

    let item = |part: &Part| {
        json!({
            "node": part.node(),
            "result": part.outcome().to_string(),
            "changes": part.changes(),
            "error": part.error(),
        })
    };
    let parts = rollout.parts();
    let text: String = parts.iter().map(describe).collect();
    let report = Report::new(parts.iter().map(item).collect::<Value>(), text)
        .failing_if(parts.iter().any(|part| part.error().is_some()));
    rollout.close().await;
    Ok(report)
}

fn describe(part: &Part) -> String {
    let node = part.node();
    let outcome = part.outcome();
    match part.error() {
        Some(error) => format!("{node}: {outcome}: {error}\n"),
        None if outcome == Outcome::WouldChange => {
            let lines = part.changes().into_iter().map(|line| format!("  {}\n", line.trim_end()));
            format!("{node}:\n{}", lines.collect::<String>())
        }
        None => format!("{node}: {outcome}\n"),
    }
}
