//! What `hook test` gives a hook: made-up packets and a made-up node, or a capture.

use std::path::Path;

use anyhow::{Context, Result};
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::{Block, PcapNgReader};
use rnshook_runtime::Engine;
use rnshook_runtime::abi::Header;

/// The direction bits of a pcapng packet that went out.
pub(crate) const OUTBOUND: u32 = 2;
/// The one destination that the made-up node has a path to.
pub(super) const KNOWN: [u8; 16] = [0x11; 16];
pub(super) const LINK: [u8; 16] = [0x44; 16];

pub(super) struct Sample {
    pub(super) title: String,
    pub(super) bytes: Vec<u8>,
    pub(super) interface: u64,
    pub(super) incoming: bool,
    pub(super) outgoing: bool,
}

/// A node whose interfaces have these names and speeds, and ids from 1.
pub(super) struct SampleNode(Vec<(String, Option<u64>)>);

impl Default for SampleNode {
    fn default() -> Self {
        Self(vec![("Sample LoRa".into(), Some(1200)), ("Sample TCP".into(), Some(10_000_000))])
    }
}

impl Sample {
    pub(super) fn given(title: &str, bytes: Vec<u8>) -> Self {
        Self { title: title.into(), bytes, interface: 1, incoming: true, outgoing: true }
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

pub(super) fn capture(path: &Path) -> Result<(Vec<Sample>, SampleNode)> {
    let read = || {
        let mut reader = PcapNgReader::new(std::io::BufReader::new(std::fs::File::open(path)?))?;
        let (mut samples, mut node) = (Vec::new(), SampleNode(Vec::new()));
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
                    node.0.push((name.unwrap_or_default(), None));
                }
                Block::EnhancedPacket(packet) => {
                    let outgoing = packet.options.iter().any(|option| matches!(option, EnhancedPacketOption::Flags(flags) if flags & 3 == OUTBOUND));
                    let (title, interface) = (
                        format!("packet {}", samples.len() + 1),
                        u64::from(packet.interface_id) + 1,
                    );
                    samples.push(Sample {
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

impl SampleNode {
    fn interface(&self, id: u64) -> Option<&(String, Option<u64>)> {
        self.0.get(usize::try_from(id.checked_sub(1)?).ok()?)
    }
}

impl Engine for SampleNode {
    fn hops_to(&self, destination: &[u8; 16]) -> Option<u8> {
        (*destination == KNOWN).then_some(3)
    }

    fn next_hop(&self, destination: &[u8; 16]) -> Option<[u8; 16]> {
        (*destination == KNOWN).then_some([0xbb; 16])
    }

    fn is_blackholed(&self, identity: &[u8; 16]) -> bool {
        *identity == [0xdd; 16]
    }

    fn transport_identity(&self) -> Option<[u8; 16]> {
        Some([0xcc; 16])
    }

    fn interface_name(&self, id: u64) -> Option<&str> {
        self.interface(id).map(|(name, _)| name.as_str())
    }

    fn find_interface(&self, name: &str) -> Option<u64> {
        self.0.iter().position(|(own, _)| own == name).map(|index| index as u64 + 1)
    }

    fn interface_mode(&self, id: u64) -> Option<u8> {
        self.interface(id).map(|_| 1)
    }

    fn interface_bitrate(&self, id: u64) -> Option<u64> {
        self.interface(id)?.1
    }

    fn interface_mtu(&self, id: u64) -> Option<usize> {
        self.interface(id).map(|_| 500)
    }

    fn announce_rate(&self, id: u64) -> Option<i32> {
        self.interface(id).map(|_| 50)
    }

    fn link_state(&self, link: &[u8; 16]) -> Option<u8> {
        (*link == LINK).then_some(2)
    }
}
