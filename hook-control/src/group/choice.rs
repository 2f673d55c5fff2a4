//! Which members of a group to peer with. There is no IO here, and the time is an argument.
//!
//! Whoever has the secret can make up any number of members, but addresses in many subnets and time
//! are costly. So few peers may share a subnet, a member is called only once it has been known for
//! a while, and half of the calls go to members picked at random ("by lot"), where a good score
//! does not help.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

pub(super) type Id = [u8; 32];

#[derive(Debug, Clone, Copy)]
pub(super) struct Rules {
    /// How many members to call.
    pub(super) calls: usize,
    /// How many callers to take.
    pub(super) callers: usize,
    pub(super) least_age: Duration,
    pub(super) per_subnet: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subnet {
    V4([u8; 3]),
    V6([u8; 6]),
    /// The address is not known, as for a relayed peer. All such peers count as one subnet.
    Unknown,
}

impl Subnet {
    pub(super) fn of(ip: IpAddr) -> Self {
        match ip.to_canonical() {
            IpAddr::V4(ip) => Self::V4(ip.octets().as_chunks().0[0]),
            IpAddr::V6(ip) => Self::V6(ip.octets().as_chunks().0[0]),
        }
    }
}

/// What the DHT has shown of a member.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sighting {
    pub(super) id: Id,
    pub(super) subnet: Subnet,
    pub(super) is_root: bool,
    /// How much longer its record is valid.
    pub(super) lasts: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    Call(Id),
    HangUp(Id),
}

/// Decides whom to call, admit and hang up on. Times are counted from the chooser's start.
pub(super) struct Chooser {
    own: Id,
    rules: Rules,
    known: BTreeMap<Id, Candidate>,
    links: BTreeMap<Id, Link>,
    next_change: Duration,
    last_decision: Duration,
    chance: fastrand::Rng,
}

struct Candidate {
    sighting: Sighting,
    first_seen: Duration,
    expires: Duration,
    /// For how long links to it have been up. `failures` counts the calls that failed or were lost.
    served: Duration,
    failures: u32,
    failures_in_a_row: u32,
    round_trip: Option<Duration>,
    rests_until: Duration,
}

/// A peer, or a call that is under way.
struct Link {
    origin: Origin,
    /// The subnet in which the DHT lists the peer. `seen` is the subnet that the connection shows.
    /// The link counts against the limits of both.
    listed: Option<Subnet>,
    seen: Option<Subnet>,
    since: Duration,
}

impl Link {
    fn is_in(&self, subnet: Subnet) -> bool {
        self.listed == Some(subnet) || self.seen == Some(subnet)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    ByScore,
    ByLot,
    Caller,
}

impl Chooser {
    pub(super) fn new(own: Id, rules: Rules, seed: u64) -> Self {
        Self {
            own,
            rules,
            known: BTreeMap::new(),
            links: BTreeMap::new(),
            next_change: CHANGE_EVERY,
            last_decision: Duration::ZERO,
            chance: fastrand::Rng::with_seed(seed),
        }
    }

    pub(super) fn knows(&self, id: &Id) -> bool {
        self.known.contains_key(id)
    }

    /// How many members to look up in the DHT: more while the node knows few.
    pub(super) fn wanted(&self) -> usize {
        if self.known.len() < 16 { 48 } else { 16 }
    }

    fn is_linked(&self, id: &Id) -> bool {
        self.links.contains_key(id)
    }

    /// Notes a member. If too many are known, in its subnet or in all, a new member is kept only if
    /// it can replace one whose calls have been failing.
    pub(super) fn see(&mut self, sighting: Sighting, now: Duration) {
        let expires = now + sighting.lasts;
        if let Some(known) = self.known.get_mut(&sighting.id) {
            known.sighting = sighting;
            known.expires = expires;
            return;
        } else if sighting.id == self.own {
            return;
        }
        let is_near = |own: &Candidate| own.sighting.subnet == sighting.subnet;
        let near = self.known.values().filter(|own| is_near(own)).count();
        let is_crowded = near >= self.rules.per_subnet.saturating_mul(3);
        if is_crowded || self.known.len() >= MOST_KNOWN {
            let may_go =
                |own: &&Candidate| own.failures_in_a_row > 0 && (is_near(own) || !is_crowded);
            let worst = self.known.values().filter(may_go).max_by_key(|own| own.failures_in_a_row);
            let Some(worst) = worst.map(|own| own.sighting.id) else { return };
            self.known.remove(&worst);
        }
        let candidate = Candidate {
            sighting,
            first_seen: now,
            expires,
            served: Duration::ZERO,
            failures: 0,
            failures_in_a_row: 0,
            round_trip: None,
            rests_until: now,
        };
        self.known.insert(sighting.id, candidate);
    }

