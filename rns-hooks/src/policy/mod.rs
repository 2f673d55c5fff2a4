//! The policy: what hooks may import, return and use.

mod constraint;
mod role;
mod rules;
mod source;

use std::sync::{Arc, LazyLock};

use rnshook_abi::Point;

pub(crate) use self::role::{Api, Role};
pub(crate) use self::rules::{FunctionRules, Rules};
use self::source::{BUILT_IN_OFFSET, Source, Text, at};
use crate::text::suggestion;

/// Types, entries, host functions, capabilities and roles, checked against each other.
#[derive(Debug, Clone)]
pub struct Policy {
    /// The least privileged role comes first.
    pub(crate) roles: Vec<Role>,
    pub(crate) rules: Arc<Rules>,
    /// The hash of the policy's text.
    hash: blake3::Hash,
}

/// Policies are equal if they were read from the same text.
impl PartialEq for Policy {
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash
    }
}

impl Policy {
    /// The built-in policy as it is written.
    pub const BUILT_IN: &str = include_str!("default.yaml");

    /// Reads a YAML policy and lays it over the built-in one: an item replaces the built-in item
    /// of the same name, and any other is added.
    pub fn parse(yaml: &str) -> Result<Self, PolicyError> {
        if yaml.len() > 256 << 10 || yaml.lines().count() as u64 >= BUILT_IN_OFFSET {
            return Err(PolicyError("a policy may have 256 KiB and 4,999 lines".into()));
        }
        let mut source = Source::parse(&("\n".repeat(BUILT_IN_OFFSET as usize) + Self::BUILT_IN))?;
        source.overlay(Source::parse(yaml)?)?;
        Ok(Self {
            rules: Arc::new(Rules::resolve(&source)?),
            roles: role::resolve(&source)?,
            hash: blake3::hash(yaml.as_bytes()),
        })
    }

    /// The names of its roles, least privileged first.
    pub fn roles(&self) -> impl Iterator<Item = &str> {
        self.roles.iter().map(|role| role.name.as_str())
    }

    /// Whether the role `higher` allows all that `lower` does. False if either is unknown.
    pub fn covers(&self, higher: &str, lower: &str) -> bool {
        self.role(higher).zip(self.role(lower)).is_some_and(|(higher, lower)| higher.covers(lower))
    }

    pub(crate) fn role(&self, name: &str) -> Option<&Role> {
        self.roles.iter().find(|role| role.name.as_str() == name)
    }
}

impl Default for Policy {
    fn default() -> Self {
        static BUILT_IN: LazyLock<Policy> =
            LazyLock::new(|| Policy::parse("").expect("the built-in policy is consistent"));
        BUILT_IN.clone()
    }
}

/// A policy that cannot be read or contradicts itself. The message gives the line.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct PolicyError(String);

fn entry_named(name: &Text) -> Result<Point, PolicyError> {
    Point::from_name(name.value.trim_start_matches("on_")).ok_or_else(|| {
        unknown(name, "entry", &name.value, Point::ALL.iter().map(|point| point.export()))
    })
}

fn unknown<'a>(
    place: &Text,
    kind: &str,
    name: &str,
    known: impl Iterator<Item = &'a str>,
) -> PolicyError {
    at(place, format!("there is no {kind} `{name}`{}", suggestion(name, known)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use rnshook_abi::host::Function;

    #[test]
    fn the_built_in_policy_declares_the_whole_abi() {
        let source = Source::parse(Policy::BUILT_IN).unwrap();
        assert_eq!(source.entries.len(), Point::ALL.len());
        assert_eq!(source.host_functions.len(), Function::ALL.len());
        let policy = Policy::default();
        assert_eq!(policy.role("trusted").unwrap().apis.len(), Function::ALL.len() + 1);
        assert_eq!(policy.roles().collect::<Vec<_>>(), ["observer", "filter", "trusted"]);
        assert!(policy.covers("trusted", "filter") && policy.covers("filter", "observer"));
        assert!(!policy.covers("observer", "filter") && !policy.covers("filter", "trusted"));
    }
}
