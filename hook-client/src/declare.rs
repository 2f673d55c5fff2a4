//! The macros with which operations and their messages are declared.

/// Declares inputs: defaults are left out, and unknown fields are refused.
macro_rules! inputs {
    ($($(#[$attr:meta])* struct $name:ident { $($(#[$doc:meta])* $field:ident: $ty:ty,)* })*) => {$(
        $(#[$attr])*
        #[derive(Debug, Clone, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$doc])* #[serde(skip_serializing_if = "crate::declare::is_default")] pub $field: $ty,)*
        }
    )*};
}

/// Declares outputs: missing fields take their default, and unknown ones are passed over.
macro_rules! outputs {
    ($($(#[$attr:meta])* struct $name:ident { $($(#[$doc:meta])* $field:ident: $ty:ty,)* })*) => {$(
        $(#[$attr])*
        #[derive(Debug, Clone, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
        #[serde(default)]
        #[non_exhaustive]
        pub struct $name { $($(#[$doc])* pub $field: $ty,)* }
    )*};
}

/// Declares operations: the path, kind, access, input and output of each.
macro_rules! operations {
    (@access Holder) => { $crate::protocol::Access::Holder };
    (@access Owner) => { $crate::protocol::Access::Owner };
    (@access $($scope:ident)|+) => { $crate::protocol::Access::Scopes(&[$(rnshook_ticket::Scope::$scope),+]) };
    ($($path:literal $kind:ident [$($access:tt)+] $input:ident $(once by $id:ident)? => $output:ty, $about:literal;)*) => {
        /// The path, kind and access of each operation here.
        pub const ALL: &[(&str, $crate::protocol::Kind, $crate::protocol::Access)] =
            &[$(($path, $crate::protocol::Kind::$kind, operations!(@access $($access)+))),*];
    $(
        impl $crate::protocol::Operation for $input {
            const PATH: &'static str = $path;
            const KIND: $crate::protocol::Kind = $crate::protocol::Kind::$kind;
            const ACCESS: $crate::protocol::Access = operations!(@access $($access)+);
            const ABOUT: &'static str = $about;
            type Output = $output;
            $(fn request_id(&self) -> Option<&str> { self.$id.as_deref() })?
        }
    )*};
}

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Declares the words that a text field of an output can hold, as an enum. The field stays text, so
/// that a later node's new words reach a client that does not know them.
macro_rules! words {
    ($(#[$attr:meta])* enum $name:ident { $($(#[$doc:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$attr])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$doc])* $variant,)*
            /// A word from a later version.
            Unknown,
        }

        impl $name {
            /// The one that this word stands for.
            pub fn named(word: &str) -> Self {
                match word { $($word => Self::$variant,)* _ => Self::Unknown }
            }

            /// Its word.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $word,)* Self::Unknown => "unknown" }
            }
        }
    };
}