    /// What to do now. Each call counts as a link until it has [`Self::ended`].
    pub(super) fn decide(&mut self, now: Duration) -> Vec<Step> {
        self.known.retain(|id, own| now < own.expires || self.links.contains_key(id));
        self.credit_peers(now);
        let mut steps = Vec::from_iter(self.make_room(now).map(Step::HangUp));
        // The least age is waived while the node has no outgoing link, and just after it starts,
        // when no member can have been known for long enough.
        let is_alone = self.links.values().all(|link| link.origin == Origin::Caller);
        let is_waived = is_alone || now < self.rules.least_age;
        let least_age = if is_waived { Duration::ZERO } else { self.rules.least_age };
        let by_lot = self.rules.calls / 2;
        for (origin, share) in
            [(Origin::ByScore, self.rules.calls - by_lot), (Origin::ByLot, by_lot)]
        {
            while self.count(|link| link.origin == origin) < share {
                let Some(Sighting { id, subnet, .. }) = self.pick(origin, least_age, now) else {
                    break;
                };
                self.links
                    .insert(id, Link { origin, listed: Some(subnet), seen: None, since: now });
                steps.push(Step::Call(id));
            }
        }
        steps
    }

    /// Notes that a call has connected, to the subnet `seen`. Returns `false` if that subnet now
    /// has too many peers.
    pub(super) fn connected(&mut self, id: &Id, seen: Subnet, round_trip: Duration) -> bool {
        self.known.get_mut(id).into_iter().for_each(|own| own.round_trip = Some(round_trip));
        self.links.get_mut(id).into_iter().for_each(|link| link.seen = Some(seen));
        self.count(|link| link.is_in(seen)) <= self.rules.per_subnet
    }

    /// A link has ended by itself, or a call has failed.
    pub(super) fn ended(&mut self, id: &Id, now: Duration) {
        let link = self.links.remove(id).filter(|link| link.origin != Origin::Caller);
        let Some((link, member)) = link.zip(self.known.get_mut(id)) else { return };
        member.failures += 1;
        member.failures_in_a_row += u32::from(now - link.since < GOOD_STAY);
        let rest = FIRST_REST * (1 << member.failures_in_a_row.min(9));
        // The pause is random, or two members whose calls to each other just failed would retry at
        // the same moment.
        member.rests_until = now + rest.mul_f32(0.5 + self.chance.f32() / 2.0);
    }

    /// Returns `None` to refuse a caller. Otherwise it returns the links to hang up: an earlier
    /// link to the same member, or another caller's to make room.
    pub(super) fn admit(&mut self, id: Id, seen: Subnet, now: Duration) -> Option<Vec<Step>> {
        // If two call each other at once, both keep the call of the lower id.
        let is_crossing =
            |link: &Link| link.origin != Origin::Caller && now - link.since < CROSSING;
        if id == self.own || (self.links.get(&id).is_some_and(is_crossing) && self.own < id) {
            return None;
        }
        let listed = self.known.get(&id).map(|own| own.sighting.subnet);
        let new = Link { origin: Origin::Caller, listed, seen: Some(seen), since: now };
        let others = || self.links.iter().filter(|(own, _)| **own != id);
        let near = |link: &Link| {
            let in_subnet = |subnet| others().filter(|(_, own)| own.is_in(subnet)).count();
            link.listed.into_iter().chain(link.seen).map(in_subnet).max().unwrap_or(0)
        };
        if near(&new) >= self.rules.per_subnet {
            return None;
        }
        let mut leaving = Vec::from_iter(self.is_linked(&id).then_some(id));
        let callers = || others().filter(|(_, link)| link.origin == Origin::Caller);
        if callers().count() >= self.rules.callers {
            // Hang up on the newest caller from the fullest subnet, but only if that spreads the
            // peers more evenly over subnets. Otherwise refuse the new caller.
            let (spare, link) = callers().max_by_key(|(_, link)| (near(link), link.since))?;
            leaving.push((near(link) > near(&new) + 1).then_some(*spare)?);
        }
        self.links.retain(|own, _| !leaving.contains(own));
        self.links.insert(id, new);
        Some(leaving.into_iter().map(Step::HangUp).collect())
    }

