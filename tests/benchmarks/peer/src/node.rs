// `rns-net` on the Reticulum folder that the argument names, until it is killed.

use rns_net::{AnnouncedIdentity, Callbacks, DestHash, PacketHash, RnsNode};

struct Silent;

impl Callbacks for Silent {
    fn on_announce(&mut self, _: AnnouncedIdentity) {}
    fn on_path_updated(&mut self, _: DestHash, _: u8) {}
    fn on_local_delivery(&mut self, _: DestHash, _: Vec<u8>, _: PacketHash) {}
}

fn main() -> std::io::Result<()> {
    let folder = std::env::args().nth(1).ok_or(std::io::ErrorKind::InvalidInput)?;
    let _node = RnsNode::from_config(Some(folder.as_ref()), Box::new(Silent))?;
    loop {
        std::thread::park();
    }
}
