//! An RNode's radio settings. Where Python would refuse one, `rns-net` would transmit on a default.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::interfaces::Interface;

pub(super) fn translate(interface: &mut Interface) -> Result<(), String> {
    match interface.kind.as_str() {
        "RNodeInterface" => {
            interface.settings.entry("txpower".into()).or_insert("0".into());
            one_radio(&mut interface.settings)
        }
        "RNodeMultiInterface" => {
            interface.children.iter_mut().filter(|child| child.enabled).try_for_each(|child| {
                one_radio(&mut child.settings).map_err(|why| format!("in `{}`, {why}", child.name))
            })
        }
        _ => Ok(()),
    }
}

fn one_radio(settings: &mut BTreeMap<String, String>) -> Result<(), String> {
    for (key, range) in REQUIRED {
        if !settings.get(key).and_then(|text| text.parse().ok()).is_some_and(|n| range.contains(&n))
        {
            return Err(format!("`{key}` must be from {} to {}", range.start(), range.end()));
        }
    }
    // For a single radio, `rns-net` knows the duty cycle only by its own names.
    for (key, own) in [("airtime_limit_short", "st_alock"), ("airtime_limit_long", "lt_alock")] {
        let Some(text) = settings.remove(key) else { continue };
        if !text.parse().is_ok_and(|percent| (0.0..=100.0).contains(&percent)) {
            return Err(format!("`{key}` must be from 0 to 100"));
        }
        settings.insert(own.into(), text);
    }
    Ok(())
}

const REQUIRED: [(&str, RangeInclusive<i64>); 5] = [
    ("frequency", 137_000_000..=3_000_000_000),
    ("bandwidth", 7_800..=1_625_000),
    ("txpower", -9..=37),
    ("spreadingfactor", 5..=12),
    ("codingrate", 5..=8),
];
