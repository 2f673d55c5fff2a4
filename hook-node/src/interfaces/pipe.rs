//! A program that carries frames on its standard input and output.

use std::io;
use std::process::{Child, Command, Stdio};

use super::protocol::Plain;
use super::{Line, doing};
use crate::config::PipeSettings;

pub(super) fn open(settings: &PipeSettings, protocol: Plain) -> io::Result<Line> {
    let mut command = Command::new(&settings.program);
    command.args(&settings.arguments).stdin(Stdio::piped()).stdout(Stdio::piped());
    // Its arguments may hold secrets, so the error does not repeat them.
    let mut child = command.spawn().map_err(doing(format!("run {}", settings.program)))?;
    let pipes = child.stdout.take().zip(child.stdin.take());
    let program = Program(Some(child));
    let (input, output) = pipes.ok_or_else(|| io::Error::other("the program has no pipes"))?;
    Ok(Line::new(input, protocol).with_output(output).with_companion(Some(Box::new(program))))
}

/// Ends the program with its interface.
struct Program(Option<Child>);

impl Drop for Program {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            let _ = child.kill();
            let _ = std::thread::Builder::new().spawn(move || child.wait());
        }
    }
}
