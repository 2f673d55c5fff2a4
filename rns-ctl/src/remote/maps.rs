//! `map`.

use anyhow::Result;
use data_encoding::HEXLOWER;
use rnshook_client::{Client, ops};
use serde_json::{Value, json};

use crate::args::{EntryArgs, MapCommand, seconds};
use crate::output::{self, Report};

pub(super) async fn run(client: &Client, command: &MapCommand) -> Result<Report> {
    Ok(match command {
        MapCommand::Get(EntryArgs { hook, map, key }) => {
            let entry =
                client.call(input!(ops::MapGet { hook, map, key: &key.0.clone().into() })).await?;
            Report::new(to_json(&entry), datum(&entry.value))
        }
        MapCommand::Set { entry: EntryArgs { hook, map, key }, value, ttl, undo } => {
            let request = input!(ops::MapSet {
                hook,
                map,
                key: &key.0.clone().into(),
                value: &value.0.clone().into(),
                ttl: &ttl.map(seconds),
                confirm_within: &undo.seconds(),
            });
            let written = client.call(request).await?;
            undo.remind("hook", hook);
            if written.new_map {
                output::note(format!(
                    "note: `{hook}` had no map `{map}` so far; if that is a surprise, see `rns-ctl hook show {hook}`"
                ));
            }
            Report::new(written, format!("set {} = {}", datum(&key.0), datum(&value.0)))
        }
        MapCommand::Delete { entry: EntryArgs { hook, map, key }, undo } => {
            let bytes = &key.0.clone().into();
            let confirm_within = &undo.seconds();
            let request = input!(ops::MapDelete { hook, map, key: bytes, confirm_within });
            let done = client.call(request).await?;
            undo.remind("hook", hook);
            Report::new(done, format!("deleted {}", datum(&key.0)))
        }
        MapCommand::Dump { hook, map } => {
            let mut entries = Vec::new();
            let mut next = Some(0);
            while let Some(offset) = next {
                let page = client.call(input!(ops::MapDump { hook, map, offset: &offset })).await?;
                entries.extend(page.entries);
                next = page.next.filter(|next| *next > offset);
            }
            let row = |entry: &ops::MapEntry| {
                let setter = if entry.operator { "operator" } else { "hook" };
                [
                    datum(&entry.key),
                    datum(&entry.value),
                    setter.into(),
                    entry.ttl.map_or("never".into(), output::span),
                ]
            };
            Report::new(
                entries.iter().map(to_json).collect::<Value>(),
                output::table(["KEY", "VALUE", "SET BY", "EXPIRES"], entries.iter().map(row)),
            )
        }
    })
}

fn to_json(entry: &ops::MapEntry) -> Value {
    json!({
        "key": datum(&entry.key),
        "value": datum(&entry.value),
        "key_hex": HEXLOWER.encode(&entry.key),
        "value_hex": HEXLOWER.encode(&entry.value),
        "ttl": entry.ttl,
        "operator": entry.operator,
    })
}

/// Bytes in the form in which the command line would read them back.
pub(crate) fn datum(bytes: &[u8]) -> String {
    let text =
        str::from_utf8(bytes).ok().filter(|text| !text.contains(char::is_control)).map(Into::into);
    let number =
        <[u8; 8]>::try_from(bytes).ok().map(|number| i64::from_le_bytes(number).to_string());
    let forms = [
        text.clone(),
        text.map(|text: String| format!("text:{text}")),
        number,
        Some(HEXLOWER.encode(bytes)),
    ];
    let reads_back = |form: &String| crate::args::datum(form).is_ok_and(|read| read.0 == bytes);
    forms
        .into_iter()
        .flatten()
        .find(reads_back)
        .unwrap_or_else(|| format!("hex:{}", HEXLOWER.encode(bytes)))
}
