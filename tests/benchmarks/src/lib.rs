//! What every contender shares. Each is a process that works when it is told to, so that contenders
//! built with different features can take turns within one run.

use std::time::Instant;

/// A data packet of 200 bytes that has come three hops.
pub const PACKET: [u8; 200] = {
    let mut packet = [0x55; 200];
    packet[0] = 0;
    packet[1] = 3;
    packet[18] = 0;
    packet
};

/// For each number on standard input, does `work` that often and prints the nanoseconds that one took.
#[inline(always)]
pub fn take_turns(mut work: impl FnMut()) {
    for count in std::io::stdin().lines().map_while(|line| line.ok()?.parse::<u32>().ok()) {
        let started = Instant::now();
        (0..count).for_each(|_| work());
        println!("{}", started.elapsed().as_nanos() as f64 / f64::from(count));
    }
}
