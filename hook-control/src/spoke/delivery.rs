//! Judging one letter and carrying it out, as its ticket allows at this moment. All of it may block.

use std::fmt::Display;
use std::sync::Arc;

use rnshook_client::hub::{Answer, Deadline, Envelope, Outcome, Request};
use rnshook_client::ops::{
    HookConfirm, HookLoad, HookReload, InterfaceConfirm, Source, TicketRevoke, TicketVoid,
};
use rnshook_client::protocol::{Code, Codec, Failure, Kind, Operation};
use rnshook_runtime::text::excerpt;
use rnshook_ticket::{Authority, Refusal, Scope};
use serde::Deserialize;

use super::receipts::{MOST_IN_A_FAMILY, Receipt, Receipts};
use crate::Call;
use crate::call::{Caller, audit_entry, unsuccessful};
use crate::control::Node;
use crate::failure::{Result, invalid, not_allowed, not_found};
use crate::operations::Answer as Output;
use crate::serve::{SMALL_FRAME, record_ticket};
use crate::state::{Ring, lock};

/// A letter whose ticket is genuine.
pub(super) struct Opened {
    authority: Arc<Authority>,
    request: Request,
}

/// What the input of a change names, whichever operation it is.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Subject {
    name: String,
    hook: Option<String>,
    confirm_within: Option<u64>,
    spec: Option<Box<Subject>>,
}

impl Opened {
    /// An error is the answer. It needs no receipt, since it is the same every time or is not final.
    pub(super) fn new(
        node: &Node,
        envelope: &Envelope,
        body: &[u8],
    ) -> std::result::Result<Self, Box<Answer>> {
        let fail = |outcome, why: &dyn Display| Box::new(answer(node, outcome, why));
        let read = envelope.read(&node.key, body);
        let (shown, binding, request) =
            read.map_err(|_| fail(Outcome::Failed, &"the letter cannot be decrypted"))?;
        let trusts = |key: &_| node.ledger.read(|book| book.trusts(key));
        let authority = match Authority::verify(&shown, &node.key.public(), &binding, trusts) {
            Ok(authority) => Arc::new(authority),
            Err(refusal @ Refusal::UnknownIssuer) => return Err(fail(Outcome::Deferred, &refusal)),
            Err(refusal) => return Err(fail(Outcome::Refused, &refusal)),
        };
        let request = Codec::Binary.decode_body(&request);
        Ok(Self { authority, request: request.map_err(|error| fail(Outcome::Failed, &error))? })
    }

    pub(super) fn is_revocation(&self) -> bool {
        [TicketRevoke::PATH, TicketVoid::PATH].contains(&self.request.operation.as_str())
            && self.authority.allows(Scope::Tickets)
    }

    fn receipt(&self, envelope: &Envelope) -> Receipt {
        let family = match *self.authority.issuer() == envelope.sender {
            true => envelope.sender.to_string(),
            false => self.authority.grants()[0].id().to_string(),
        };
        let sender = envelope.sender.to_string();
        Receipt { family, sender, number: envelope.number, is_revocation: self.is_revocation() }
    }

    /// The same checks as for a call on a connection, and those that only a letter needs.
    fn authorise(&self, node: &Arc<Node>) -> Result<Call> {
        let (caller, request) = (Caller::Ticket(self.authority.clone()), &self.request);
        caller.check(node)?;
        record_ticket(node, &self.authority);
        let entry = node.operations.find(&request.operation)?;
        let call = Call::authorise(node, &caller, entry.path, entry.access)?;
        if entry.kind != Kind::Mutation {
            return Err(invalid("only a change can be sent by mail"));
        } else if request.input.len() > SMALL_FRAME && !call.allows(Scope::Reload) {
            call.require(Scope::Load)?;
        }
        // Or a confirmation that was written in advance, or held back, would keep a change that
        // its sender has not seen work.
        let is_confirmation = [HookConfirm::PATH, InterfaceConfirm::PATH].contains(&entry.path);
        let waiting = || self.deadline(node).map(|deadline| deadline.at);
        match (is_confirmation, request.confirms) {
            (false, None) => Ok(call),
            (true, Some(at)) if waiting() == Some(at) => Ok(call),
            (true, Some(_)) => Err(not_found(
                "the change that the letter was to confirm no longer waits; it may have been undone",
            )),
            _ => Err(not_allowed("a confirmation by mail must name the change that it confirms")),
        }
    }

    fn subject(&self) -> Subject {
        Codec::Binary.decode_body(&self.request.input).unwrap_or_default()
    }

    /// When the node undoes the latest change to the hook or interface that the letter names.
    fn deadline(&self, node: &Node) -> Option<Deadline> {
        let subject = self.subject();
        let name = subject.hook.unwrap_or(subject.name);
        let (confirmed_by, at) = if self.request.operation.starts_with("/interface/") {
            (InterfaceConfirm::PATH, lock(&node.switches).undo_at(&name))
        } else {
            (HookConfirm::PATH, lock(&node.registry).records.get(&name)?.last_undo())
        };
        Some(make!(Deadline { confirmed_by: confirmed_by.into(), name, at: at? }))
    }

    fn needs_confirming(&self) -> bool {
        let subject = self.subject();
        subject.confirm_within.or(subject.spec.and_then(|spec| spec.confirm_within)).is_some()
    }

