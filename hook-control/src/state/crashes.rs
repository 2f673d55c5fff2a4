//! Counts the node's runs in a row that did not end with a clean shutdown.

use std::fs::{self, OpenOptions};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU8, Ordering};

pub(crate) struct Crashes {
    path: PathBuf,
    /// The kernel's boot id. A count from another boot is ignored, since a run that ended with the
    /// machine, as in a power cut, was not a crash of the node.
    boot: String,
    /// The crashes in a row before this run.
    pub(crate) in_a_row: u8,
    written: AtomicU8,
}

impl Crashes {
    /// Counts this run as a crash, until [`Self::note_end`] clears the count.
    pub(crate) fn note_start(folder: &Path) -> Self {
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let path = folder.join("crashes");
        let text = fs::read_to_string(&path).unwrap_or_default();
        let count = text.strip_suffix(&boot).and_then(|count| count.trim().parse::<u8>().ok());
        let in_a_row = count.unwrap_or(0).min(8);
        let crashes = Self { path, boot, in_a_row, written: AtomicU8::new(0) };
        crashes.write(in_a_row + 1);
        crashes
    }

    /// Forgets the earlier crashes, so that a crash of this run counts as the first.
    pub(crate) fn start_anew(&self) {
        if self.written.load(Ordering::Relaxed) > 1 {
            self.write(1);
        }
    }

    pub(crate) fn note_end(&self) {
        self.write(0);
    }

    /// Overwrites the file in place, which works on a full disk. Errors are ignored, since a lost
    /// count only delays safe mode.
    fn write(&self, count: u8) {
        self.written.store(count, Ordering::Relaxed);
        let mut options = OpenOptions::new();
        let file = options.write(true).create(true).truncate(false).mode(0o600).open(&self.path);
        let _ =
            file.and_then(|file| file.write_all_at(format!("{count} {}", self.boot).as_bytes(), 0));
    }
}
