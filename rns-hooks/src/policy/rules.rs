//! The values that may cross the boundary, from a policy's types and signatures.

use std::collections::BTreeMap;
use std::fmt;

use rnshook_abi::Point;
use rnshook_abi::host::{Function, Type};

use super::constraint::{self, Constraint, misplaced};
use super::source::{self, Param, Source, Text, at};
use super::{PolicyError, unknown};

/// The allowed arguments and return values. Constants in a module are checked when it is loaded,
/// and all values are checked at each call.
#[derive(Debug)]
pub(crate) struct Rules {
    /// By host function.
    functions: Vec<Option<FunctionRules>>,
    /// By point: what its entry may return.
    entries: Vec<Bound>,
}

#[derive(Debug)]
pub(crate) struct FunctionRules {
    /// Only the arguments that have a constraint, each with its position.
    pub(crate) arguments: Vec<(usize, Bound)>,
    pub(crate) result: Bound,
}

/// The values of a type.
#[derive(Debug, Clone)]
pub(crate) struct Bound {
    name: String,
    wide: bool,
    min: i64,
    max: i64,
    non_null: bool,
}

impl Bound {
    #[inline]
    pub(crate) fn admits(&self, value: i64) -> bool {
        self.min <= value && value <= self.max && (value != 0 || !self.non_null)
    }

    fn any(name: &str, wide: bool) -> Self {
        Self { name: name.into(), wide, min: i64::MIN, max: i64::MAX, non_null: false }
    }

    fn is_constrained(&self) -> bool {
        self.min > i64::MIN || self.max < i64::MAX || self.non_null
    }

    fn narrow(&mut self, min: i64, max: i64, text: &Text) -> Result<(), PolicyError> {
        self.min = self.min.max(min);
        self.max = self.max.min(max);
        if self.min > self.max {
            return Err(at(text, format!("`{}` leaves `{}` no value", text.value, self.name)));
        }
        Ok(())
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [
            (self.min > i64::MIN).then(|| format!("value >= {}", self.min)),
            (self.max < i64::MAX).then(|| format!("value <= {}", self.max)),
            self.non_null.then(|| "non_null".to_owned()),
        ];
        write!(
            f,
            "the type `{}` ({})",
            self.name,
            parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
        )
    }
}

impl Rules {
    #[inline]
    pub(crate) fn function(&self, function: Function) -> Option<&FunctionRules> {
        self.functions[function as usize].as_ref()
    }

    #[inline]
    pub(crate) fn entry(&self, point: Point) -> &Bound {
        &self.entries[point as usize]
    }

    pub(super) fn resolve(source: &Source) -> Result<Self, PolicyError> {
        let types = source.types.iter().map(|ty| Ok((ty.name.value.as_str(), bound(ty)?)));
        let types: BTreeMap<_, _> = types.collect::<Result<_, PolicyError>>()?;
        let mut rules = Self {
            functions: Function::ALL.iter().map(|_| None).collect(),
            entries: vec![Bound::any("verdict", false); Point::ALL.len()],
        };
        for entry in &source.entries {
            let point = super::entry_named(&entry.name)?;
            rules.entries[point as usize] =
                signature(entry, &[Type::In], Some(Type::I32), &types)?.result;
        }
        for declared in &source.host_functions {
            let function = Function::from_name(&declared.name.value).ok_or_else(|| {
                unknown(
                    &declared.name,
                    "host function",
                    &declared.name.value,
                    Function::ALL.iter().map(|f| f.name()),
                )
            })?;
            for text in &declared.constraints {
                if matches!(constraint::parse(text)?, Constraint::Effect(most) if most < function.effect())
                {
                    return Err(at(
                        text,
                        format!("`{}` is untrue of `{}`", text.value, function.name()),
                    ));
                }
            }
            let params: Vec<_> = function.params().iter().map(|(_, ty)| *ty).collect();
            let resolved = signature(declared, &params, function.result(), &types)?;
            let constrained = !resolved.arguments.is_empty() || resolved.result.is_constrained();
            rules.functions[function as usize] = constrained.then_some(resolved);
        }
        Ok(rules)
    }
}

fn bound(ty: &source::Type) -> Result<Bound, PolicyError> {
    let wide = match ty.base.value.as_str() {
        "i32" | "int" => false,
        "i64" | "long" => true,
        other => return Err(at(&ty.base, format!("a base is `i32` or `i64`, not `{other}`"))),
    };
    let mut bound = Bound::any(&ty.name.value, wide);
    for text in &ty.constraints {
        match constraint::parse(text)? {
            Constraint::Range { subject, min, max } if subject == "value" => {
                bound.narrow(min, max, text)?
            }
            Constraint::NonNull => bound.non_null = true,
            _ => return Err(misplaced(text, "a type")),
        }
    }
    Ok(bound)
}

fn signature(
    declared: &source::Function,
    params: &[Type],
    result: Option<Type>,
    types: &BTreeMap<&str, Bound>,
) -> Result<FunctionRules, PolicyError> {
    let name = &declared.name;
    let find = |ty: &String| {
        types
            .get(ty.as_str())
            .cloned()
            .ok_or_else(|| unknown(name, "type", ty, types.keys().copied()))
    };
    let given = declared
        .signature
        .params
        .iter()
        .map(|(Param::Type(ty) | Param::Named { r#type: ty })| find(ty));
    let given = given.collect::<Result<Vec<_>, _>>()?;
    let returned = declared.signature.return_type.as_ref().map(find).transpose()?;
    let wide = |ty: &Type| *ty == Type::I64;
    if !given.iter().map(|bound| bound.wide).eq(params.iter().map(wide))
        || returned.as_ref().map(|bound| bound.wide) != result.as_ref().map(wide)
    {
        let base = |ty: &Type| if wide(ty) { "i64" } else { "i32" };
        let params = params.iter().map(base).collect::<Vec<_>>().join(", ");
        let result = result.as_ref().map_or("nothing", base);
        return Err(at(name, format!("`{}` takes ({params}) and returns {result}", name.value)));
    }
    let mut returned = returned.unwrap_or_else(|| Bound::any("nothing", false));
    for text in &declared.constraints {
        match constraint::parse(text)? {
            Constraint::Range { subject, min, max } if subject == "return" && result.is_some() => {
                returned.narrow(min, max, text)?;
            }
            Constraint::Effect(_) if Function::from_name(&name.value).is_some() => {}
            _ => return Err(misplaced(text, &format!("`{}`", name.value))),
        }
    }
    let arguments = given.into_iter().enumerate().filter(|(_, bound)| bound.is_constrained());
    Ok(FunctionRules { arguments: arguments.collect(), result: returned })
}