    /// The hash of a module that must be fetched first.
    fn module_to_fetch(&self) -> Option<String> {
        let input = &self.request.input;
        let spec = match self.request.operation.as_str() {
            // A longer input has its module in it.
            _ if input.len() > SMALL_FRAME => return None,
            HookLoad::PATH => Codec::Binary.decode_body::<HookLoad>(input).ok()?.spec,
            HookReload::PATH => Codec::Binary.decode_body::<HookReload>(input).ok()?.spec,
            _ => return None,
        };
        if let Source::Fetch(hash) = spec.module? { Some(hash) } else { None }
    }
}

pub(super) fn deliver(
    node: &Arc<Node>,
    receipts: &mut Receipts,
    envelope: &Envelope,
    body: &[u8],
) -> Answer {
    // A failure here comes before the letter has had any effect, so it can be tried again.
    try_deliver(node, receipts, envelope, body)
        .unwrap_or_else(|failure| answer(node, Outcome::Deferred, failure))
}

fn try_deliver(
    node: &Arc<Node>,
    receipts: &mut Receipts,
    envelope: &Envelope,
    body: &[u8],
) -> Result<Answer> {
    if let Some(earlier) = receipts.answer_to(&node.store, envelope)? {
        return Ok(earlier);
    } else if receipts.may_be_forgotten(envelope) {
        let why = "the letter is older than all that the node remembers, and will not run again";
        return Ok(answer(node, Outcome::Uncertain, why));
    }
    let letter = match Opened::new(node, envelope, body) {
        Ok(letter) => letter,
        Err(answer) => return Ok(*answer),
    };
    let (receipt, now) = (letter.receipt(envelope), node.clock.now());
    // A node that has slept may not have had its clock set yet.
    if envelope.written() > now.after(Authority::SKEW) {
        let written = envelope.written();
        return Err(invalid(format!("the letter is dated {written}; the node's time is {now}")));
    } else if let Err(early @ Refusal::NotYetValid { .. }) = letter.authority.check_time(now) {
        return Err(not_allowed(early));
    } else if !receipts.has_room_for(&receipt, now) {
        let most = format!("the node takes {MOST_IN_A_FAMILY} letters of one ticket in 30 days");
        return Err(not_allowed(most));
    }

    let authorised = if envelope.expires <= now.as_secs() {
        Err((Outcome::Expired, not_allowed("the letter had expired when it came")))
    } else if receipts.is_overtaken(&receipt) {
        Err((Outcome::Overtaken, not_allowed("a later letter of its sender had come before it")))
    } else {
        letter.authorise(node).map_err(|failure| (outcome_of(&failure), failure))
    };
    let mut call = match authorised {
        Ok(call) => call,
        Err((outcome, failure)) => {
            let refusal = answer(node, outcome, &failure);
            receipts.write(node, envelope, (&receipt, &refusal), false)?;
            let caller = Caller::Ticket(letter.authority.clone());
            let mut entry = audit_entry(node, &caller, &letter.request.operation);
            entry.letter = Some(envelope.id().to_string());
            node.note(Ring::Refusals, unsuccessful(entry, &failure));
            return Ok(refusal);
        }
    };
    if let Some(hash) = letter.module_to_fetch()
        && let Err(failure) = node.fetch_ahead(&hash)
        && failure.code == Code::Busy
    {
        return Err(failure);
    }

    let is_urgent = call.is_urgent();
    let why = "the node stopped while it carried the letter out; see its audit log";
    receipts.write(
        node,
        envelope,
        (&receipt, &answer(node, Outcome::Uncertain, why)),
        is_urgent,
    )?;
    call.entry.letter = Some(envelope.id().to_string());
    let result = run(node, &letter, call);
    tracing::info!(
        "the letter {:.12} for {}: {}",
        envelope.id(),
        letter.request.operation,
        result.outcome
    );
    if let Err(failure) = receipts.write(node, envelope, (&receipt, &result), is_urgent) {
        tracing::warn!("{failure}");
    }
    Ok(result)
}

fn run(node: &Node, letter: &Opened, call: Call) -> Answer {
    let entry = node.operations.find(&letter.request.operation);
    let output = match entry.and_then(|own| own.run(call, Codec::Binary, &letter.request.input)) {
        Ok(Output::One(output)) if output.len() <= LONGEST_OUTPUT => output,
        Ok(_) => Vec::new(),
        Err(failure) => return answer(node, outcome_of(&failure), failure),
    };
    make!(Answer {
        outcome: Outcome::Applied,
        time: node.clock.now().as_secs(),
        output: output.into(),
        deadline: letter.needs_confirming().then(|| letter.deadline(node)).flatten(),
    })
}

pub(super) fn answer(node: &Node, outcome: Outcome, reason: impl Display) -> Answer {
    let reason = excerpt(reason.to_string().replace("\n  -", "").as_bytes(), 600);
    make!(Answer { outcome, time: node.clock.now().as_secs(), reason: Some(reason) })
}

fn outcome_of(failure: &Failure) -> Outcome {
    match failure.code {
        Code::NotAllowed => Outcome::Refused,
        Code::Uncertain => Outcome::Uncertain,
        _ => Outcome::Failed,
    }
}

const LONGEST_OUTPUT: usize = 4 << 10;
