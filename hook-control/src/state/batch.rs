use serde::Serialize;

/// Writes that happen together or not at all.
#[derive(Default)]
pub(crate) struct Batch {
    pub(super) changes: Vec<(String, Change)>,
    /// Whether it is followed by an empty commit, so that damage to the disk cannot silently bring
    /// back the state before it.
    pub(crate) is_vital: bool,
    /// Whether it revokes or stops something, and so may use the reserve when the disk is full.
    pub(crate) is_urgent: bool,
    /// Set by the commit: whether it went into the reserve instead of the database.
    pub(super) is_in_reserve: bool,
}

#[derive(Clone)]
pub(super) enum Change {
    Put(Vec<u8>),
    Delete,
    DeleteBelow,
}

impl Batch {
    pub(crate) fn put(&mut self, key: impl Into<String>, value: &impl Serialize) -> &mut Self {
        let json = serde_json::to_vec(value).expect("records have only strings as keys");
        self.changes.push((key.into(), Change::Put(json)));
        self
    }

    pub(crate) fn delete(&mut self, key: impl Into<String>) -> &mut Self {
        self.changes.push((key.into(), Change::Delete));
        self
    }

    pub(crate) fn delete_below(&mut self, prefix: impl Into<String>) -> &mut Self {
        self.changes.push((prefix.into(), Change::DeleteBelow));
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }
}
