//! Compiles in a separate process, which can be killed, and whose memory is freed when it ends.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use rnshook_runtime::text::excerpt;
use rnshook_runtime::{Code, Compiler, Module};
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};

use crate::failure::{Result, failed, invalid};

/// The whole work of the command in
/// [`Settings::compile_command`](crate::Settings::compile_command): it limits its own process,
/// reads a module from standard input, and writes machine code.
pub fn compile_worker() -> io::Result<()> {
    // The limit is on processor time, since a busy machine may leave the worker waiting for long.
    // It also ends a worker whose node has died.
    limit(Resource::Cpu, PROCESSOR_SECONDS + 5)?;
    let hard = getrlimit(Resource::Cpu).maximum;
    let current = hard.map(|hard| hard.min(PROCESSOR_SECONDS));
    setrlimit(Resource::Cpu, Rlimit { current, maximum: hard })?;
    limit(Resource::Data, MEMORY)?;
    limit(Resource::Core, 0)?;
    // Forwarding comes first, for the processor and when memory runs out.
    let _ = rustix::process::nice(10);
    let _ = std::fs::write("/proc/self/oom_score_adj", "1000");
    let mut input = Vec::new();
    io::stdin().take(Module::MAX_LEN as u64 + 2).read_to_end(&mut input)?;
    let parse = |bytes| Module::parse(bytes).map_err(io::Error::other);
    match input.split_first() {
        Some((&TO_BINARY, text)) => io::stdout().write_all(parse(text)?.wasm())?,
        Some((&WEIGH, wasm)) => {
            limit(
                Resource::Data,
                data_size()? + READING_ROOM + READING_FACTOR * wasm.len() as u64,
            )?;
            parse(wasm)?;
        }
        _ => {
            let code = Compiler::new().compile(&parse(&input)?).map_err(io::Error::other)?;
            io::stdout().write_all(code.as_bytes())?;
        }
    }
    io::stdout().flush()
}

fn limit(resource: Resource, most: u64) -> io::Result<()> {
    let most = Some(getrlimit(resource).maximum.map_or(most, |allowed| allowed.min(most)));
    Ok(setrlimit(resource, Rlimit { current: most, maximum: most })?)
}

/// What counts against this process's limit on data.
fn data_size() -> io::Result<u64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmData:"));
    let kib = line.and_then(|line| line.split_whitespace().next()?.parse::<u64>().ok());
    kib.map(|kib| kib << 10).ok_or_else(|| io::Error::other("the system does not tell its memory"))
}

/// Parses a caller's module. Parsing a crafted module can take a hundred times its size in memory,
/// so a large one is first tried in a worker.
pub(crate) fn read_upload(command: &[OsString], bytes: &[u8]) -> Result<Module> {
    if command.is_empty() || !(SMALL_MODULE..=Module::MAX_LEN).contains(&bytes.len()) {
        return Module::parse(bytes).map_err(invalid);
    }
    let binary = match bytes.starts_with(b"\0asm") {
        true => None,
        false => Some(in_worker(command, &[&[TO_BINARY], bytes], READING, TOO_HARD)?),
    };
    let wasm = binary.as_deref().unwrap_or(bytes);
    in_worker(command, &[&[WEIGH], wasm], READING, "the module takes too much memory to read")?;
    Module::parse(wasm).map_err(invalid)
}

/// Compiles in a worker. A new module's machine code must be in proportion to the module's size. A
/// module that is not new gets the largest size and the longest wait.
#[expect(unsafe_code, reason = "machine code is taken back from the worker")]
pub(crate) fn compile(command: &[OsString], module: &Module, is_new: bool) -> Result<Code> {
    let in_proportion = (1 << 20) + 8 * module.wasm().len() as u64;
    let bounds = match is_new {
        true => Bounds { bytes: in_proportion.min(MAX_CODE), wait: CALLERS_WAIT },
        false => Bounds { bytes: MAX_CODE, wait: OWN_WAIT },
    };
    let code = in_worker(command, &[module.wasm()], bounds, TOO_HARD)?;
    // SAFETY: the worker is `compile_worker`, which succeeded, and this is all that it wrote.
    Ok(unsafe { Code::from_bytes(code) })
}

