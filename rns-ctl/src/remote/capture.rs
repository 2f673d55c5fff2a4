//! `capture`.

use std::collections::HashMap;
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use rnshook_client::{Client, ops};
use serde_json::json;

use crate::args::CaptureArgs;
use crate::failure::usage;
use crate::output::{self, Report};

/// The direction bits of a pcapng packet that went out.
pub(crate) const OUTBOUND: u32 = 2;

pub(super) async fn run(client: &Client, arguments: &CaptureArgs) -> Result<Report> {
    let CaptureArgs { file, interface, count, duration } = arguments;
    let to_stdout = file == Path::new("-");
    if to_stdout && std::io::stdout().is_terminal() {
        return Err(usage("a capture is binary; give a file, or pipe it into a program"));
    }
    let mut batches = client.subscribe(input!(ops::Capture { interface, count })).await?;
    // The file is not touched until the node has agreed.
    batches.next().await?;
    let sink: Box<dyn Write + Send> = if to_stdout {
        Box::new(std::io::stdout())
    } else {
        let mut options = std::fs::OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let opened = options.write(true).create(true).truncate(true).open(file);
        Box::new(opened.with_context(|| format!("cannot write {}", file.display()))?)
    };
    let mut recording = Recording {
        writer: PcapNgWriter::new(std::io::BufWriter::new(sink))?,
        interfaces: HashMap::new(),
        packets: 0,
        missed: 0,
    };
    recording.writer.get_mut().flush()?;
    let stop = crate::signals::stop()?;
    output::note("Capturing. Ctrl-C stops.");

    let record = async {
        while let Some(batch) = batches.next().await? {
            recording.write(batch)?;
        }
        anyhow::Ok(())
    };
    tokio::select! {
        result = record => result?,
        () = tokio::time::sleep(duration.unwrap_or(Duration::MAX)) => {}
        () = stop => {}
    }
    let Recording { packets, missed, .. } = recording;
    let summary = format!("captured {packets} packets, and missed {missed}");
    if to_stdout {
        output::note(summary);
        return Ok(Report::printed());
    }
    Ok(Report::new(json!({ "packets": packets, "missed": missed }), summary))
}

struct Recording<W: Write> {
    writer: PcapNgWriter<W>,
    /// The file's number for each of the node's interfaces.
    interfaces: HashMap<u64, u32>,
    packets: u64,
    missed: u64,
}

impl<W: Write> Recording<W> {
    fn write(&mut self, batch: ops::Captured) -> Result<()> {
        self.missed += batch.missed;
        let mut gap =
            Some(batch.missed).filter(|missed| *missed > 0).map(EnhancedPacketOption::DropCount);
        for packet in batch.packets {
            let next = self.interfaces.len() as u32;
            let interface_id = *self.interfaces.entry(packet.interface).or_insert(next);
            if interface_id == next {
                // The library writes times in nanoseconds, and Reticulum has no link type of its own.
                let mut options = vec![
                    InterfaceDescriptionOption::IfName(packet.interface_name.into()),
                    InterfaceDescriptionOption::IfTsResol(9),
                ];
                let peer = packet
                    .listener
                    .map(|own| format!("{own} {}", packet.address.unwrap_or_default()));
                options.extend(
                    peer.map(|peer| InterfaceDescriptionOption::IfDescription(peer.into())),
                );
                self.writer.write_pcapng_block(InterfaceDescriptionBlock {
                    linktype: DataLink::USER0,
                    snaplen: 0,
                    options,
                })?;
            }
            let direction = EnhancedPacketOption::Flags(if packet.outgoing { OUTBOUND } else { 1 });
            let signal =
                packet.rssi.map(|rssi| format!("rssi={rssi} snr={}", packet.snr.unwrap_or(0.0)));
            let signal = signal.map(|text| EnhancedPacketOption::Comment(text.into()));
            self.writer.write_pcapng_block(EnhancedPacketBlock {
                interface_id,
                timestamp: Duration::from_micros(packet.time_us),
                original_len: packet.len,
                data: packet.data.0.into(),
                options: [direction].into_iter().chain(gap.take()).chain(signal).collect(),
            })?;
            self.packets += 1;
        }
        Ok(self.writer.get_mut().flush()?)
    }
}
