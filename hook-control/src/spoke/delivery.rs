//! Judging one letter and carrying it out, as its ticket allows at this moment. All of it may
//! block.

use std::fmt::Display;
use std::sync::Arc;

use rnshook_client::hub::{Answer, Deadline, Envelope, Outcome, Request};
use rnshook_client::ops::{
    HookConfirm, HookLoad, HookReload, InterfaceConfirm, Source, TicketRevoke, TicketVoid,
};
use rnshook_client::protocol::{Code, Codec, Failure, Kind, Operation};
use rnshook_runtime::text::excerpt;
use rnshook_ticket::{Authority, Grant, Refusal, Scope};
use serde::Deserialize;

use super::receipts::{Account, Kind as ReceiptKind, MOST_IN_AN_ACCOUNT, Receipt, Receipts};
use crate::Call;
use crate::call::{audit_entry, unsuccessful};
use crate::caller::Caller;
use crate::failure::{Result, invalid, not_allowed, not_found};
use crate::node_state::NodeState;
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
    /// Decrypts a letter and verifies its ticket. The error is the answer to send back. It needs no
    /// receipt, since the same letter would fail in the same way again.
    pub(super) fn new(
        node: &NodeState,
        envelope: &Envelope,
        body: &[u8],
    ) -> std::result::Result<Self, Box<Answer>> {
        let fail = |outcome, why: &dyn Display| Box::new(answer(node, outcome, why));
        let read = envelope.read(&node.key, body);
        let (shown, binding, request) =
            read.map_err(|_| fail(Outcome::Failed, &"the letter cannot be decrypted"))?;
        // Trust in the issuer can change, so `authorise` checks it later, with revocation and
        // expiry.
        let authority = Authority::verify(&shown, &node.key.public(), &binding, |_| true);
        let authority = authority.map_err(|refusal| fail(Outcome::Refused, &refusal))?;
        if authority.grants().last().map(Grant::holder) != Some(&envelope.sender) {
            return Err(fail(Outcome::Refused, &Refusal::NotTheHolder));
        }
        let request = Codec::Binary.decode_body(&request);
        let request = request.map_err(|error| fail(Outcome::Failed, &error))?;
        // The clock of a node that has slept may be days behind. An admin's revocation must not
        // wait for it to catch up, so the ticket's start time is ignored.
        let is_urgent = revokes(&request, &authority);
        let authority = if is_urgent { authority.without_start() } else { authority };
        Ok(Self { authority: Arc::new(authority), request })
    }

    pub(super) fn is_revocation(&self) -> bool {
        revokes(&self.request, &self.authority)
    }

    fn receipt(&self, envelope: &Envelope) -> Receipt {
        let sender = envelope.sender.to_string();
        let first_grant = self.authority.grants()[0].id().to_string();
        let account = match self.authority.grants().len() {
            _ if self.authority.is_issuers_own() => Account::Admin(sender.clone()),
            1 => Account::Ticket(first_grant),
            _ => Account::Narrowed(first_grant),
        };
        let kind = if self.is_revocation() { ReceiptKind::Revocation } else { ReceiptKind::Change };
        Receipt { account, sender, number: envelope.number, kind }
    }

    /// The same checks as for a call on a connection, and those that only a letter needs.
    fn authorise(&self, node: &Arc<NodeState>) -> Result<Call> {
        let caller = Caller::Ticket(self.authority.clone());
        let request = &self.request;
        node.check(&caller)?;
        record_ticket(node, &self.authority);
        let entry = node.operations.find(&request.operation)?;
        let call = Call::authorise(node, &caller, entry.path, entry.access)?;
        if entry.kind != Kind::Mutation {
            return Err(invalid("only a change can be sent by mail"));
        } else if request.input.len() > SMALL_FRAME && !call.allows(Scope::Reload) {
            call.require(Scope::Load)?;
        }
        // A confirmation must name the change that is waiting. Otherwise one that was written in
        // advance, or delayed, could keep a change that its sender has not seen work.
        let is_confirmation = [HookConfirm::PATH, InterfaceConfirm::PATH].contains(&entry.path);
        let waiting = || self.deadline(node).map(|deadline| deadline.mark);
        match (is_confirmation, request.confirms) {
            (false, None) => Ok(call),
            (true, Some(mark)) if waiting() == Some(mark) => Ok(call),
            (true, Some(_)) => Err(not_found(
                "the change that the letter was to confirm no longer waits by itself; it was undone, or another has followed it",
            )),
            _ => Err(not_allowed("a confirmation by mail must name the change that it confirms")),
        }
    }

    fn subject(&self) -> Subject {
        Codec::Binary.decode_body(&self.request.input).unwrap_or_default()
    }

    /// When the node undoes the latest change to the hook or interface that the letter names.
    fn deadline(&self, node: &NodeState) -> Option<Deadline> {
        let subject = self.subject();
        let name = subject.hook.unwrap_or(subject.name);
        let (confirmed_by, at, mark) = if self.request.operation.starts_with("/interface/") {
            let at = lock(&node.switches).undo_at(&name)?;
            (InterfaceConfirm::PATH, at, at)
        } else {
            let registry = lock(&node.registry);
            let record = registry.records.get(&name)?;
            (HookConfirm::PATH, record.next_undo()?, record.undo_mark())
        };
        Some(make!(Deadline { confirmed_by: confirmed_by.into(), name, at, mark }))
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
    node: &Arc<NodeState>,
    receipts: &mut Receipts,
    envelope: &Envelope,
    body: &[u8],
) -> Answer {
    // A failure here comes before the letter has had any effect, so it can be tried again.
    try_deliver(node, receipts, envelope, body)
        .unwrap_or_else(|failure| answer(node, Outcome::Deferred, failure))
}