    fn credit_peers(&mut self, now: Duration) {
        let passed = now - std::mem::replace(&mut self.last_decision, now);
        for (id, link) in &self.links {
            if let Some(member) = self.known.get_mut(id).filter(|_| now - link.since >= GOOD_STAY) {
                member.served += passed.min(now - link.since);
                member.failures_in_a_row = 0;
            }
        }
    }

    fn count(&self, is_meant: impl Fn(&Link) -> bool) -> usize {
        self.links.values().filter(|link| is_meant(link)).count()
    }

    fn callable(&self, least_age: Duration, now: Duration) -> impl Iterator<Item = &Candidate> {
        self.known.values().filter(move |own| {
            now - own.first_seen >= least_age
                && now >= own.rests_until
                && !self.is_linked(&own.sighting.id)
                && self.count(|link| link.is_in(own.sighting.subnet)) < self.rules.per_subnet
        })
    }

    fn pick(&mut self, origin: Origin, least_age: Duration, now: Duration) -> Option<Sighting> {
        let mut chance = self.chance.fork();
        let mut callable: Vec<_> = self.callable(least_age, now).collect();
        chance.shuffle(&mut callable);
        if origin == Origin::ByLot {
            // Draw among the subnets with the fewest links. Each has the same chance, however many
            // members it has.
            let links = |own: &Candidate| self.count(|link| link.is_in(own.sighting.subnet));
            let fewest = callable.iter().map(|own| links(own)).min();
            callable.retain(|own| Some(links(own)) == fewest);
            let lots: BTreeMap<_, _> =
                callable.iter().map(|own| (own.sighting.subnet, own)).collect();
            return chance.choice(lots.values()).map(|own| own.sighting);
        }
        callable.into_iter().max_by_key(|own| own.score(now)).map(|own| own.sighting)
    }

    /// Picks a peer to hang up on, once an hour: the worst by score if a much better member is
    /// known, or else the oldest of those picked at random. The new calls join up parts of a group
    /// that have formed separately.
    fn make_room(&mut self, now: Duration) -> Option<Id> {
        if now < self.next_change {
            return None;
        }
        self.next_change = now + CHANGE_EVERY;
        let best = self.callable(self.rules.least_age, now).map(|own| own.score(now)).max()?;
        let of = |origin| self.links.iter().filter(move |(_, link)| link.origin == origin);
        let scored =
            of(Origin::ByScore).filter_map(|(id, _)| Some((self.known.get(id)?.score(now), id)));
        let outdone =
            scored.min().filter(|(score, _)| score + ROOT_BONUS / 2 < best).map(|own| own.1);
        let oldest = of(Origin::ByLot).min_by_key(|(_, link)| link.since).map(|own| own.0);
        let leaving = *outdone.or(oldest)?;
        self.ended(&leaving, now);
        Some(leaving)
    }
}

impl Candidate {
    fn score(&self, now: Duration) -> u64 {
        // Ten minutes of being up weigh as much as one failure.
        let successes = self.served.as_secs() / 600;
        let failures = u64::from(self.failures);
        let reliability = 1000 * (successes + 1) / (successes + failures + 2);
        let age = ((now - self.first_seen).as_secs() / 600).min(144);
        let nearness = match self.round_trip.map(|own| own.as_millis()) {
            Some(..100) => 50,
            Some(..300) => 25,
            _ => 0,
        };
        // Anybody can claim to be a root. It counts only while calls get through.
        let is_root = self.sighting.is_root && self.failures_in_a_row == 0;
        reliability + age + nearness + if is_root { ROOT_BONUS } else { 0 }
    }
}

/// A random sample of up to `most` of the DHT's entries, which takes one from every subnet before a
/// second from any. Only the records of the sample are fetched.
pub(super) fn sample<T>(
    mut listed: Vec<(Subnet, T)>,
    most: usize,
    chance: &mut fastrand::Rng,
) -> Vec<T> {
    chance.shuffle(&mut listed);
    let mut counts = BTreeMap::<Subnet, usize>::new();
    let mut rank = |subnet| *counts.entry(subnet).and_modify(|count| *count += 1).or_default();
    let mut ranked: Vec<_> = listed.into_iter().map(|(subnet, own)| (rank(subnet), own)).collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().take(most).map(|(_, own)| own).collect()
}

const MOST_KNOWN: usize = 512;
const ROOT_BONUS: u64 = 500;
const GOOD_STAY: Duration = Duration::from_secs(60);
const FIRST_REST: Duration = Duration::from_secs(4);
const CROSSING: Duration = Duration::from_secs(15);
const CHANGE_EVERY: Duration = Duration::from_secs(60 * 60);

#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;
