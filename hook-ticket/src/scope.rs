use std::fmt;
use std::str::FromStr;

use crate::TermsError;

macro_rules! scopes {
    ($($bit:literal $variant:ident $name:literal $meaning:literal;)*) => {
        /// Something that a ticket may ask of a node.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Scope { $(#[doc = concat!("To ", $meaning, ".")] $variant = $bit,)* }

        impl Scope {
            /// Every scope.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            /// Its name after `--allow`.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// What it allows, in a few words.
            pub const fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)* }
            }
        }
    };
}

scopes! {
    0 Admin "admin" "do all that any scope allows";
    1 Read "read" "list hooks, interfaces, peers, paths and blackholes, and read stats and maps";
    2 Trigger "trigger" "trigger Tick hooks";
    3 Inject "inject" "inject packets and other actions";
    4 Logs "logs" "read the hooks' logs";
    5 Reload "reload" "replace, promote and roll back hooks that are already there";
    6 Load "load" "load and unload hooks";
    7 Configure "configure" "change parameters, maps and priorities, and switch hooks and interfaces on and off";
    8 Capture "capture" "record packets";
    9 Tickets "tickets" "list and revoke tickets, and read the audit log";
    10 Paths "paths" "list, request and drop paths, and send probes";
    11 Blackhole "blackhole" "list, add and remove blackholed identities";
    12 Bans "bans" "list, kick, ban and unban peers";
    13 Peer "peer" "exchange Reticulum packets with the node, as its peer";
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A set of scopes. As text, their names with commas between.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Scopes(pub(crate) u32);

impl Scopes {
    /// Whether the set holds `scope`, or `admin`.
    pub const fn allows(self, scope: Scope) -> bool {
        self.0 & (1 << scope as u32 | 1 << Scope::Admin as u32) != 0
    }

    /// The scopes that it names.
    pub fn iter(self) -> impl Iterator<Item = Scope> {
        Scope::ALL.iter().copied().filter(move |scope| self.0 & 1 << *scope as u32 != 0)
    }

    /// What both sets allow.
    pub const fn and(self, other: Self) -> Self {
        match (self.allows(Scope::Admin), other.allows(Scope::Admin)) {
            (true, _) => other,
            (_, true) => self,
            _ => Self(self.0 & other.0),
        }
    }
}

impl From<Scope> for Scopes {
    fn from(scope: Scope) -> Self {
        Self(1 << scope as u32)
    }
}

impl FromIterator<Scope> for Scopes {
    fn from_iter<I: IntoIterator<Item = Scope>>(scopes: I) -> Self {
        Self(scopes.into_iter().fold(0, |bits, scope| bits | 1 << scope as u32))
    }
}

impl FromStr for Scopes {
    type Err = TermsError;

    fn from_str(text: &str) -> Result<Self, TermsError> {
        let scope = |name: &str| {
            let found =
                Scope::ALL.iter().find(|scope| scope.name().eq_ignore_ascii_case(name.trim()));
            found
                .copied()
                .ok_or_else(|| TermsError::UnknownScope(name.trim().chars().take(20).collect()))
        };
        text.split(',').map(scope).collect()
    }
}

impl fmt::Display for Scopes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.iter().map(Scope::name).collect::<Vec<_>>().join(","))
    }
}
