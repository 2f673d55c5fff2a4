use super::{HookInfo, LogRecord};

words! {
    /// How a hook is doing.
    enum HookStatus {
        /// It runs.
        Active = "active",
        /// Somebody has switched it off, or safe mode has.
        Disabled = "disabled",
        /// It is off, after too many faults in a row.
        Faulted = "faulted",
        /// It rests for a while, having taken too much time.
        Suspended = "suspended",
        /// It waits for its start-up.
        Starting = "starting",
        /// It did not start.
        Failed = "failed",
    }
}

words! {
    /// What a line of the hooks' log is.
    enum LogKind {
        /// A hook's own line.
        Log = "log",
        /// A hook's event, with a payload.
        Event = "event",
        /// A fault.
        Fault = "fault",
        /// A warning about a hook.
        Warning = "warning",
        /// A change to a hook.
        Lifecycle = "lifecycle",
        /// A gap, where the reader fell behind.
        Missed = "missed",
    }
}

impl HookInfo {
    /// The field `status`, as an enum.
    pub fn status(&self) -> HookStatus {
        HookStatus::named(&self.status)
    }
}

impl LogRecord {
    /// The field `kind`, as an enum.
    pub fn kind(&self) -> LogKind {
        LogKind::named(&self.kind)
    }
}
