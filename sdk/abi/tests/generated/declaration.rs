//! The ABI in the shape that the generators need, and the spelling of its names.

use rnshook_abi::layout::{self, Field, Layout};
use rnshook_abi::{Action, DestinationType, PacketType, Point, Verdict};

pub(crate) struct ActionRow {
    pub(crate) tag: u8,
    pub(crate) name: &'static str,
    pub(crate) doc: &'static str,
    pub(crate) fields: Vec<(&'static str, Wire)>,
}

/// How an action's field is encoded.
#[derive(Clone, Copy)]
pub(crate) enum Wire {
    Byte,
    Flag,
    Interface,
    MaybeInterface,
    Array(usize),
    Data,
    MaybeData,
}

/// The crate has no table of actions at run time, so this reads their declaration, and holds what
/// it read against the decoder.
pub(crate) fn actions() -> Vec<ActionRow> {
    let table = table(include_str!("../../src/action.rs"), "actions");
    let mut rows = Vec::<ActionRow>::new();
    let mut doc = "";
    for line in table {
        if let Some(text) = line.strip_prefix("/// ") {
            doc = text;
        } else if let Some((tag, name)) = line.strip_suffix(" {").and_then(|h| h.split_once(' ')) {
            rows.push(ActionRow { tag: tag.parse().expect("a tag"), name, doc, fields: vec![] });
        } else if let Some((name, ty)) = line.split_once(" =>").and_then(|f| f.0.split_once(": ")) {
            rows.last_mut().expect("a field is in an action").fields.push((name, Wire::of(ty)));
        }
    }
    for tag in 0..=u8::MAX {
        let mut bytes = [1; Action::MAX_ENCODED];
        bytes[0] = tag;
        let mut rest = &bytes[..];
        let decoded = Action::decode(&mut rest).map(|_| bytes.len() - rest.len());
        let row = rows.iter().find(|row| row.tag == tag);
        let read = row.map(|row| 1 + row.fields.iter().map(|f| f.1.size()).sum::<usize>());
        assert_eq!(decoded, read, "the length of action {tag}");
    }
    rows
}

impl Wire {
    fn of(ty: &str) -> Self {
        match ty {
            "u8" => Self::Byte,
            "bool" => Self::Flag,
            "u64" => Self::Interface,
            "Option<u64>" => Self::MaybeInterface,
            "D" => Self::Data,
            "Option<D>" => Self::MaybeData,
            _ => Self::Array(ty["[u8; ".len()..ty.len() - 1].parse().expect("a known type")),
        }
    }

    fn size(self) -> usize {
        match self {
            Self::Byte | Self::Flag => 1,
            Self::Interface | Self::Data => 8,
            Self::MaybeInterface | Self::MaybeData => 9,
            Self::Array(len) => len,
        }
    }

    /// What each SDK calls the function that encodes it.
    pub(crate) fn writer(self) -> &'static str {
        match self {
            Self::Byte => "put_byte",
            Self::Flag => "put_flag",
            Self::Interface => "put_id",
            Self::MaybeInterface => "put_optional_id",
            Self::Array(_) => "put_array",
            Self::Data => "put_data",
            Self::MaybeData => "put_optional_data",
        }
    }
}

impl ActionRow {
    /// Its description, with how the SDKs take what is optional.
    pub(crate) fn guest_doc(&self, null: &str) -> String {
        let notes = self.fields.iter().filter_map(|(name, wire)| match wire {
            Wire::MaybeInterface => Some(format!(" To {name} no interface, pass 0.")),
            Wire::MaybeData => Some(format!(" For no {}, pass {null}.", name.replace('_', " "))),
            _ => None,
        });
        self.doc.to_owned() + &notes.collect::<String>()
    }
}

pub(crate) fn point_doc(point: Point) -> &'static str {
    let lines: Vec<_> = table(include_str!("../../src/point.rs"), "points").collect();
    let row = lines.iter().position(|line| line.contains(&format!(" {} ", point.export())));
    lines[row.expect("the point is declared") - 1].trim_start_matches("/// ")
}

