use crate::protocol::Bytes;

inputs! {
    /// The input of `/ticket/create`.
    struct TicketCreate {
        /// Scopes, with commas between.
        scopes: String,
        /// Seconds until it expires.
        expires_in: u64,
        /// Seconds until it starts.
        starts_in: u64,
        /// The pattern of the hooks that it reaches.
        hooks: Option<String>,
        /// The highest role that it may load.
        role: Option<String>,
        /// How many requests it is good for.
        uses: Option<u32>,
        /// The key to bind it to.
        holder: Option<String>,
        /// The payload of its triggers.
        payload: Option<Bytes>,
        /// Whether a caller may give another payload.
        payload_is_default: bool,
        /// A note.
        label: String,
        /// Routes in text form, in place of those that the node finds.
        routes: Vec<String>,
        /// Whether each hook that it loads is a lease.
        leases_only: bool,
        /// Whether it may revoke only itself, and tickets that were narrowed from it.
        revokes_own_only: bool,
    }

    /// The input of `/ticket/list`.
    struct TicketList {}

    /// The input of `/ticket/revoke`.
    struct TicketRevoke {
        /// A ticket's id, or at least 6 digits from the start of one that the node knows.
        id: String,
        /// Also unload the hooks that it loaded. This needs the `load` scope too.
        unload: bool,
    }

    /// The input of `/ticket/void`.
    struct TicketVoid {
        /// Also unload the hooks that tickets loaded. This needs the `load` scope too.
        unload: bool,
        /// The caller's time, in seconds since 1970. It counts if it is up to 5 minutes ahead of the node's.
        time: Option<u64>,
    }

    /// The input of `/audit`.
    struct AuditRead {
        /// How many of the latest entries: 100 by default.
        last: Option<u32>,
    }

    /// The input of `/key/list`.
    struct KeyList {}

    /// The input of `/key/trust`.
    struct KeyTrust {
        /// The public key.
        key: String,
        /// Whose it is.
        label: String,
    }

    /// The input of `/key/untrust`.
    struct KeyUntrust {
        /// The public key.
        key: String,
    }
}

outputs! {
    /// The output of `/ticket/create`.
    struct TicketCreated {
        /// The ticket, secret and all.
        ticket: String,
        /// Its id.
        id: String,
        /// When it expires.
        expires: u64,
    }

    /// A ticket that the node issued or has seen.
    struct TicketInfo {
        /// Its id.
        id: String,
        /// The ticket that it was narrowed from.
        parent: Option<String>,
        /// The admin key that issued it, if the node did not.
        issuer: Option<String>,
        /// Its own label.
        label: String,
        /// Its scopes.
        scopes: Vec<String>,
        /// Its hook pattern.
        hooks: Option<String>,
        /// Its highest role.
        role: String,
        /// When it expires.
        expires: u64,
        /// How many requests it is good for.
        uses: Option<u32>,
        /// How many of those are spent.
        used: u32,
        /// `valid`, `expired`, `revoked` or `used up`.
        status: String,
        /// Whether each hook that it loads is a lease.
        leases_only: bool,
        /// Whether it may revoke only itself, and tickets that were narrowed from it.
        revokes_own_only: bool,
    }

    /// What a revocation did.
    struct Revoked {
        /// The tickets that it ended, not counting those narrowed from them.
        ids: Vec<String>,
        /// Whether the node had never seen the ticket. It will refuse it all the same.
        unseen: bool,
        /// The hooks that it unloaded.
        unloaded: Vec<String>,
        /// The hooks that it put back to the config's version, or to the one before a lease.
        restored: Vec<String>,
        /// After voiding all: the admin keys. A ticket of theirs that is dated ahead, and that the node
        /// has not seen, ends only with `/key/untrust`.
        trusted_keys: Vec<String>,
    }

    /// A change or a refusal.
    struct AuditEntry {
        /// Its place in the log.
        sequence: u64,
        /// When.
        time: u64,
        /// `owner`, `node`, `stranger`, or a ticket's id.
        by: String,
        /// That ticket's label.
        label: String,
        /// The operation's path.
        operation: String,
        /// The hook that it was about.
        hook: Option<String>,
        /// What was asked.
        detail: String,
        /// `ok`, `refused` or `failed`.
        result: String,
        /// Why not.
        reason: Option<String>,
        /// The id of the letter, if the request came by mail.
        letter: Option<String>,
    }

    /// An admin key.
    struct KeyInfo {
        /// The public key.
        key: String,
        /// Whose it is.
        label: String,
        /// Since when it is trusted.
        since: u64,
    }
}