/// A worker's output must be shorter than `bytes`, and come within `wait`.
struct Bounds {
    bytes: u64,
    wait: Duration,
}

/// The worker's output. `too_hard` is the error if it runs out of memory.
fn in_worker(
    command: &[OsString],
    parts: &[&[u8]],
    bounds: Bounds,
    too_hard: &str,
) -> Result<Vec<u8>> {
    let Bounds { bytes: most, wait } = bounds;
    let (program, arguments) =
        command.split_first().ok_or_else(|| failed("there is no compiler"))?;
    let mut command = Command::new(program);
    command
        .args(arguments)
        .env("RUST_BACKTRACE", "0")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut worker =
        command.spawn().map_err(|error| failed(format!("cannot start the compiler: {error}")))?;
    let pipes = worker.stdin.take().zip(worker.stdout.take()).zip(worker.stderr.take());
    let ((mut input, output), errors) =
        pipes.ok_or_else(|| failed("cannot talk to the compiler"))?;

    let (done, finished) = mpsc::channel();
    let outcome = std::thread::scope(|scope| {
        scope.spawn(move || {
            // A worker that stops reading has died, and its status says so.
            let _ = parts.iter().try_for_each(|part| input.write_all(part));
            drop(input);
            let mut code = Vec::new();
            let mut complaint = Vec::new();
            let whole =
                output.take(most).read_to_end(&mut code).is_ok_and(|len| (len as u64) < most);
            if whole {
                let _ = errors.take(4096).read_to_end(&mut complaint);
            }
            let _ = done.send((whole, code, complaint));
        });
        let outcome = finished.recv_timeout(wait);
        if !matches!(outcome, Ok((true, ..))) {
            let _ = worker.kill();
        }
        outcome
    });
    let status = worker.wait().map_err(|error| failed(format!("lost the compiler: {error}")))?;
    match outcome {
        Err(_) => Err(invalid(format!(
            "the module took more than {} s to compile while the machine was busy, and was stopped",
            wait.as_secs()
        ))),
        Ok(_) if status.signal() == Some(Signal::XCPU.as_raw()) => Err(invalid(TOO_SLOW)),
        Ok((false, ..)) => Err(invalid(format!(
            "the module compiles to more than {} KiB of code, which is out of proportion to its size",
            most >> 10
        ))),
        Ok((_, output, _)) if status.success() => Ok(output),
        Ok((.., complaint))
            if complaint.is_empty() || complaint.starts_with(b"memory allocation") =>
        {
            Err(invalid(too_hard))
        }
        Ok((.., complaint)) => {
            Err(invalid(excerpt(complaint.trim_ascii(), 600).trim_start_matches("error: ")))
        }
    }
}

const PROCESSOR_SECONDS: u64 = 30;
const TOO_SLOW: &str = "the module took more than 30 s to compile, and was stopped";
/// A caller gives up after a minute. Nobody waits for a stored module.
const CALLERS_WAIT: Duration = Duration::from_secs(50);
const OWN_WAIT: Duration = Duration::from_secs(600);
const READING: Bounds = Bounds { bytes: MAX_CODE, wait: CALLERS_WAIT };
const MEMORY: u64 = 1 << 30;
const MAX_CODE: u64 = 128 << 20;
const TOO_HARD: &str =
    "the module took more than 1 GiB, or all memory, to compile, and was stopped";
const SMALL_MODULE: usize = 16 << 10;
/// Parsing a module may take this many bytes, plus `READING_FACTOR` times its size.
const READING_ROOM: u64 = 1 << 20;
const READING_FACTOR: u64 = 4;

// A first byte that asks for another job than compiling. A module starts with zero.
const TO_BINARY: u8 = b't';
const WEIGH: u8 = b'w';

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_that_is_given_up_on_is_reported_with_the_time_that_was_waited() {
        let bounds = Bounds { bytes: 1, wait: Duration::from_secs(1) };
        let failure = in_worker(&["sleep".into(), "600".into()], &[], bounds, TOO_HARD)
            .expect_err("the worker never answers");
        assert!(failure.message.contains("more than 1 s"), "{}", failure.message);
    }
}