fn table(source: &'static str, name: &str) -> impl Iterator<Item = &'static str> {
    let (_, rest) = source.split_once(&format!("\n{name}! {{\n")).expect("the table is there");
    rest.lines().take_while(|line| *line != "}").map(str::trim)
}

/// Each enumeration's name, and its members' names and numbers.
pub(crate) fn enums() -> [(&'static str, Vec<(String, u32)>); 4] {
    let packet_types = (0..4).map(PacketType::from_flags);
    let destination_types = (0..4).map(|number| DestinationType::from_flags(number << 2));
    [
        ("Verdict", Verdict::ALL.iter().map(|v| (format!("{v:?}"), *v as u32)).collect()),
        ("Point", Point::ALL.iter().map(|p| (format!("{p:?}"), *p as u32)).collect()),
        ("PacketType", packet_types.map(|t| (format!("{t:?}"), t as u32)).collect()),
        ("DestinationType", destination_types.map(|t| (format!("{t:?}"), t as u32)).collect()),
    ]
}

pub(crate) fn contexts() -> impl Iterator<Item = &'static Layout> {
    layout::ALL.iter().filter(|layout| layout.name.ends_with("Context"))
}

pub(crate) fn result() -> &'static Layout {
    layout::ALL.iter().find(|layout| layout.name == "HookResult").expect("it is declared")
}

/// What the SDKs call a context: `Packet` for `PacketContext`.
pub(crate) fn short(name: &str) -> &str {
    name.trim_start_matches("Backbone").trim_end_matches("Context")
}

pub(crate) fn context_of(point: Point) -> String {
    short(&format!("{:?}", point.context())).to_owned()
}

/// A layout's fields without its padding.
pub(crate) fn fields(layout: &Layout) -> impl Iterator<Item = &'static Field> {
    layout.fields.iter().filter(|field| !field.name.starts_with('_'))
}

/// Whether hooks reach it through a function. The SDKs ask for the hash, so its field stays zero.
pub(crate) fn is_internal(field: &Field) -> bool {
    let places_data = field.name.ends_with("_offset") || field.name.ends_with("_len");
    places_data && field.name != "frame_len" || matches!(field.name, "context_type" | "packet_hash")
}

pub(crate) fn is_flag(field: &Field) -> bool {
    matches!(field.name, "triggered" | "verified" | "had_received_data")
}

/// The enumeration that it holds a member of.
pub(crate) fn enum_of(field: &Field) -> Option<String> {
    matches!(field.name, "point" | "packet_type" | "destination_type").then(|| pascal(field.name))
}

/// A field's description, for a language that gives it a type of its own.
pub(crate) fn typed_doc(field: &Field) -> String {
    match field.doc.trim() {
        _ if field.name == "triggered" => "True for a trigger, false for the node's tick.".into(),
        doc if is_flag(field) => doc.replacen("1 ", "True ", 1),
        _ if enum_of(field).is_some() => format!("The {}.", field.name.replace('_', " ")),
        doc => doc.into(),
    }
}

pub(crate) fn pascal(snake: &str) -> String {
    snake.split('_').map(|word| word[..1].to_uppercase() + &word[1..]).collect()
}

pub(crate) fn camel(snake: &str) -> String {
    snake[..1].to_owned() + &pascal(snake)[1..]
}

pub(crate) fn snake(pascal: &str) -> String {
    let spaced =
        pascal.chars().flat_map(|c| c.is_uppercase().then_some('_').into_iter().chain([c]));
    spaced.skip(1).collect::<String>().to_lowercase()
}

pub(crate) fn commas(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

/// The type of a number, from a language's prefixes for it.
pub(crate) fn number_type(field: &Field, signed: &str, unsigned: &str) -> String {
    format!("{}{}", if field.is_signed { signed } else { unsigned }, 8 * field.size)
}
