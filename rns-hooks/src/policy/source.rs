//! A policy as it is written, with the line of each part.

use serde::Deserialize;
use serde_saphyr::Spanned;

use super::PolicyError;
use crate::text::{excerpt, yaml_problem};

pub(super) type Text = Spanned<String>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Source {
    pub(super) types: Vec<Type>,
    #[serde(alias = "extension_exports")]
    pub(super) entries: Vec<Function>,
    pub(super) host_functions: Vec<Function>,
    pub(super) capabilities: Vec<Capability>,
    pub(super) roles: Vec<Role>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Type {
    pub(super) name: Text,
    pub(super) base: Text,
    #[serde(default)]
    pub(super) constraints: Vec<Text>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Function {
    pub(super) name: Text,
    pub(super) signature: Signature,
    #[serde(default, alias = "function_constraints")]
    pub(super) constraints: Vec<Text>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Signature {
    pub(super) params: Vec<Param>,
    pub(super) return_type: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged)]
pub(super) enum Param {
    Type(String),
    Named { r#type: String },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Capability {
    pub(super) name: Text,
    pub(super) apis: Vec<Text>,
    #[serde(default)]
    pub(super) constraints: Vec<Text>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Role {
    pub(super) name: Text,
    pub(super) inherits: Option<Text>,
    pub(super) exported: Option<Vec<Text>>,
    #[serde(default)]
    pub(super) constraints: Vec<Text>,
}

impl Source {
    pub(super) fn parse(yaml: &str) -> Result<Self, PolicyError> {
        let source: Option<Self> = serde_saphyr::from_str(yaml).map_err(|error| {
            PolicyError(excerpt(yaml_problem(&error.to_string()).as_bytes(), 300))
        })?;
        Ok(source.unwrap_or_default())
    }

    /// Lays `own` over this policy, by name.
    pub(super) fn overlay(&mut self, own: Self) -> Result<(), PolicyError> {
        overlay(&mut self.types, own.types, |item| &item.name)?;
        overlay(&mut self.entries, own.entries, |item| &item.name)?;
        overlay(&mut self.host_functions, own.host_functions, |item| &item.name)?;
        overlay(&mut self.capabilities, own.capabilities, |item| &item.name)?;
        overlay(&mut self.roles, own.roles, |item| &item.name)
    }
}

/// An error at the line of `text`.
pub(super) fn at(text: &Text, message: impl std::fmt::Display) -> PolicyError {
    let line = text.referenced.line();
    let place = match line.checked_sub(BUILT_IN_OFFSET) {
        Some(line) => format!("line {line} of the built-in policy"),
        None => format!("line {line}"),
    };
    PolicyError(excerpt(format!("{place}: {message}").as_bytes(), 500))
}

/// The built-in policy is read after this many blank lines, more than a node's policy may have,
/// so that a line number tells which of the two it is in.
pub(super) const BUILT_IN_OFFSET: u64 = 5_000;

fn overlay<T>(
    base: &mut Vec<T>,
    own: Vec<T>,
    name: impl Fn(&T) -> &Text,
) -> Result<(), PolicyError> {
    let mut seen = std::collections::BTreeSet::new();
    for item in own {
        if !seen.insert(name(&item).value.clone()) {
            return Err(at(name(&item), format!("`{}` is declared twice", name(&item).value)));
        }
        match base.iter().position(|old| name(old).value == name(&item).value) {
            Some(index) => base[index] = item,
            None => base.push(item),
        }
    }
    Ok(())
}
