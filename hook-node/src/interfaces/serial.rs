//! Serial ports.

use std::io;
use std::os::fd::OwnedFd;

use rustix::fs::{Mode, OFlags};
use rustix::termios::{self, ControlModes, InputModes, OptionalActions, QueueSelector};

use super::protocol::Protocol;
use super::{Line, doing};
use crate::config::{Parity, SerialPort};

pub(super) fn open(port: &SerialPort, protocol: impl Protocol + 'static) -> io::Result<Line> {
    let device = configure(port).map_err(doing(format!("open {}", port.path)))?;
    let last = LastHandle(Some(device.try_clone()?));
    Ok(Line::new(device, protocol).with_companion(Some(Box::new(last))))
}

fn configure(port: &SerialPort) -> io::Result<OwnedFd> {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let device = rustix::fs::open(&port.path, flags, Mode::empty())?;
    let mut settings = termios::tcgetattr(&device)?;
    settings.make_raw();
    settings.set_speed(port.speed)?;
    settings.input_modes -= InputModes::IXOFF | InputModes::IXANY | InputModes::INPCK;
    let modes = &mut settings.control_modes;
    *modes -= ControlModes::CSIZE | ControlModes::CRTSCTS | ControlModes::CMSPAR;
    *modes |= ControlModes::CLOCAL | ControlModes::CREAD;
    *modes |= match port.data_bits {
        5 => ControlModes::CS5,
        6 => ControlModes::CS6,
        7 => ControlModes::CS7,
        _ => ControlModes::CS8,
    };
    modes.set(ControlModes::PARENB, port.parity != Parity::None);
    modes.set(ControlModes::PARODD, port.parity == Parity::Odd);
    modes.set(ControlModes::CSTOPB, port.stop_bits == 2);
    termios::tcsetattr(&device, OptionalActions::Now, &settings)?;
    termios::tcflush(&device, QueueSelector::IFlush)?;
    Ok(device)
}

/// Closing a port's last handle waits until all is sent, so that is left to another thread.
struct LastHandle(Option<OwnedFd>);

impl Drop for LastHandle {
    fn drop(&mut self) {
        let device = self.0.take();
        let _ = std::thread::Builder::new().spawn(move || drop(device));
    }
}
