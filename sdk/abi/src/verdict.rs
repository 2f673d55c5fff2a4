/// What a hook decides about an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u32)]
pub enum Verdict {
    /// Let it pass to the next hook.
    Continue = 0,
    /// Discard it, and end the chain.
    Drop = 1,
    /// Pass changed bytes to the next hook.
    Modify = 2,
    /// Let it pass, and end the chain.
    Halt = 3,
}

impl Verdict {
    /// Every verdict, in the order of its number.
    pub const ALL: [Self; 4] = [Self::Continue, Self::Drop, Self::Modify, Self::Halt];

    /// The verdict with this number.
    #[inline]
    pub const fn from_u32(number: u32) -> Option<Self> {
        match number {
            0 => Some(Self::Continue),
            1 => Some(Self::Drop),
            2 => Some(Self::Modify),
            3 => Some(Self::Halt),
            _ => None,
        }
    }

    /// Its name in messages and policies.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Continue => "continue",
            Self::Drop => "drop",
            Self::Modify => "modify",
            Self::Halt => "halt",
        }
    }
}
