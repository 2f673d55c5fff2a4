//! `--queue`, `hub mail` and `hub withdraw`.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use rnshook_client::hub::Incoming;
use rnshook_fleet::Target;
use rnshook_fleet::hubs::{Mail, Mailbox};
use serde_json::{Value, json};

use crate::args::{Global, seconds};
use crate::failure::usage;
use crate::output::{self, Report};

const USUAL_WAIT: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// Posts, as a letter, the call that a command would have made.
pub(crate) async fn post(global: &Global, target: &Target, call: &Incoming) -> Result<Report> {
    let mailbox = mailbox(global, target).await?;
    let lifetime = Duration::from_secs(seconds(global.queue_for.unwrap_or(USUAL_WAIT)));
    let posted = mailbox.post(&call.path, call.input.clone(), lifetime).await?;
    mailbox.problems().iter().chain(&posted.problems).for_each(warn);
    mailbox.close().await;
    let hubs = Vec::from_iter(posted.hubs.iter().map(|hub| hub.url().to_string()));
    Ok(Report::new(
        json!({ "letter": posted.id.to_string(), "expires": posted.expires.as_secs(), "hubs": hubs }),
        format!(
            "queued as {:.12} until {}; `hub mail` shows the answer",
            posted.id, posted.expires
        ),
    ))
}

pub(super) async fn show(global: &Global, id: Option<&str>) -> Result<Report> {
    let letters = letters(global).await?;
    if let Some(id) = id {
        let (target, letter) = find(&letters, id)?;
        return Ok(Report::new(to_json(target.as_ref(), letter), details(target.as_ref(), letter)));
    }
    let row = |(target, letter): &(Option<Target>, Mail)| {
        [
            format!("{:.12}", letter.envelope.id()),
            name(target.as_ref(), letter),
            letter.envelope.written().to_string(),
            what(letter),
            letter.status(),
            remark(letter),
        ]
    };
    Ok(Report::new(
        Value::from_iter(letters.iter().map(|(target, letter)| to_json(target.as_ref(), letter))),
        output::table(["ID", "NODE", "WRITTEN", "WHAT", "STATUS", "NOTE"], letters.iter().map(row)),
    ))
}

pub(super) async fn withdraw(global: &Global, id: &str) -> Result<Report> {
    let letters = letters(global).await?;
    let (target, letter) = find(&letters, id)?;
    let target =
        target.as_ref().context("the letter is for a node that another admin has invited")?;
    let mailbox = mailbox(global, target).await?;
    mailbox.withdraw(letter).await.context("the letter may still be carried out, or has been")?;
    if global.hub.is_some() {
        output::note(
            "warning: any other hub of the node may still hold it; withdraw it without `--hub`",
        );
    }
    let id = letter.envelope.id();
    Ok(Report::new(json!({ "withdrawn": id.to_string() }), format!("withdrew {id:.12}")))
}

async fn mailbox(global: &Global, target: &Target) -> Result<Mailbox> {
    let Some((ticket, node)) = target.ticket().zip(target.node()) else {
        return Err(usage("mail is for a node that is away; name it with `--node` or `--ticket`"));
    };
    Ok(match target.is_member() {
        true => Mailbox::of_member(&*global.required_admin()?, node).await?,
        false => Mailbox::of_ticket(ticket, &global.options(ticket, node.id)?).await?,
    })
}

/// The letters for the named nodes, or all letters at the saved hubs if no node is named. Each
/// comes with its node, if that is known.
async fn letters(global: &Global) -> Result<Vec<(Option<Target>, Mail)>> {
    if global.node.is_empty() && global.given_ticket()?.is_none() {
        let admin = global.required_admin()?;
        let (letters, mut errors) = admin.mail().await;
        let have_all_failed = errors.len() == admin.hubs().count();
        if let Some(error) = errors.pop_if(|_| have_all_failed) {
            return Err(error.into());
        }
        errors.iter().for_each(warn);
        admin.refresh(&[]).await;
        let members = admin.targets()?;
        let with_node = |letter: Mail| {
            let is_its =
                |own: &&Target| own.node().is_some_and(|own| own.id == letter.envelope.node);
            (members.iter().find(is_its).cloned(), letter)
        };
        return Ok(letters.into_iter().map(with_node).collect());
    }
    if !global.node.is_empty() {
        global.consult_hubs(&global.node).await?;
    }
    let mut letters = Vec::new();
    for target in global.targets(&global.node)? {
        let mailbox = mailbox(global, &target).await.with_context(|| target.name().to_owned())?;
        mailbox.problems().iter().for_each(warn);
        letters.extend(mailbox.letters().await?.into_iter().map(|own| (Some(target.clone()), own)));
        mailbox.close().await;
    }
    Ok(letters)
}

fn find<'a, T>(letters: &'a [(T, Mail)], id: &str) -> Result<&'a (T, Mail)> {
    let id = id.to_ascii_lowercase();
    if id.len() < 6 || !id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(usage("give a letter's id, or at least its first 6 hexadecimal digits"));
    }
    let mut found =
        letters.iter().filter(|(_, own)| own.envelope.id().to_string().starts_with(&id));
    match (found.next(), found.next()) {
        (Some(letter), None) => Ok(letter),
        (None, _) => Err(anyhow!("no letter's id starts with {id}; see `hub mail`")),
        _ => Err(usage(format!("several letters' ids start with {id}; give more digits"))),
    }
}

fn warn(problem: &rnshook_fleet::Error) {
    output::note(format!("warning: {problem}"));
}

fn name(target: Option<&Target>, letter: &Mail) -> String {
    target.map_or_else(|| letter.envelope.node.fmt_short().to_string(), |own| own.name().into())
}

fn what(letter: &Mail) -> String {
    letter.memo.clone().unwrap_or_else(|| format!("(from {})", letter.envelope.sender.fmt_short()))
}

fn remark(letter: &Mail) -> String {
    let Some(answer) = &letter.answer else { return String::new() };
    let undone = answer.deadline.as_ref().map(|deadline| {
        format!("undone at {} unless it is confirmed", output::time(deadline.at / 1000))
    });
    answer.reason.clone().or(undone).unwrap_or_default()
}

fn details(target: Option<&Target>, letter: &Mail) -> String {
    let answer = letter.answer.as_ref();
    let fields = output::fields([
        ("letter", letter.envelope.id().to_string()),
        ("node", name(target, letter)),
        ("what", what(letter)),
        ("written", letter.envelope.written().to_string()),
        ("expires", output::time(letter.envelope.expires)),
        ("status", letter.status()),
        ("answered", answer.map(|answer| output::time(answer.time)).unwrap_or_default()),
        ("note", remark(letter)),
    ]);
    let result = answer.and_then(|answer| answer.output_as_json());
    fields + &result.map(|result| output::json(&result, true)).unwrap_or_default()
}

fn to_json(target: Option<&Target>, letter: &Mail) -> Value {
    let envelope = &letter.envelope;
    let answer = letter.answer.as_ref();
    json!({
        "id": envelope.id().to_string(),
        "node": name(target, letter),
        "node_id": envelope.node,
        "sender": envelope.sender,
        "what": letter.memo,
        "written": envelope.written().as_secs(),
        "expires": envelope.expires,
        "status": letter.status(),
        "answered": answer.map(|answer| answer.time),
        "reason": answer.and_then(|answer| answer.reason.as_ref()),
        "undone_at": answer.and_then(|answer| answer.deadline.as_ref()).map(|own| own.at / 1000),
        "result": answer.and_then(|answer| answer.output_as_json()),
    })
}
