//! `trigger` and `inject`.

use anyhow::Result;
use data_encoding::HEXLOWER_PERMISSIVE;
use rnshook_client::{Client, ops};

use crate::args::{InjectArgs, TriggerArgs};
use crate::failure::usage;
use crate::output::{self, Report};

pub(super) async fn trigger(
    client: &Client,
    arguments: &TriggerArgs,
    payload: Option<&[u8]>,
) -> Result<Report> {
    let TriggerArgs { hook, request_id, .. } = arguments;
    let triggered = client
        .call(input!(ops::Trigger { hook, payload: &payload.map(Into::into), request_id }))
        .await?;
    let mut report = Report::new(&triggered, "")
        .failing_if(triggered.hooks.iter().any(|result| result.fault.is_some()));
    for (index, result) in triggered.hooks.iter().enumerate() {
        report.json["hooks"][index]["reply_text"] = str::from_utf8(&result.reply).ok().into();
        let outcome =
            result.fault.as_ref().map(|fault| format!("fault: {fault}")).or(result.verdict.clone());
        report.text += &format!("{}: {}\n", result.hook, outcome.unwrap_or_default());
        report.text.extend(result.logs.iter().map(|line| format!("  log: {line}\n")));
        report
            .text
            .extend(output::bytes(&result.reply).lines().map(|line| format!("  reply: {line}\n")));
    }
    Ok(report)
}

pub(super) async fn inject(client: &Client, arguments: &InjectArgs) -> Result<Report> {
    let InjectArgs {
        action,
        packet,
        text,
        interface,
        exclude,
        destination,
        next_hop,
        hops,
        to_local,
        tunnel_id,
        request_id,
    } = arguments;
    let mut request = input!(ops::Inject {
        interface,
        exclude,
        destination,
        next_hop,
        hops,
        to_local,
        tunnel_id,
        request_id
    });
    request.action = action.replace('-', "_");
    request.data = packet.clone().map(|packet| packet.0.into());
    if let Some(text) = text {
        request.data = Some(text.as_str().into());
        if let Some(hash) = request.destination.take_if(|_| action != "tunnel-synthesize") {
            let hash = HEXLOWER_PERMISSIVE
                .decode(hash.trim_matches(['<', '>']).as_bytes())
                .ok()
                .filter(|hash| hash.len() == 16);
            let hash = hash.ok_or_else(|| usage("a destination is 32 hexadecimal digits"))?;
            request.data =
                Some([&[PLAIN_DATA, 0], &hash[..], &[0], text.as_bytes()].concat().into());
        }
    }
    Ok(Report::new(client.call(request).await?, format!("injected {action}")))
}

const PLAIN_DATA: u8 = 0x08;
