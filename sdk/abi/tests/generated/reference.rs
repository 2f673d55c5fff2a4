use rnshook_abi::host::{Function, Type};
use rnshook_abi::layout::Layout;
use rnshook_abi::{Point, Verdict};

use crate::declaration::{self as abi, Wire, commas};

pub(crate) fn points() -> String {
    let rows = Point::ALL.iter().map(|&point| {
        let power = match (point.can_drop(), point.can_modify()) {
            (_, true) => "drop, modify",
            (true, _) => "drop",
            _ => "observe",
        };
        let number = point as u32;
        let export = point.export();
        let context = point.context();
        format!(
            "{number} | {point} | `{export}` | {context:?} | {power} | {}",
            abi::point_doc(point)
        )
    });
    table("Number | Point | Export | Context | Can | When", rows)
}

pub(crate) fn contexts() -> String {
    let section = |layout: &Layout| {
        format!("\n### {}\n\n{} bytes.\n{}", layout.name, layout.size, fields(layout).trim_end())
    };
    abi::contexts().map(|layout| section(layout) + "\n").collect::<String>() + "\n"
}

pub(crate) fn verdicts() -> String {
    let rows = Verdict::ALL.iter().map(|&verdict| {
        let meaning = match verdict {
            Verdict::Continue => "Let it pass to the next hook.",
            Verdict::Drop => "Discard it, and end the chain.",
            Verdict::Modify => "Pass changed bytes to the next hook.",
            Verdict::Halt => "Let it pass, and end the chain.",
        };
        format!("{} | {} | {meaning}", verdict as u32, verdict.name())
    });
    table("Number | Verdict | Meaning", rows)
}

pub(crate) fn result() -> String {
    fields(abi::result())
}

pub(crate) fn actions() -> String {
    let rows = abi::actions().into_iter().map(|action| {
        let fields = commas(action.fields.iter().map(|(name, wire)| match wire {
            Wire::Byte => format!("`{name}: u8`"),
            Wire::Flag => format!("`{name}: flag`"),
            Wire::Interface => format!("`{name}: u64`"),
            Wire::MaybeInterface => format!("`{name}: u64?`"),
            Wire::Array(len) => format!("`{name}: u8[{len}]`"),
            Wire::Data => format!("`{name}: span`"),
            Wire::MaybeData => format!("`{name}: span?`"),
        }));
        format!("{} | {} | {fields} | {}", action.tag, action.name, action.doc)
    });
    table("Tag | Action | Fields | Effect", rows)
}

pub(crate) fn functions() -> String {
    let kind = |ty: Type| format!("{ty:?}").to_lowercase();
    let rows = Function::ALL.iter().map(|function| {
        let params = function.params().iter().map(|(name, ty)| format!("{name}: {}", kind(*ty)));
        format!(
            "`{}({}){}` | {} | {}",
            function.name(),
            commas(params),
            function.result().map(|ty| format!(" -> {}", kind(ty))).unwrap_or_default(),
            format!("{:?}", function.effect()).to_lowercase(),
            function.doc(),
        )
    });
    table("Function | Side effects | What it does", rows)
}

fn fields(layout: &Layout) -> String {
    let rows = abi::fields(layout).map(|field| {
        let ty = match field.is_bytes {
            true => format!("u8[{}]", field.size),
            false => abi::number_type(field, "i", "u"),
        };
        format!("{} | `{ty}` | `{}` |{}", field.offset, field.name, field.doc)
    });
    table("Offset | Type | Field | Meaning", rows)
}

fn table(head: &str, rows: impl Iterator<Item = String>) -> String {
    let rule = "|---".repeat(head.split('|').count());
    let rows: String = rows.map(|row| format!("| {row} |\n")).collect();
    format!("\n| {head} |\n{rule}|\n{rows}\n")
}
