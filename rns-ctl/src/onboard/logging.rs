//! A node's log.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Mutex;

use rnshook_node::Config;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;

use crate::args::NodeArgs;

pub(crate) fn start(config: &Config, arguments: &NodeArgs) {
    let (level, writer) = match arguments.service {
        // As with rnsd, a service takes its log level from the config alone, not from flags.
        true => {
            let file = LogFile { path: config.folder().join("logfile"), stderr: Stderr::default() };
            (config.log_level(), BoxMakeWriter::new(Mutex::new(file)))
        }
        false => {
            let level = config.log_level().saturating_add(arguments.verbose);
            (
                level.saturating_sub(arguments.quiet),
                BoxMakeWriter::new(Mutex::new(Stderr::default())),
            )
        }
    };
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(writer)
        .with_target(false)
        .with_ansi(false)
        .log_internal_errors(false);
    let lines = if config.logs_timestamps() { lines.boxed() } else { lines.without_time().boxed() };
    tracing_subscriber::registry().with(lines).with(targets(level)).init();
    if arguments.service && (arguments.verbose > 0 || arguments.quiet > 0) {
        tracing::warn!("-v and -q have no effect beside -s; set `loglevel` in the config");
    }
}

/// `level` is Reticulum's: 4 is its default, and 7 is everything.
fn targets(level: u8) -> Targets {
    use LevelFilter as Level;
    let [own, reticulum, rest] = match level {
        0 | 1 => [Level::ERROR, Level::ERROR, Level::OFF],
        2 | 3 => [Level::WARN, Level::WARN, Level::OFF],
        4 => [Level::INFO, Level::WARN, Level::OFF],
        5 => [Level::DEBUG, Level::INFO, Level::WARN],
        6 => [Level::DEBUG, Level::DEBUG, Level::INFO],
        _ => [Level::TRACE, Level::TRACE, Level::DEBUG],
    };
    let own = [("rns", reticulum), ("rnshook", own), ("rns_ctl", own), ("hook", own)];
    Targets::new().with_default(rest).with_targets(own)
}

/// Standard error. Lines are left out while nobody reads it, as waiting would stop the node.
#[derive(Default)]
struct Stderr {
    left_out: u64,
}

impl Stderr {
    fn try_write(&self, text: &[u8]) -> bool {
        let patience =
            Timespec { tv_sec: 0, tv_nsec: if self.left_out == 0 { PATIENCE } else { 0 } };
        let mut stderr = io::stderr();
        // A pipe that has any room has room for a piece of this size.
        text.chunks(4096).all(|piece| {
            let ready = || poll(&mut [PollFd::new(&stderr, PollFlags::OUT)], Some(&patience));
            rustix::io::retry_on_intr(ready) != Ok(0) && stderr.write_all(piece).is_ok()
        })
    }
}

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let notice = || format!("{} lines were left out, as the log was not read\n", self.left_out);
        if self.left_out > 0 && self.try_write(notice().as_bytes()) {
            self.left_out = 0;
        }
        self.left_out += u64::from(self.left_out > 0 || !self.try_write(line));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A log file. It is opened anew for each line, so that it can be moved away at any time.
struct LogFile {
    path: PathBuf,
    stderr: Stderr,
}

impl LogFile {
    fn append(&self, line: &[u8]) -> io::Result<()> {
        let mut file = OpenOptions::new().create(true).append(true).open(&self.path)?;
        file.write_all(line)?;
        if file.metadata()?.len() > LONGEST_FILE {
            std::fs::rename(&self.path, self.path.with_extension("1"))?;
        }
        Ok(())
    }
}

impl Write for LogFile {
    /// A line that the file does not take goes to standard error.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.append(line).map(|()| line.len()).or_else(|_| self.stderr.write(line))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

const LONGEST_FILE: u64 = 5 << 20;
/// How long a line waits for room on standard error, in nanoseconds. Once one has been left out,
/// later lines do not wait until a write succeeds.
const PATIENCE: rustix::event::Nsecs = 20_000_000;
