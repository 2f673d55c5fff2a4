#![no_std]
use rns_hooks_sdk::host::Trouble;
use rns_hooks_sdk::prelude::*;

about!(
    "Sends an LXMF message when an interface stays down, a hook stops, a ban is made or a battery runs low, and again when that clears. A trigger sends a test message."
);

params! {
    /// The LXMF address to send to. It must be set.
    to: Option<[u8; 16]> = "",
    /// The title of each message, such as the node's name; up to 40 bytes.
    title: &'static str = "rnshook",
    /// The kinds of cause to report.
    watch: List<Kind> = "interface,hook,battery,ban",
    /// How long an interface must stay down.
    down_for: Duration = "2m",
    /// How long a cause must stay away to have cleared.
    clear_for: Duration = "1m",
    /// A battery is low at this percentage or less.
    battery_low: u8 = "20",
    /// It has recovered when it is more than this many points above that.
    battery_margin: u8 = "10",
    /// How long to wait for more news to put in the same message.
    gather: Duration = "10s",
}

// All is in maps, so that a reload or a new parameter neither repeats nor forgets anything.
static CAUSES: Map = Map::new("causes");
/// The keys of `CAUSES` by their places, since a hook cannot list a map.
static PLACES: Map = Map::new("places");
/// `count`, of the places; `turn`, of the reviews; and `send_at`, in milliseconds.
static NUMBERS: Map = Map::new("numbers");
static SENT: Counter = Counter::new("sent");
static POSTPONED: Counter = Counter::new("postponed");

#[init]
fn check() -> Result<(), &'static str> {
    let params = params();
    if params.to.is_none() {
        Err("the parameter `to` must be an LXMF address")
    } else if params.title.len() > 40 {
        Err("the parameter `title` must have at most 40 bytes")
    } else if params.battery_low.saturating_add(params.battery_margin) >= 100 {
        Err("the parameters `battery_low` and `battery_margin` must add up to less than 100")
    } else {
        Ok(())
    }
}

#[hook(Tick)]
fn alert(tick: &Tick) {
    if tick.is_triggered() {
        return send_test();
    }
    let now = host::now().as_millis() as u64;
    let listing = note_troubles(now);
    let has_news = review(now, listing);
    let wait = |time: Duration| {
        let at = now + time.as_millis() as u64;
        NUMBERS.set(b"send_at", &at.to_le_bytes(), None);
        at
    };
    let planned = NUMBERS.number(b"send_at").map(|at| at as u64);
    let send_at = planned.or_else(|| has_news.then(|| wait(params().gather)));
    if send_at.is_none_or(|at| now < at) {
        return;
    }
    if send_news() {
        NUMBERS.delete(b"send_at");
    } else {
        POSTPONED.add(1);
        wait(RETRY);
    }
}

fn send_test() {
    if !send("This is a test. Alerts from this node reach you.") {
        return reply!("not sent: too many messages; try again in a minute");
    }
    let from = host::own_destination("lxmf.delivery").unwrap_or_default();
    reply!("a test message is on its way from {}", Hex(&from));
}

fn send(text: &str) -> bool {
    let params = params();
    let is_taken = params.to.is_some_and(|to| host::send_message(&to, params.title, text));
    SENT.add(is_taken.into());
    is_taken
}

/// How much of the node's troubles its list has shown.
#[derive(Clone, Copy, PartialEq)]
enum Listing {
    Whole,
    NewestBans,
    Cut,
}

fn note_troubles(now: u64) -> Listing {
    let mut room = [0; 32 << 10];
    let mut bans = 0;
    for trouble in host::troubles(&mut room) {
        bans += usize::from(trouble.kind == "ban");
        note(trouble, now);
    }
    match room.last() {
        Some(0) if bans < LISTED_BANS => Listing::Whole,
        Some(0) => Listing::NewestBans,
        _ => Listing::Cut,
    }
}

