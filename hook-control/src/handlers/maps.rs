//! Reading and changing a hook's maps.

use std::time::Duration;

use data_encoding::HEXLOWER;
use rnshook_client::ops::{self, Done, MapEntry, MapPage, MapWritten};
use rnshook_runtime::text::suggestion;
use rnshook_runtime::{Maps, Name};

use super::hooks::owned;
use crate::Call;
use crate::failure::{Result, busy, failed, invalid, no_room, not_found};
use crate::registry::{MapUndo, Pin, Registry};
use crate::state::{Batch, lock};

pub(super) fn get(call: &mut Call, input: ops::MapGet) -> Result<MapEntry> {
    let (hook, map) = names(call, &input.hook, &input.map)?;
    let entry = read(call, &hook, &map, move |maps, map| maps.get(map, &input.key))?;
    entry.map(convert).ok_or_else(|| no_key(&map))
}

pub(super) fn dump(call: &mut Call, input: ops::MapDump) -> Result<MapPage> {
    let (hook, map) = names(call, &input.hook, &input.map)?;
    let offset = usize::try_from(input.offset).map_err(invalid)?;
    let (entries, next) = read(call, &hook, &map, move |maps, map| maps.page(map, offset, PAGE))?;
    Ok(make!(MapPage {
        entries: entries.into_iter().map(convert).collect(),
        next: next.map(|next| next as u64)
    }))
}

pub(super) fn set(call: &mut Call, input: ops::MapSet) -> Result<MapWritten> {
    let (hook, map) = names(call, &input.hook, &input.map)?;
    let node = call.node.clone();
    call.describe(format_args!("{map} {}", HEXLOWER.encode(&input.key)));
    if input.ttl.is_some_and(|ttl| !(1..=MAX_TTL).contains(&ttl)) {
        return Err(invalid("an entry's time to live is from 1 second to 10 years"));
    }
    let mut registry = lock(&node.registry);
    owned(call, &registry, &hook)?;
    let ttl = input.ttl.map(Duration::from_secs);
    let key = Pin::key(&hook, &map, &input.key);
    let pin = Pin {
        value: input.value.clone(),
        expires: ttl.map(|ttl| node.clock.now().after(ttl).as_secs()),
    };
    let entry = input.clone();
    let name = map.clone();
    let must_fit = call.authority().is_some();
    let new_map = with_maps(call, &hook, move |maps| {
        let is_new = !maps.summaries().iter().any(|own| own.name == name);
        if must_fit {
            maps.check_room().map_err(no_room)?;
        }
        maps.check_pin(&name, &entry.key, &entry.value).map(|()| is_new).map_err(invalid)
    })?;
    write(call, &mut registry, &hook, (key, Some(pin)), input.confirm_within)?;
    let pinned = call.on_driver(move |runtime, _| {
        runtime
            .hooks_mut(hook.as_str())
            .try_for_each(|hook| hook.maps_mut().pin(&map, &input.key, &input.value, ttl))
    });
    pinned?.map(|()| make!(MapWritten { new_map })).map_err(failed)
}

pub(super) fn delete(call: &mut Call, input: ops::MapDelete) -> Result<Done> {
    let (hook, map) = names(call, &input.hook, &input.map)?;
    let node = call.node.clone();
    call.describe(format_args!("{map} {}", HEXLOWER.encode(&input.key)));
    let mut registry = lock(&node.registry);
    owned(call, &registry, &hook)?;
    let key = input.key.clone();
    let name = map.clone();
    with_maps(call, &hook, move |maps| maps.get(name.as_str(), &key).ok_or_else(|| no_key(&name)))?;
    let key = Pin::key(&hook, &map, &input.key);
    write(call, &mut registry, &hook, (key, None), input.confirm_within)?;
    call.on_driver(move |runtime, _| {
        for hook in runtime.hooks_mut(hook.as_str()) {
            hook.maps_mut().remove(map.as_str(), &input.key);
        }
        Done::default()
    })
}

/// Stores an entry or its removal, and what is needed to undo that. Without `confirm_within` the
/// change is final, and cancels the undo of any earlier change to the same entry.
fn write(
    call: &mut Call,
    registry: &mut Registry,
    hook: &Name,
    (key, pin): (String, Option<Pin>),
    confirm_within: Option<u64>,
) -> Result<()> {
    let mut batch = Batch::default();
    let mut record = registry.draft(hook);
    match &pin {
        Some(pin) => batch.put(&key, pin),
        None => batch.delete(&key),
    };
    let waiting = record.map_undo.take();
    let MapUndo { mut at, mut before, mut changes } = waiting.clone().unwrap_or_default();
    if let Some(seconds) = confirm_within {
        let old = call.node.store.get(&key)?;
        before.entry(key).or_insert(old);
        changes += 1;
        at = call.deadline(seconds)?.min(waiting.as_ref().map_or(u64::MAX, |undo| undo.at));
    } else {
        before.remove(&key);
    }
    if before.len() > MOST_UNCONFIRMED {
        return Err(busy("100 entries are waiting to be confirmed; `hook confirm` them first"));
    }
    record.map_undo = (!before.is_empty()).then_some(MapUndo { at, before, changes });
    if record.map_undo != waiting {
        Registry::write(&mut batch, hook.as_str(), &record);
    }
    call.commit(&mut batch)?;
    registry.records.insert(hook.to_string(), record);
    if confirm_within.is_some() {
        call.node.chores.notify_one();
    }
    Ok(())
}

fn names(call: &mut Call, hook: &str, map: &str) -> Result<(Name, Name)> {
    Ok((call.hook(hook)?, map.parse().map_err(invalid)?))
}

fn read<T: Send + 'static>(
    call: &Call,
    hook: &Name,
    map: &Name,
    read: impl FnOnce(&Maps, &str) -> T + Send + 'static,
) -> Result<T> {
    lock(&call.node.registry).find(hook, &call.caller)?;
    let map = map.clone();
    with_maps(call, hook, move |maps| {
        let known = maps.summaries();
        if known.iter().any(|own| own.name == map) {
            return Ok(read(maps, map.as_str()));
        }
        let nearest = suggestion(map.as_str(), known.iter().map(|own| own.name.as_str()));
        Err(not_found(format!("the hook has no map `{map}`{nearest}; see `hook show`")))
    })
}

/// The maps of the live hook, or else of its shadow.
fn with_maps<T: Send + 'static>(
    call: &Call,
    hook: &Name,
    work: impl FnOnce(&mut Maps) -> Result<T> + Send + 'static,
) -> Result<T> {
    let name = hook.clone();
    call.on_driver(move |runtime, _| match runtime.hooks_mut(name.as_str()).next() {
        Some(hook) => work(hook.maps_mut()),
        None => Err(failed(format!("`{name}` is not running; see `hook show`"))),
    })?
}

fn convert(entry: rnshook_runtime::MapEntry) -> MapEntry {
    make!(MapEntry {
        key: entry.key.into(),
        value: entry.value.into(),
        ttl: entry.ttl.map(|ttl| ttl.as_secs_f64().ceil() as u64),
        operator: entry.pinned,
    })
}

fn no_key(map: &Name) -> rnshook_client::protocol::Failure {
    not_found(format!("the map `{map}` has no such key"))
}

const PAGE: usize = 2000;
const MAX_TTL: u64 = 10 * 366 * 24 * 60 * 60;
const MOST_UNCONFIRMED: usize = 100;
