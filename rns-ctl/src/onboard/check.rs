//! `hook check` and `hook stock`.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use rnshook_node::{Config, STOCK};
use rnshook_runtime::{Compiler, Hook, Module, Params, Policy, Request, Verified};
use serde_json::{Value, json};

use crate::args::{CheckArgs, Global};
use crate::files;
use crate::output::{self, Report};

pub(crate) fn check(global: &Global, arguments: &CheckArgs) -> Result<Report> {
    let (module, hook) = start(global, arguments)?;
    let terms = hook.terms();
    let mut json = describe(&module, hook.terms());
    json["limits"] = json!(terms.limits().iter().collect::<BTreeMap<_, _>>());
    let points = terms.points().iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    Ok(Report::new(
        json,
        format!("ok: {points}, role {}, module {:.8}", terms.role(), module.hash().to_string()),
    ))
}

/// All that a node does to load a hook, short of attaching it.
pub(super) fn start(global: &Global, arguments: &CheckArgs) -> Result<(Module, Hook)> {
    let policy = match (&arguments.policy, &global.config) {
        (Some(file), _) => {
            Policy::parse(&files::read_text(file)?).with_context(|| file.display().to_string())?
        }
        (None, Some(folder)) => Config::load(folder)?.policy().clone(),
        (None, None) => Policy::default(),
    };
    let module = files::module(&arguments.file)?;
    let mut request = Request::default();
    let given = &arguments.terms;
    request.points = given.attach.clone();
    request.role = given.role.clone();
    request.limits = given.limit.iter().cloned().collect();
    let terms = policy.verify(&module, &request)?;
    let compiler = Compiler::new();
    let secrets = files::secrets(&given.secret)?;
    let pairs = given.set.iter().map(|(key, value)| (key, value)).chain(&secrets);
    let params = Params::new(pairs.map(|(key, value)| (key.as_str(), value.as_str())))?;
    let params = params.with_secrets(secrets.keys().map(String::as_str));
    let hook = Hook::new("test".parse()?, &compiler, &compiler.compile(&module)?, terms, params)?;
    Ok((module, hook))
}

pub(crate) fn stock(only: Option<&str>) -> Result<Report> {
    let names: Vec<_> = only.map_or_else(
        || STOCK.iter().map(|(name, _)| *name).collect(),
        |name| vec![name.trim_start_matches("stock:")],
    );
    let mut list = Vec::new();
    let mut text = String::new();
    for name in names {
        let module = files::module(&format!("stock:{name}"))?;
        let terms = Policy::default().verify(&module, &Request::default())?;
        let manifest = module.manifest();
        let points = terms.points().iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
        text += &format!("{name} ({}; {points})\n{}", terms.role(), wrap(&manifest.about, 2));
        text.extend(manifest.params.iter().map(|param| {
            format!("    {}={}\n{}", param.name, param.default, wrap(&param.help, 8))
        }));
        text.push('\n');
        let mut json = describe(&module, &terms);
        json["name"] = name.into();
        list.push(json);
    }
    output::note("Load one with `rns-ctl hook load stock:NAME --set KEY=VALUE`.");
    Ok(Report::new(list, text))
}

fn describe(module: &Module, terms: &Verified) -> Value {
    let params = module.manifest().params.iter().map(|param| json!({ "name": param.name.as_str(), "default": param.default, "help": param.help }));
    json!({
        "about": module.manifest().about,
        "module": module.hash().to_string(),
        "role": terms.role().as_str(),
        "points": terms.points().iter().map(|point| point.name()).collect::<Value>(),
        "params": params.collect::<Value>(),
    })
}

/// Lines of at most 80 columns.
fn wrap(text: &str, indent: usize) -> String {
    let mut lines = Vec::<String>::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.len() + 1 + word.len() <= 80) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(format!("{:indent$}{word}", "")),
        }
    }
    lines.join("\n") + "\n"
}
