//! Kicking and banning, and what else hooks have asked of the node.

use rns_net::InterfaceId;
use rnshook_client::ops::BanInfo;
use rnshook_runtime::Deed;

use super::Reactor;
use super::pipeline::Notice;
use crate::bans::Range;
use crate::interfaces::Place;

impl Reactor {
    /// Closes the connections of the peers that `is_meant` picks, and returns how many.
    pub(crate) fn kick(&mut self, is_meant: impl Fn(InterfaceId, &Place) -> bool) -> u64 {
        let meant = self.pipeline.places().filter(|(id, place)| is_meant(*id, place));
        let meant: Vec<_> = meant.map(|(id, _)| id).collect();
        for &id in &meant {
            if let Some((carrier, lane)) = self.wires.lane_of(id) {
                self.wires.drop_lane(carrier, lane);
            }
            self.remove_peer(id, None);
        }
        meant.len() as u64
    }

    /// Adds a ban, closes the connections that it covers, and returns how many those were.
    pub(crate) fn ban(&mut self, range: Range, ban: BanInfo) -> Result<u64, &'static str> {
        self.pipeline.bans().add(range.clone(), ban)?;
        Ok(self.kick(|_, place| place.is_in(&range)))
    }

    /// Carries out what hooks have asked for. Whatever they ask for meanwhile waits for the next
    /// pass of the driver's loop.
    pub(super) fn do_deeds(&mut self) {
        for (hook, deed) in self.pipeline.take_deeds() {
            match deed {
                Deed::Kick { interface, .. } => _ = self.kick(|id, _| id.0 == interface),
                Deed::Ban { address, bits, duration, reason, .. } => {
                    let mut ban = BanInfo::default();
                    let now = self.pipeline.unix_time();
                    ban.since = now;
                    ban.until = Some(now + duration.as_secs());
                    ban.reason = reason;
                    ban.hook = Some(hook.to_string());
                    match self.ban(Range::around(address, bits), ban) {
                        Ok(_) => self.pipeline.notices.push(Notice::BansChanged),
                        Err(why) => tracing::debug!("a ban of `{hook}` was not made: {why}"),
                    }
                }
                Deed::RequestPath { destination, .. } => {
                    self.pipeline.request_path(destination, None)
                }
                Deed::Announce { name, app_data, .. } => {
                    self.pipeline.announce_for_hook(hook.as_str(), &name, app_data);
                }
                deed => self.pipeline.notices.push(Notice::Deed(hook, deed)),
            }
        }
    }
}