fn note(trouble: Trouble, now: u64) {
    let params = params();
    let Some(kind) = Kind::named(trouble.kind).filter(|kind| params.watch.contains(kind)) else {
        return;
    };
    let new = Cause::new(kind, trouble.subject, trouble.detail, now);
    let known = Cause::load(&new.key());
    let is_there = kind != Kind::Battery || {
        let margin = if known.is_some() { params.battery_margin } else { 0 };
        trouble.detail.parse().is_ok_and(|percent: u8| percent <= params.battery_low + margin)
    };
    match known {
        Some(mut cause) => {
            cause.listed = now;
            if is_there {
                cause.confirm(now);
            }
            // News that waits keeps the detail that made it news.
            if cause.stage != Stage::Begun {
                cause.detail = new.detail;
            }
            cause.store();
        }
        None if kind == Kind::Ban && count() >= MOST_WITH_BANS => note_overflow(now),
        None if is_there => new.add(),
        None => {}
    }
}

fn note_overflow(now: u64) {
    let new = Cause::new(Kind::Overflow, "", "", now);
    match Cause::load(&new.key()) {
        Some(mut cause) => {
            cause.confirm(now);
            cause.store();
        }
        None => new.add(),
    }
}

/// Moves causes on to their next stages, and returns whether any of them is news.
fn review(now: u64, listing: Listing) -> bool {
    let params = params();
    let has_passed =
        |time: Duration, since: u64| Duration::from_millis(now.saturating_sub(since)) >= time;
    let mut has_news = false;
    // Many causes take turns, so that a tick stays short.
    let turns = count().div_ceil(REVIEWED_AT_ONCE).max(1);
    let turn = NUMBERS.add(b"turn", 1, None) as usize % turns;
    for place in (turn..count()).step_by(turns).rev() {
        let Some(mut cause) = Cause::at(place).filter(Cause::is_watched) else {
            forget(place);
            continue;
        };
        if cause.listed != now && cause.lasts_unlisted(listing) {
            cause.confirm(now);
        }
        let is_there = cause.seen == now;
        cause.stage = match cause.stage {
            Stage::Suspected if !is_there => {
                forget(place);
                continue;
            }
            Stage::Suspected if has_passed(params.down_for, cause.since) => Stage::Begun,
            Stage::Told if !is_there && has_passed(params.clear_for, cause.seen) => Stage::Cleared,
            stage => stage,
        };
        cause.store();
        has_news |= cause.is_news();
    }
    has_news
}

/// Sends as much of the news as one message holds, and returns false if the node refuses that.
fn send_news() -> bool {
    let mut message = Message::default();
    let mut is_told = [false; MOST];
    let mut is_ban = [false; MOST];
    for place in 0..count() {
        match Cause::at(place).filter(|cause| cause.is_news() && cause.is_watched()) {
            Some(cause) if cause.kind == Kind::Ban => is_ban[place] = true,
            Some(cause) => is_told[place] = message.add(&cause.line(), 0),
            None => {}
        }
    }
    // Bans can come faster than messages may go, so those that do not fit are only counted.
    if message.has_room(SUMMARY) {
        let mut made = 0;
        let mut ended = 0;
        for place in (0..MOST).filter(|place| is_ban[*place]) {
            let Some(ban) = Cause::at(place) else { continue };
            if made + ended > 0 || !message.add(&ban.line(), SUMMARY) {
                *if ban.stage == Stage::Begun { &mut made } else { &mut ended } += 1;
            }
            is_told[place] = true;
        }
        for (number, what) in [(made, "made"), (ended, "ended")] {
            if number > 0 {
                message.add(&Line::format(format_args!("More bans {what}: {number}")), 0);
            }
        }
    }
    if !message.0.is_empty() && !send(&message.0) {
        return false;
    }
    for place in (0..count()).rev().filter(|place| is_told[*place]) {
        match Cause::at(place) {
            Some(cause) if cause.stage == Stage::Begun => {
                Cause { stage: Stage::Told, ..cause }.store();
            }
            _ => forget(place),
        }
    }
    true
}

