//! Compiles in a process of its own, which can be stopped and takes its memory with it.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use rnshook_runtime::text::excerpt;
use rnshook_runtime::{Code, Compiler, Module};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::failure::{Result, failed, invalid};

/// The whole work of the command in [`Settings::compile_command`](crate::Settings::compile_command):
/// it limits its own process, reads a module from standard input, and writes machine code.
pub fn compile_worker() -> io::Result<()> {
    // The limit on processor time ends a worker whose node has died.
    for (resource, most) in
        [(Resource::Data, MEMORY), (Resource::Cpu, TIME.as_secs() + 5), (Resource::Core, 0)]
    {
        let most = Some(getrlimit(resource).maximum.map_or(most, |allowed| allowed.min(most)));
        setrlimit(resource, Rlimit { current: most, maximum: most })?;
    }
    // Forwarding comes first, for the processor and when memory runs out.
    let _ = rustix::process::nice(10);
    let _ = std::fs::write("/proc/self/oom_score_adj", "1000");
    let mut wasm = Vec::new();
    io::stdin().take(Module::MAX_LEN as u64 + 1).read_to_end(&mut wasm)?;
    let module = Module::parse(&wasm).map_err(io::Error::other)?;
    let code = Compiler::new().compile(&module).map_err(io::Error::other)?;
    io::stdout().write_all(code.as_bytes())?;
    io::stdout().flush()
}

#[expect(unsafe_code, reason = "machine code is taken back from the worker")]
pub(crate) fn in_worker(
    program: &OsString,
    arguments: &[OsString],
    module: &Module,
) -> Result<Code> {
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
            let _ = input.write_all(module.wasm());
            drop(input);
            let (mut code, mut complaint) = (Vec::new(), Vec::new());
            let whole = output
                .take(MAX_CODE)
                .read_to_end(&mut code)
                .is_ok_and(|len| (len as u64) < MAX_CODE);
            if whole {
                let _ = errors.take(4096).read_to_end(&mut complaint);
            }
            let _ = done.send((whole, code, complaint));
        });
        let outcome = finished.recv_timeout(TIME);
        if !matches!(outcome, Ok((true, ..))) {
            let _ = worker.kill();
        }
        outcome
    });
    let status = worker.wait().map_err(|error| failed(format!("lost the compiler: {error}")))?;
    match outcome {
        Err(_) => Err(invalid("the module took more than 30 s to compile, and was stopped")),
        Ok((false, ..)) => Err(invalid("the module compiles to more than 128 MiB of code")),
        // SAFETY: the worker is `compile_worker`, which succeeded, and this is all that it wrote.
        Ok((_, code, _)) if status.success() => Ok(unsafe { Code::from_bytes(code) }),
        Ok((.., complaint))
            if complaint.is_empty() || complaint.starts_with(b"memory allocation") =>
        {
            Err(invalid(
                "the module took more than 1 GiB, or all memory, to compile, and was stopped",
            ))
        }
        Ok((.., complaint)) => {
            Err(invalid(excerpt(complaint.trim_ascii(), 600).trim_start_matches("error: ")))
        }
    }
}

const TIME: Duration = Duration::from_secs(30);
const MEMORY: u64 = 1 << 30;
const MAX_CODE: u64 = 128 << 20;
