//! Simulates a group of 1,000 members, a minute at a time.
//!
//! False members are as tempting as can be: each claims to be a root, is near, never fails, and
//! takes every call. They pass nothing on.

use std::collections::BTreeSet;

use super::*;

const MINUTE: Duration = Duration::from_secs(60);
const RULES: Rules =
    Rules { calls: 6, callers: 32, least_age: Duration::from_secs(600), per_subnet: 3 };

struct Honest {
    chooser: Chooser,
    sighting: Sighting,
    started: Duration,
}

struct World {
    rules: Rules,
    honest: BTreeMap<Id, Honest>,
    false_ones: Vec<Sighting>,
    /// How many false members call each honest member in a minute.
    false_calls: usize,
    /// What the DHT lists, with those who have left in the last half hour.
    listed: Vec<(Sighting, Duration)>,
    now: Duration,
    chance: fastrand::Rng,
}

impl World {
    fn new(rules: Rules, honest: usize, false_subnets: u8, seed: u64) -> Self {
        let mut world = Self {
            rules,
            honest: BTreeMap::new(),
            false_ones: Vec::new(),
            false_calls: 0,
            listed: Vec::new(),
            now: Duration::ZERO,
            chance: fastrand::Rng::with_seed(seed),
        };
        for _ in honest..1000 {
            let subnet = Subnet::V4([66, 0, world.chance.u8(..false_subnets)]);
            let sighting = world.list(subnet, true);
            world.false_ones.push(sighting);
        }
        (0..honest).for_each(|_| world.join());
        world
    }

    fn list(&mut self, subnet: Subnet, is_root: bool) -> Sighting {
        let id = std::array::from_fn(|_| self.chance.u8(..));
        let sighting = Sighting { id, subnet, is_root, lasts: MINUTE * 30 };
        self.listed.push((sighting, Duration::MAX));
        sighting
    }

    fn join(&mut self) {
        let subnet = Subnet::V4([10, self.chance.u8(..4), self.chance.u8(..)]);
        let is_root = self.chance.u8(..10) == 0;
        let sighting = self.list(subnet, is_root);
        let chooser = Chooser::new(sighting.id, self.rules, self.chance.u64(..));
        self.honest.insert(sighting.id, Honest { chooser, sighting, started: self.now });
    }

    fn leave(&mut self, id: Id) {
        let Some(gone) = self.honest.remove(&id) else { return };
        gone.chooser.links.keys().for_each(|peer| self.end(peer, &id));
        let entry = self.listed.iter_mut().find(|own| own.0.id == id).unwrap();
        entry.1 = self.now + MINUTE * 30;
    }

    /// Tells `member`, if it is honest and there, that its link with `peer` has ended.
    fn end(&mut self, member: &Id, peer: &Id) {
        if let Some(own) = self.honest.get_mut(member) {
            own.chooser.ended(peer, self.now - own.started);
        }
    }

    fn call(&mut self, caller: Sighting, called: Id) -> bool {
        let Some(own) = self.honest.get_mut(&called) else {
            return self.false_ones.iter().any(|own| own.id == called);
        };
        let Some(steps) = own.chooser.admit(caller.id, caller.subnet, self.now - own.started)
        else {
            return false;
        };
        for step in steps {
            let Step::HangUp(peer) = step else { unreachable!() };
            self.end(&peer, &called);
        }
        true
    }

    fn act(&mut self, id: Id) {
        let own = self.honest.get_mut(&id).unwrap();
        let age = self.now - own.started;
        let sighting = own.sighting;
        if age < MINUTE * 3 || age.as_secs().is_multiple_of(600) {
            // Eight members of the DHT each answer with twenty.
            let answer = |_| self.chance.choice(&self.listed).map(|own| (own.0.subnet, own.0));
            let answers = (0..160).filter_map(answer).collect();
            sample(answers, own.chooser.wanted(), &mut self.chance)
                .into_iter()
                .for_each(|seen| own.chooser.see(seen, age));
        }
        for step in own.chooser.decide(age) {
            match step {
                Step::HangUp(peer) => self.end(&peer, &id),
                Step::Call(peer) if self.call(sighting, peer) => {
                    let millis = if self.honest.contains_key(&peer) { 150 } else { 5 };
                    let chooser = &mut self.honest.get_mut(&id).unwrap().chooser;
                    let seen = chooser.links[&peer].listed.unwrap();
                    assert!(chooser.connected(&peer, seen, Duration::from_millis(millis)));
                }
                Step::Call(peer) => self.end(&id, &peer),
            }
        }
    }

    /// One in a hundred honest members is replaced each minute: half of them in 70 minutes.
    fn pass_a_minute(&mut self) {
        self.listed.retain(|own| self.now < own.1);
        for id in self.honest.keys().copied().collect::<Vec<_>>() {
            if self.chance.u8(..100) == 0 {
                self.leave(id);
                self.join();
            }
        }
        for id in self.honest.keys().copied().collect::<Vec<_>>() {
            for _ in 0..self.false_calls {
                let caller = *self.chance.choice(&self.false_ones).unwrap();
                self.call(caller, id);
            }
            self.act(id);
        }
        self.now += MINUTE;
    }

    /// Of the honest members that have run for two minutes, the share that is in the largest part
    /// which links between honest members hold together.
    fn connected_share(&self) -> f64 {
        let is_settled = |id: &&Id| self.now - self.honest[*id].started > MINUTE * 2;
        let mut reached = BTreeSet::new();
        let mut largest = 0;
        for start in self.honest.keys() {
            let mut next = vec![start];
            let mut size = 0;
            while let Some(id) = next.pop() {
                if self.honest.contains_key(id) && reached.insert(id) {
                    size += usize::from(is_settled(&id));
                    next.extend(self.honest[id].chooser.links.keys());
                }
            }
            largest = largest.max(size);
        }
        largest as f64 / self.honest.keys().filter(is_settled).count() as f64
    }

    /// The lowest share in this time, looking every five minutes.
    fn worst_share(mut self, minutes: u32) -> f64 {
        let mut worst = 1.0_f64;
        for _ in 0..minutes / 5 {
            (0..5).for_each(|_| self.pass_a_minute());
            worst = worst.min(self.connected_share());
        }
        println!(
            "at worst, {:.1}% of {} honest members held together",
            100.0 * worst,
            self.honest.len()
        );
        worst
    }
}

#[test]
fn a_thousand_members_stay_connected_as_they_come_and_go() {
    assert_eq!(World::new(RULES, 1000, 1, 1).worst_share(75), 1.0);
}

#[test]
fn honest_members_stay_connected_among_four_times_as_many_false_ones() {
    for (false_subnets, false_calls) in [(3, 0), (3, 4), (8, 0), (8, 4)] {
        let world = World { false_calls, ..World::new(RULES, 200, false_subnets, 2) };
        assert!(world.worst_share(75) >= 0.99, "{false_subnets} subnets, {false_calls} calls");
    }
}

#[test]
fn without_the_limit_on_subnets_and_the_lots_the_false_ones_part_them() {
    let careless = Rules { calls: 1, per_subnet: usize::MAX, ..RULES };
    assert!(World::new(careless, 200, 8, 3).worst_share(15) < 0.5);
}