#[derive(Default)]
struct Message(Text<LONGEST_MESSAGE>);

impl Message {
    fn has_room(&self, len: usize) -> bool {
        params().title.len() + self.0.len() + len <= LONGEST_MESSAGE
    }

    /// Adds a line if that leaves `spare` bytes.
    fn add(&mut self, line: &str, spare: usize) -> bool {
        let separator = if self.0.is_empty() { "" } else { "\n" };
        let fits = self.has_room(separator.len() + line.len() + spare);
        if fits {
            self.0.push(separator);
            self.0.push(line);
        }
        fits
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Interface,
    Hook,
    Battery,
    Ban,
    /// There are more bans than the hook can follow.
    Overflow,
}

impl Kind {
    const ALL: [Self; 5] = [Self::Interface, Self::Hook, Self::Battery, Self::Ban, Self::Overflow];

    fn named(name: &str) -> Option<Self> {
        let index = ["interface", "hook", "battery", "ban"].iter().position(|own| *own == name)?;
        Some(Self::ALL[index])
    }
}

impl Param for Kind {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        Self::named(text).ok_or("interface, hook, battery or ban")
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// An interface is down, but not yet for long enough.
    Suspected,
    /// The operator is to be told of it, even if it has gone by then.
    Begun,
    Told,
    /// The operator is to be told that it has gone.
    Cleared,
}

/// One thing to tell the operator of. Its times are in milliseconds.
struct Cause {
    kind: Kind,
    subject: Text<63>,
    detail: Text<96>,
    stage: Stage,
    since: u64,
    /// When it was last known to be there.
    seen: u64,
    /// When the node last listed it, as it does a battery that has recovered too.
    listed: u64,
}

impl Cause {
    fn new(kind: Kind, subject: &str, detail: &str, now: u64) -> Self {
        let stage = if kind == Kind::Interface { Stage::Suspected } else { Stage::Begun };
        let subject = text(subject);
        let detail = text(detail);
        Self { kind, subject, detail, stage, since: now, seen: now, listed: now }
    }

    fn confirm(&mut self, now: u64) {
        self.seen = now;
        if self.stage == Stage::Cleared {
            self.stage = Stage::Told;
        }
    }

    fn is_watched(&self) -> bool {
        params().watch.contains(if self.kind == Kind::Overflow { &Kind::Ban } else { &self.kind })
    }

    /// Whether to take it for still there, though the node has not listed it.
    fn lasts_unlisted(&self, listing: Listing) -> bool {
        match (self.kind, listing) {
            // A radio that has fallen silent has not been charged.
            (Kind::Battery, _) => true,
            (_, Listing::Whole) => false,
            // The node cannot be asked about an I2P address.
            (Kind::Ban, _) => {
                let address = self.subject.split('/').next().and_then(|own| own.parse().ok());
                address.is_none_or(host::is_banned)
            }
            (_, listing) => listing == Listing::Cut,
        }
    }

    fn is_news(&self) -> bool {
        matches!(self.stage, Stage::Begun | Stage::Cleared)
    }

    fn line(&self) -> Line {
        let (before, after) = match (self.stage, self.kind) {
            (Stage::Suspected | Stage::Told, _) => return Line::new(),
            (Stage::Begun, Kind::Interface) => ("Interface ", " is down"),
            (Stage::Cleared, Kind::Interface) => ("Interface ", " is no longer down"),
            (Stage::Begun, Kind::Hook) => ("Hook ", " has stopped"),
            (Stage::Cleared, Kind::Hook) => ("Hook ", " is no longer stopped"),
            (Stage::Begun, Kind::Battery) => ("Battery of ", " is low"),
            (Stage::Cleared, Kind::Battery) => ("Battery of ", " has recovered"),
            (Stage::Begun, Kind::Ban) => ("Banned ", ""),
            (Stage::Cleared, Kind::Ban) => ("Ban of ", " has ended"),
            (Stage::Begun, Kind::Overflow) => ("There are too many bans to report each", ""),
            (Stage::Cleared, Kind::Overflow) => ("Each ban is reported again", ""),
        };
        let mut line = Line::format(format_args!("{before}{}{after}", self.subject));
        let unit = if self.kind == Kind::Battery { "%" } else { "" };
        if !self.detail.is_empty() && (self.stage == Stage::Begun || self.kind == Kind::Battery) {
            [": ", &self.detail, unit].into_iter().for_each(|part| line.push(part));
        }
        line
    }

