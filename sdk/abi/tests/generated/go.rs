use rnshook_abi::host::{Function, LIMIT_REACHED, MODULE, Type};
use rnshook_abi::layout::{Field, NO_ACTION};
use rnshook_abi::{ABI_VERSION, Action, ContextKind, Point};

use crate::NOTICE;
use crate::declaration::{self as abi, Wire, commas};

pub(crate) fn abi() -> String {
    let packet_points = || Point::ALL.iter().filter(|point| point.context() == ContextKind::Packet);
    let mut out = format!(
        "{NOTICE}\npackage rnshook\n\nimport \"structs\"\n\nconst abiVersion = {ABI_VERSION}\nconst noAction = {NO_ACTION}\nconst maxAction = {}\nconst limitReached = {LIMIT_REACHED}\nconst packetPoints = \"{}\"\n",
        Action::MAX_ENCODED,
        packet_points().map(|point| point.name()).collect::<Vec<_>>().join(" "),
    );
    for (name, members) in abi::enums() {
        let prefix = name.trim_end_matches("Type").trim_end_matches("Verdict");
        let width = members.iter().map(|member| member.0.len()).max().unwrap_or(0);
        out += &format!("\n// The values of [{name}].\nconst (\n");
        out.extend(members.iter().map(|(own, n)| format!("\t{prefix}{own:width$} {name} = {n}\n")));
        out += ")\n";
    }
    for layout in abi::contexts() {
        let name = abi::short(layout.name);
        let points = Point::ALL.iter().filter(|point| abi::context_of(**point) == name);
        let exports: String = points.map(|point| format!("//   - {}\n", point.export())).collect();
        out += &format!(
            "\n// {name} is what these exports take a pointer to. It is valid until they return.\n{exports}type {name} struct {{\n\t_   structs.HostLayout\n\traw [{}]byte\n}}\n",
            layout.size
        );
        out.extend(abi::fields(layout).map(|field| getter(name, field)));
    }
    out += "\ntype hookResult struct {\n\t_ structs.HostLayout\n";
    let members = abi::result().fields.iter();
    out.extend(
        members.map(|field| format!("\n\t{} uint{}\n", private(field.name), 8 * field.size)),
    );
    out + "}\n"
}

fn getter(context: &str, field: &Field) -> String {
    let bytes = format!("c.raw[{}:{}]", field.offset, field.offset + field.size);
    let ty = match abi::enum_of(field) {
        Some(name) => name,
        None if field.is_bytes => format!("[{}]byte", field.size),
        None if field.name.ends_with("interface_id") => "InterfaceID".into(),
        None if abi::is_flag(field) => "bool".into(),
        None => abi::number_type(field, "int", "uint"),
    };
    let value = match &*ty {
        _ if field.is_bytes => format!("{ty}({bytes})"),
        "bool" => format!("number({bytes}) != 0"),
        _ => format!("{ty}(number({bytes}))"),
    };
    let name = if abi::is_internal(field) { private(field.name) } else { public(field.name) };
    let doc = abi::typed_doc(field);
    format!("\n// {name}: {doc}\nfunc (c *{context}) {name}() {ty} {{\n\treturn {value}\n}}\n")
}

pub(crate) fn actions() -> String {
    let mut out = format!("{NOTICE}\npackage rnshook\n");
    for action in abi::actions() {
        let own = |name| private(if name == "interface" { "interface_id" } else { name });
        let params = commas(action.fields.iter().map(|(name, wire)| match wire {
            Wire::Byte => format!("{} uint8", own(name)),
            Wire::Flag => format!("{} bool", own(name)),
            Wire::Interface | Wire::MaybeInterface => format!("{} InterfaceID", own(name)),
            Wire::Array(len) => format!("{} [{len}]byte", own(name)),
            Wire::Data | Wire::MaybeData => format!("{} []byte", own(name)),
        }));
        out += &format!(
            "\n// Inject{0}: {1}\nfunc Inject{0}({params}) bool {{\n\taction := newEncoder({2})\n",
            action.name,
            action.guest_doc("nil"),
            action.tag
        );
        out.extend(action.fields.iter().map(|(name, wire)| match wire {
            Wire::Array(_) => format!("\taction.putArray({}[:])\n", own(name)),
            _ => format!("\taction.{}({})\n", private(wire.writer()), own(name)),
        }));
        out += "\treturn action.inject()\n}\n";
    }
    out
}

pub(crate) fn imports() -> String {
    let rows = Function::ALL.iter().map(|function| {
        format!(
            "\n//go:wasmimport {MODULE} {}\n//go:noescape\n{}\n",
            function.name(),
            head(*function)
        )
    });
    format!("{NOTICE}\npackage rnshook\n\nimport \"unsafe\"\n{}", rows.collect::<String>())
}

pub(crate) fn stand_ins() -> String {
    let rows = Function::ALL.iter().map(|function| {
        let body = if function.result().is_some() { "\treturn -1\n" } else { "" };
        format!("\n{} {{\n{body}}}\n", head(*function))
    });
    format!(
        "{NOTICE}\n//go:build !wasm\n\npackage rnshook\n\nimport \"unsafe\"\n\n// Outside WebAssembly there is no node, and nothing is found.\n{}",
        rows.collect::<String>()
    )
}

fn head(function: Function) -> String {
    let params = function.params().iter().map(|(name, ty)| {
        format!("{} {}", private(if *name == "map" { "handle" } else { name }), kind(*ty))
    });
    let result = function.result().map(|ty| format!(" {}", kind(ty))).unwrap_or_default();
    format!("func {}({}){result}", private(function.name()), commas(params))
}

fn kind(ty: Type) -> &'static str {
    match ty {
        Type::In | Type::Out => "unsafe.Pointer",
        Type::I32 => "int32",
        Type::I64 => "int64",
        other => panic!("{other:?} has no type in Go yet"),
    }
}

fn public(name: &str) -> String {
    let word =
        |word| if matches!(word, "id" | "ip") { word.to_uppercase() } else { abi::pascal(word) };
    name.split('_').map(word).collect()
}

fn private(name: &str) -> String {
    name.split_once('_').map_or(name.into(), |(first, rest)| first.to_owned() + &public(rest))
}
