//! What `hook test` gives a hook: made-up packets and a made-up node, or a capture.

use std::path::Path;

use anyhow::{Context, Result};
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::{Block, PcapNgReader};
use rnshook_runtime::abi::Header;

use super::sample_node::{Interface, SampleNode};
use crate::remote::OUTBOUND;

/// The one destination that the made-up node has a path to.
pub(super) const KNOWN: [u8; 16] = [0x11; 16];
pub(super) const LINK: [u8; 16] = [0x44; 16];

pub(super) struct Sample {
    pub(super) title: String,
    pub(super) bytes: Vec<u8>,
    pub(super) interface: u64,
    pub(super) incoming: bool,
    pub(super) outgoing: bool,
    /// Its RSSI in dBm and its SNR in hundredths of a dB, or zeros.
    pub(super) signal: [i16; 2],
}

impl Sample {
    pub(super) fn given(title: &str, bytes: Vec<u8>) -> Self {
        Self {
            title: title.into(),
            bytes,
            interface: 1,
            incoming: true,
            outgoing: true,
            signal: [-90, 725],
        }
    }
}

pub(super) fn packets() -> Vec<Sample> {
    let packet = |flags: u8, hops: u8, destination: &[u8], payload: &[u8]| {
        [&[flags, hops], destination, &[0], payload].concat()
    };
    let name_hash = 0x6ec60bc318e2c0f0d908_u128.to_be_bytes();
    let announce =
        [&[0x55; 64][..], &name_hash[6..], &[0x66; 10], &[0; 64], b"Sample peer"].concat();
    vec![
        Sample::given("data", packet(0x00, 2, &KNOWN, b"sample payload")),
        Sample::given("data after 40 hops", packet(0x00, 40, &[0x22; 16], b"from far away")),
        Sample::given("announce of lxmf.delivery", packet(0x01, 3, &[0x33; 16], &announce)),
        Sample::given(
            "path request",
            packet(0x08, 0, &Header::PATH_REQUEST, &[KNOWN, [0x77; 16]].concat()),
        ),
        Sample::given("link request", packet(0x02, 1, &KNOWN, &[0x88; 64])),
        Sample::given("proof", packet(0x03, 1, &[0x99; 16], &[0xaa; 64])),
    ]
}

/// From a comment such as `rssi=-90 snr=7.25`.
fn signal(option: &EnhancedPacketOption<'_>) -> Option<[i16; 2]> {
    let EnhancedPacketOption::Comment(text) = option else { return None };
    let (rssi, snr) = text.strip_prefix("rssi=")?.split_once(" snr=")?;
    Some([rssi.parse().ok()?, (100.0 * snr.parse::<f64>().ok()?) as i16])
}

pub(super) fn capture(path: &Path) -> Result<(Vec<Sample>, SampleNode)> {
    let read = || {
        let mut reader = PcapNgReader::new(std::io::BufReader::new(std::fs::File::open(path)?))?;
        let mut samples = Vec::new();
        let mut node = SampleNode(Vec::new());
        // The node's id for each of the file's interfaces.
        let mut ids = Vec::new();
        while let Some(block) = reader.next_block() {
            match block? {
                Block::InterfaceDescription(interface) => {
                    anyhow::ensure!(
                        interface.linktype == pcap_file::DataLink::USER0,
                        "it holds {:?} frames, not Reticulum packets",
                        interface.linktype
                    );
                    let name = interface.options.iter().find_map(|option| match option {
                        InterfaceDescriptionOption::IfName(name) => Some(name.to_string()),
                        _ => None,
                    });
                    let peer = interface.options.iter().find_map(|option| match option {
                        InterfaceDescriptionOption::IfDescription(text) => text.rsplit_once(' '),
                        _ => None,
                    });
                    let listener = peer.map(|(listener, _)| node.listener(listener));
                    let address = peer.and_then(|(_, address)| address.parse().ok());
                    let name = name.unwrap_or_default();
                    ids.push(node.add(Interface {
                        name,
                        listener,
                        address,
                        ..Interface::default()
                    }));
                }
                Block::EnhancedPacket(packet) => {
                    let outgoing = packet.options.iter().any(|option| matches!(option, EnhancedPacketOption::Flags(flags) if flags & 3 == OUTBOUND));
                    let title = format!("packet {}", samples.len() + 1);
                    let interface = ids.get(packet.interface_id as usize).copied().unwrap_or(0);
                    samples.push(Sample {
                        signal: packet.options.iter().find_map(signal).unwrap_or_default(),
                        title,
                        bytes: packet.data.into(),
                        interface,
                        incoming: !outgoing,
                        outgoing,
                    });
                }
                _ => {}
            }
        }
        anyhow::Ok((samples, node))
    };
    read().with_context(|| {
        format!("cannot read {} as a capture that `rns-ctl capture` wrote", path.display())
    })
}