    /// A digit for the kind, and the subject.
    fn key(&self) -> Text<64> {
        let mut key = text(&"01234"[self.kind as usize..][..1]);
        key.push(&self.subject);
        key
    }

    fn at(place: usize) -> Option<Self> {
        Self::load(&key_at(place)?)
    }

    fn load(key: &str) -> Option<Self> {
        let (digit, subject) = key.split_at_checked(1)?;
        let mut buffer = [0; 128];
        let (stage, rest) = CAUSES.get(key.as_bytes(), &mut buffer)?.split_first()?;
        let (since, rest) = rest.split_first_chunk()?;
        let (seen, rest) = rest.split_first_chunk()?;
        let (listed, detail) = rest.split_first_chunk()?;
        let stages = [Stage::Suspected, Stage::Begun, Stage::Told, Stage::Cleared];
        Some(Self {
            kind: *Kind::ALL.get(digit.parse::<usize>().ok()?)?,
            subject: text(subject),
            detail: text(str::from_utf8(detail).ok()?),
            stage: *stages.get(usize::from(*stage))?,
            since: u64::from_le_bytes(*since),
            seen: u64::from_le_bytes(*seen),
            listed: u64::from_le_bytes(*listed),
        })
    }

    fn store(&self) {
        let mut value = [0; 128];
        let detail = self.detail.as_bytes();
        value[0] = self.stage as u8;
        let times = [self.since, self.seen, self.listed].map(u64::to_le_bytes);
        value[1..25].copy_from_slice(times.as_flattened());
        value[25..][..detail.len()].copy_from_slice(detail);
        CAUSES.set(self.key().as_bytes(), &value[..25 + detail.len()], None);
    }

    fn add(&self) {
        let place = count();
        if place < MOST {
            self.store();
            PLACES.set(&place.to_le_bytes(), self.key().as_bytes(), None);
            NUMBERS.add(b"count", 1, None);
        }
    }
}

fn count() -> usize {
    NUMBERS.number(b"count").unwrap_or(0).clamp(0, MOST as i64) as usize
}

fn key_at(place: usize) -> Option<Text<64>> {
    str::from_utf8(PLACES.get(&place.to_le_bytes(), &mut [0; 64])?).ok().map(text)
}

/// The last cause takes its place.
fn forget(place: usize) {
    if let Some(key) = key_at(place) {
        CAUSES.delete(key.as_bytes());
    }
    let last = count() - 1;
    PLACES.set(&place.to_le_bytes(), key_at(last).unwrap_or_default().as_bytes(), None);
    PLACES.delete(&last.to_le_bytes());
    NUMBERS.add(b"count", -1, None);
}

fn text<const N: usize>(whole: &str) -> Text<N> {
    let mut text = Text::new();
    text.push(whole);
    text
}

/// It fits a message with the longest title.
type Line = Text<200>;

/// With the title.
const LONGEST_MESSAGE: usize = 250;
/// The room for the two lines that count bans.
const SUMMARY: usize = 42;
const LISTED_BANS: usize = 32;
const REVIEWED_AT_ONCE: usize = 32;
/// Of causes. Bans leave some places for the other kinds.
const MOST: usize = 256;
const MOST_WITH_BANS: usize = 192;
/// After the node has refused a message. It allows one a minute.
const RETRY: Duration = Duration::from_secs(15);

#[cfg(test)]
#[path = "alert/tests.rs"]
mod tests;