fn try_deliver(
    node: &Arc<NodeState>,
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
    let receipt = letter.receipt(envelope);
    let now = node.clock.now();
    // A node that has slept may not have had its clock set yet.
    let is_trusted = node.ledger.check(&letter.authority).is_ok();
    let written = envelope.written();
    if is_trusted && !letter.is_revocation() && written > now.after(Authority::SKEW) {
        return Err(invalid(format!("the letter is dated {written}; the node's time is {now}")));
    } else if let Err(early @ Refusal::NotYetValid { .. }) = letter.authority.check_time(now)
        && is_trusted
    {
        return Err(not_allowed(early));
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
            let receipt = Receipt { kind: ReceiptKind::Refused, ..receipt };
            // If no receipt is written, the letter is judged again when a hub offers it again.
            if receipts.has_room_for(&receipt, now) && written <= now.after(Authority::SKEW) {
                let _ = receipts.write(node, envelope, (&receipt, &refusal), false);
            }
            let caller = Caller::Ticket(letter.authority.clone());
            let mut entry = audit_entry(node, &caller, &letter.request.operation);
            entry.letter = Some(envelope.id().to_string());
            node.note(
                if is_trusted { Ring::Refusals } else { Ring::Ended },
                unsuccessful(entry, &failure),
            );
            return Ok(refusal);
        }
    };
    if !receipts.has_room_for(&receipt, now) {
        let most = format!("the node takes {MOST_IN_AN_ACCOUNT} letters of one ticket in 30 days");
        return Err(not_allowed(most));
    }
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
    call.written = Some(written);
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

fn run(node: &NodeState, letter: &Opened, call: Call) -> Answer {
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

pub(super) fn answer(node: &NodeState, outcome: Outcome, reason: impl Display) -> Answer {
    let reason = excerpt(reason.to_string().replace("\n  -", "").as_bytes(), 600);
    make!(Answer { outcome, time: node.clock.now().as_secs(), reason: Some(reason) })
}

fn revokes(request: &Request, authority: &Authority) -> bool {
    [TicketRevoke::PATH, TicketVoid::PATH].contains(&request.operation.as_str())
        && authority.allows(Scope::Tickets)
}

fn outcome_of(failure: &Failure) -> Outcome {
    match failure.code {
        Code::NotAllowed => Outcome::Refused,
        Code::Uncertain => Outcome::Uncertain,
        _ => Outcome::Failed,
    }
}

const LONGEST_OUTPUT: usize = 4 << 10;
