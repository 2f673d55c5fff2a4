//! The small language in which a policy's constraints are written.

use rnshook_abi::Verdict;
use rnshook_abi::host::Effect;

use super::PolicyError;
use super::source::{Text, at};
use crate::Limits;

pub(super) enum Constraint {
    /// `subject` is from `min` to `max`.
    Range {
        subject: String,
        min: i64,
        max: i64,
    },
    NonNull,
    /// The most that may be changed.
    Effect(Effect),
    Use(String),
    Forbid(String),
    Verdicts(Vec<Verdict>),
}

pub(super) fn parse(text: &Text) -> Result<Constraint, PolicyError> {
    let written = text.value.trim().replace('≥', ">=").replace('≤', "<=");
    let unreadable = || at(text, format!("`{}` is not a constraint", text.value));
    if written == "non_null" {
        return Ok(Constraint::NonNull);
    }
    if let Some(name) = written.strip_prefix('!') {
        return Ok(Constraint::Forbid(name.trim().into()));
    }
    if let Some(name) = written.strip_prefix("use_capability:") {
        return Ok(Constraint::Use(name.trim().into()));
    }
    if let Some(list) = written.strip_prefix("verdicts:") {
        let verdict = |name: &str| {
            let found = Verdict::ALL.into_iter().find(|verdict| verdict.name() == name.trim());
            found.ok_or_else(|| at(text, format!("there is no verdict `{}`", name.trim())))
        };
        return list.split(',').map(verdict).collect::<Result<_, _>>().map(Constraint::Verdicts);
    }
    let (subject, operator, operand) = [">=", "<=", "==", ">", "<", "="]
        .into_iter()
        .find_map(|operator| {
            written.split_once(operator).map(|(a, b)| (a.trim(), operator, b.trim()))
        })
        .ok_or_else(unreadable)?;
    let effect = match (subject, operator, operand) {
        ("read_only", "=", "true") | ("side_effects", "=", "false" | "none") => Some(Effect::None),
        ("side_effects", "=", "state") => Some(Effect::State),
        ("read_only", "=", "false") | ("side_effects", "=", "true" | "network") => {
            Some(Effect::Network)
        }
        _ => None,
    };
    if let Some(effect) = effect {
        return Ok(Constraint::Effect(effect));
    }
    let scaled = || Limits::parse_value(operand).ok().and_then(|number| i64::try_from(number).ok());
    let number = operand.parse().ok().or_else(scaled).ok_or_else(unreadable)?;
    let (min, max) = match operator {
        ">=" => (number, i64::MAX),
        ">" => (number.saturating_add(1), i64::MAX),
        "<=" => (i64::MIN, number),
        "<" => (i64::MIN, number.saturating_sub(1)),
        _ => (number, number),
    };
    Ok(Constraint::Range { subject: subject.into(), min, max })
}

/// The error for a constraint that parses, but means nothing on this kind of item.
pub(super) fn misplaced(text: &Text, kind: &str) -> PolicyError {
    at(text, format!("`{}` is not a constraint for {kind}", text.value))
}
