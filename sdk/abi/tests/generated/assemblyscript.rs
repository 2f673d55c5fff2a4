use rnshook_abi::host::{Function, Type};
use rnshook_abi::layout::{Field, NO_ACTION};
use rnshook_abi::{ABI_VERSION, Action, Point};

use crate::NOTICE;
use crate::declaration::{self as abi, Wire, camel, commas};

pub(crate) fn abi() -> String {
    let mut out = format!(
        "{NOTICE}import {{ copyOf }} from \"../bytes\";\n\nexport const ABI_VERSION = {ABI_VERSION};\nexport const NO_ACTION: u8 = {NO_ACTION};\nexport const MAX_ACTION = {};\n",
        Action::MAX_ENCODED
    );
    for (name, members) in abi::enums() {
        out += &format!("\nexport enum {name} {{\n");
        out.extend(members.iter().map(|(member, number)| format!("  {member} = {number},\n")));
        out += "}\n";
    }
    for layout in abi::contexts() {
        out += &format!("\n@unmanaged\nexport class {} {{\n", layout.name);
        out.extend(abi::fields(layout).map(getter));
        out += "}\n";
    }
    out += "\n@unmanaged\nexport class HookResult {\n";
    let members = abi::result().fields.iter();
    out.extend(members.map(|field| format!("  {}: u{};\n", camel(field.name), 8 * field.size)));
    out + "}\n"
}

fn getter(field: &Field) -> String {
    let offset = field.offset;
    let number = abi::number_type(field, "i", "u");
    let load = format!("load<{number}>(changetype<usize>(this), {offset})");
    let (ty, value) = if field.is_bytes {
        ("Uint8Array".into(), format!("copyOf(changetype<usize>(this) + {offset}, {})", field.size))
    } else if abi::is_flag(field) {
        ("bool".into(), format!("{load} != 0"))
    } else {
        (abi::enum_of(field).unwrap_or(number), load)
    };
    format!(
        "  /** {} */\n  {}get {}(): {ty} {{\n    return {value};\n  }}\n",
        abi::typed_doc(field),
        if abi::is_internal(field) { "protected " } else { "" },
        camel(field.name),
    )
}

pub(crate) fn actions() -> String {
    let mut out = format!("{NOTICE}import {{ Encoder }} from \"../encoder\";\n");
    for action in abi::actions() {
        let own = |name| if name == "interface" { "interfaceId".into() } else { camel(name) };
        let params = commas(action.fields.iter().map(|(name, wire)| {
            let ty = match wire {
                Wire::Byte => "u8",
                Wire::Flag => "bool",
                Wire::Interface | Wire::MaybeInterface => "u64",
                Wire::Array(_) | Wire::Data => "Uint8Array",
                Wire::MaybeData => "Uint8Array | null",
            };
            format!("{}: {ty}", own(name))
        }));
        out += &format!(
            "\n/** {} */\nexport function inject{}({params}): bool {{\n  const action = new Encoder({});\n",
            action.guest_doc("null"),
            action.name,
            action.tag
        );
        out.extend(action.fields.iter().map(|(name, wire)| match wire {
            Wire::Array(len) => format!("  action.putArray({}, {len});\n", own(name)),
            _ => format!("  action.{}({});\n", camel(wire.writer()), own(name)),
        }));
        out += "  return action.inject();\n}\n";
    }
    out
}

/// AssemblyScript names the module of an import after its file.
pub(crate) fn imports() -> String {
    let rows = Function::ALL.iter().map(|function| {
        let params = function.params().iter();
        format!(
            "/** {} */\nexport declare function {}({}): {};\n",
            function.doc(),
            function.name(),
            commas(params.map(|(name, ty)| format!("{name}: {}", kind(*ty)))),
            function.result().map_or("void", kind),
        )
    });
    NOTICE.to_owned() + &rows.collect::<String>()
}

pub(crate) fn entries() -> String {
    let rows = Point::ALL.iter().map(|point| {
        let context = abi::context_of(*point);
        format!("  {}: {{ point: \"{point}\", context: \"{context}\" }},\n", point.export())
    });
    format!("{NOTICE}export default {{\n{}}};\n", rows.collect::<String>())
}

fn kind(ty: Type) -> &'static str {
    match ty {
        Type::In | Type::Out => "usize",
        Type::I32 => "i32",
        Type::I64 => "i64",
        other => panic!("{other:?} has no type in AssemblyScript yet"),
    }
}
