use rnshook_abi::host::{Function, MODULE, Type};
use rnshook_abi::layout::{self, Layout};
use rnshook_abi::{ABI_VERSION, Action, Point};

use crate::declaration::{self as abi, Wire, commas, snake};

pub(crate) fn abi() -> String {
    let mut out = format!(
        "#define RNS_ABI_VERSION {ABI_VERSION}\n#define RNS_NO_ACTION {}\n#define RNS_MAX_ACTION_ {}\n\n",
        layout::NO_ACTION,
        Action::MAX_ENCODED
    );
    for (name, members) in abi::enums() {
        out += "enum {\n";
        for (member, number) in members {
            let prefix = name.trim_end_matches("Type").trim_end_matches("Verdict");
            let member = snake(&format!("Rns{prefix}{member}")).to_uppercase();
            out += &format!("    {member} = {number},\n");
        }
        out += "};\n\n";
    }
    out.extend(layout::ALL.iter().map(structure));
    for point in Point::ALL {
        let context = snake(&abi::context_of(*point));
        out +=
            &format!("#define RNS_AT_{point}(pick) pick(\"{}\", rns_{context})\n", point.export());
    }
    out += &format!(
        "\n#define RNS_IMPORT_(name) __attribute__((import_module(\"{MODULE}\"), import_name(#name))) name\n"
    );
    for function in Function::ALL {
        let params =
            commas(function.params().iter().map(|(name, ty)| format!("{}{name}", kind(*ty))));
        out += &format!(
            "{}RNS_IMPORT_({})({});\n",
            function.result().map_or("void ", kind),
            function.name(),
            if params.is_empty() { "void" } else { &params },
        );
    }
    out
}

fn structure(layout: &Layout) -> String {
    let mut out = String::from("typedef struct __attribute__((packed, aligned(4), may_alias)) {\n");
    for field in layout.fields {
        let internal = layout.name.ends_with("Context") && abi::is_internal(field);
        let name = format!("{}{}", field.name, if internal { "_" } else { "" });
        out += &match field.is_bytes {
            true => format!("    uint8_t {name}[{}];", field.size),
            false => format!("    {}_t {name};", abi::number_type(field, "int", "uint")),
        };
        if !internal && !field.doc.is_empty() {
            out += &format!(" //{}", field.doc);
        }
        out.push('\n');
    }
    let name = format!("rns_{}", snake(abi::short(layout.name)));
    out + &format!("}} {name};\n_Static_assert(sizeof({name}) == {}, \"ABI\");\n\n", layout.size)
}

pub(crate) fn actions() -> String {
    let functions = abi::actions().into_iter().map(|action| {
        let params = commas(action.fields.iter().map(|(name, wire)| match wire {
            Wire::Byte => format!("uint8_t {name}"),
            Wire::Flag => format!("bool {name}"),
            Wire::Interface | Wire::MaybeInterface => format!("uint64_t {name}"),
            Wire::Array(len) => format!("const uint8_t {name}[static {len}]"),
            Wire::Data | Wire::MaybeData => format!("rns_bytes {name}"),
        }));
        let puts = action.fields.iter().map(|(name, wire)| match wire {
            Wire::Array(len) => format!("    rns_put_array_(&action, {name}, {len});\n"),
            _ => format!("    rns_{}_(&action, {name});\n", wire.writer()),
        });
        format!(
            "// {}\nstatic inline bool rns_inject_{}({params}) {{\n    rns_action_ action = {{{{{}}}, 1}};\n{}    return host_inject_action(action.bytes, action.len) == 0;\n}}\n",
            action.guest_doc("RNS_NONE"),
            snake(action.name),
            action.tag,
            puts.collect::<String>(),
        )
    });
    functions.collect::<Vec<_>>().join("\n")
}

fn kind(ty: Type) -> &'static str {
    match ty {
        Type::In => "const void *",
        Type::Out => "void *",
        Type::I32 => "int32_t ",
        Type::I64 => "int64_t ",
        other => panic!("{other:?} has no type in C yet"),
    }
}
