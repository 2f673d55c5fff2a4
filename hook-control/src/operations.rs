//! The table from which requests are authorised, dispatched and listed.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::ControlFlow;
use std::task::{Context, Poll};

use rnshook_client::ops::OpInfo;
use rnshook_client::protocol::{Access, Census, Code, Codec, Failure, Kind, Operation};
use rnshook_client::transport::{Pending, Stream};
use rnshook_runtime::text::{excerpt, suggestion};
use rnshook_ticket::{Authority, Scope};
use schemars::{JsonSchema, schema_for};
use serde::Serialize;
use tokio::sync::mpsc;

use crate::Call;
use crate::call::unsuccessful;
use crate::failure::{Result, failed, invalid, quoted};
use crate::state::{Batch, Earlier, Requests, Ring, lock};

/// Operations and their handlers. The default holds all that are built in.
pub struct Operations(BTreeMap<&'static str, Entry>);

pub(crate) struct Entry {
    pub(crate) path: &'static str,
    pub(crate) kind: Kind,
    pub(crate) access: Access,
    about: &'static str,
    schemas: fn() -> [serde_json::Value; 2],
    run: Box<Handler>,
    shortcut: Option<Box<Shortcut>>,
    /// Whether it is built in. No valid input of a built-in operation has more than `MOST_VALUES`
    /// values, so one with more is refused before it is decoded.
    is_built_in: bool,
}

type Handler = dyn Fn(&mut Call, Codec, &[u8]) -> Result<Answer> + Send + Sync;
type Shortcut = dyn for<'a> Fn(&'a mut Call, Codec, &[u8]) -> Attempt<'a, Answer> + Send + Sync;
/// A try at answering without blocking. `None` means that nothing was done, and the handler is to
/// run.
pub(crate) type Attempt<'a, T> = Pending<'a, Option<Result<T>>>;
/// Polls for a subscription's next item, encoded.
pub(crate) type Items = Box<dyn FnMut(&mut Context<'_>) -> Poll<Option<Result<Vec<u8>>>> + Send>;

pub(crate) enum Answer {
    One(Vec<u8>),
    Many(Items),
    /// One answer, after which the stream is handed on.
    Stream(Vec<u8>, Carrier),
}

/// Takes over a call's stream. Its future is dropped when the ticket or the connection ends.
pub type Carrier = Box<dyn FnOnce(Stream) -> Pending<'static, ()> + Send>;

impl Operations {
    /// The operations that `register` adds, marked as built in.
    pub(crate) fn built_in(register: fn(&mut Self)) -> Self {
        let mut operations = Self(BTreeMap::new());
        register(&mut operations);
        operations.0.values_mut().for_each(|entry| entry.is_built_in = true);
        operations
    }

    /// Adds a query or mutation, in place of any at its path. The handler may block.
    ///
    /// Before it runs, the ticket has been checked for `O::ACCESS` and has paid a use; it gets the
    /// use back if the handler fails. Mutations and failures go to the audit log.
    pub fn register<O>(
        &mut self,
        handler: impl Fn(&mut Call, O) -> std::result::Result<O::Output, Failure>
        + Send
        + Sync
        + 'static,
    ) -> &mut Self
    where
        O: Operation<Output: JsonSchema> + JsonSchema,
    {
        self.insert::<O>(Box::new(move |call, codec, input| {
            let input: O = decode(codec, input)?;
            let output = match input.request_id().map(str::to_owned) {
                Some(id) => at_most_once(call, &id, |call| handler(call, input))?,
                None => paid(call, O::ACCESS, |call| handler(call, input))?,
            };
            encode(codec, &output).map(Answer::One)
        }))
    }

    /// Adds a subscription. Its handler starts a task that sends the items, and should end when
    /// the channel closes. The subscription completes when the sender is dropped.
    pub fn register_subscription<O>(
        &mut self,
        handler: impl Fn(&mut Call, O) -> std::result::Result<mpsc::Receiver<O::Output>, Failure>
        + Send
        + Sync
        + 'static,
    ) -> &mut Self
    where
        O: Operation<Output: JsonSchema> + JsonSchema,
    {
        self.insert::<O>(Box::new(move |call, codec, input| {
            let input = decode(codec, input)?;
            let mut items = paid(call, O::ACCESS, |call| handler(call, input))?;
            Ok(Answer::Many(Box::new(move |context| {
                items.poll_recv(context).map(|item| item.map(|item| encode(codec, &item)))
            })))
        }))
    }

    /// Adds a subscription with one item, after which its stream carries plain bytes both ways.
    pub fn register_stream<O>(
        &mut self,
        handler: impl Fn(&mut Call, O) -> std::result::Result<(O::Output, Carrier), Failure>
        + Send
        + Sync
        + 'static,
    ) -> &mut Self
    where
        O: Operation<Output: JsonSchema> + JsonSchema,
    {
        self.insert::<O>(Box::new(move |call, codec, input| {
            let input = decode(codec, input)?;
            let (output, carrier) = paid(call, O::ACCESS, |call| handler(call, input))?;
            Ok(Answer::Stream(encode(codec, &output)?, carrier))
        }))
    }

    /// Whether there is an operation at this path.
    pub fn contains(&self, path: &str) -> bool {
        self.0.contains_key(path)
    }

    /// Gives a registered operation a way to answer without waking a thread for its handler. The
    /// shortcut is skipped if a ticket's use or a request id must be written to disk first.
    pub(crate) fn shortcut<O: Operation>(
        &mut self,
        attempt: for<'a> fn(&'a mut Call, O) -> Attempt<'a, O::Output>,
    ) -> &mut Self {
        let shortcut: Box<Shortcut> = Box::new(move |call, codec, input| {
            let input = decode::<O>(codec, input).ok();
            Box::pin(async move {
                let is_free = !call.authority().is_some_and(counts_uses);
                let input = input.filter(|input| is_free && input.request_id().is_none())?;
                let output = attempt(call, input).await?;
                Some(output.and_then(|output| encode(codec, &output)).map(Answer::One))
            })
        });
        self.0.entry(O::PATH).and_modify(|entry| entry.shortcut = Some(shortcut));
        self
    }

    pub(crate) fn find(&self, path: &str) -> Result<&Entry> {
        self.0.get(path).ok_or_else(|| {
            let nearest = suggestion(path, self.0.keys().copied());
            let version = env!("CARGO_PKG_VERSION");
            Failure::new(
                Code::UnknownOperation,
                format!("this node (version {version}) has no operation {}{nearest}", quoted(path)),
            )
        })
    }

    pub(crate) fn paths(&self) -> impl Iterator<Item = &'static str> {
        self.0.keys().copied()
    }

    pub(crate) fn list(&self) -> Vec<OpInfo> {
        let describe = |entry: &Entry| {
            let [input, output] = (entry.schemas)();
            let scopes: &[Scope] =
                if let Access::Scopes(scopes) = entry.access { scopes } else { &[] };
            make!(OpInfo {
                path: entry.path.into(),
                kind: entry.kind.name().into(),
                scopes: scopes.iter().map(|scope| scope.name().into()).collect(),
                owner_only: scopes.is_empty() && entry.access != Access::Holder,
                about: entry.about.into(),
                input,
                output,
            })
        };
        self.0.values().map(describe).collect()
    }

    fn insert<O: Operation<Output: JsonSchema> + JsonSchema>(
        &mut self,
        run: Box<Handler>,
    ) -> &mut Self {
        let schemas = || [schema_for!(O).into(), schema_for!(O::Output).into()];
        self.0.insert(
            O::PATH,
            Entry {
                path: O::PATH,
                kind: O::KIND,
                access: O::ACCESS,
                about: O::ABOUT,
                schemas,
                run,
                shortcut: None,
                is_built_in: false,
            },
        );
        self
    }
}

impl fmt::Debug for Operations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.keys()).finish()
    }
}

impl Entry {
    /// Runs the handler, which may block.
    pub(crate) fn run(&self, mut call: Call, codec: Codec, input: &[u8]) -> Result<Answer> {
        let result = self.weigh(codec, input).and_then(|()| (self.run)(&mut call, codec, input));
        self.audit(call, result)
    }

    fn weigh(&self, codec: Codec, input: &[u8]) -> Result<()> {
        if !self.is_built_in || input.len() <= MOST_VALUES {
            return Ok(());
        }
        match codec.decode_body(input).map_err(|error| not_an_input(self.path, error))? {
            Census { values: ..=MOST_VALUES, .. } => Ok(()),
            Census { values, .. } => {
                Err(invalid(format!("an input may have 4,096 values, not {values}")))
            }
        }
    }

    /// Answers without blocking, or gives the call back.
    pub(crate) async fn try_shortcut(
        &self,
        mut call: Call,
        codec: Codec,
        input: &[u8],
    ) -> ControlFlow<Result<Answer>, Call> {
        if let Some(shortcut) = self.shortcut.as_ref().filter(|_| input.len() <= MOST_VALUES)
            && let Some(result) = shortcut(&mut call, codec, input).await
        {
            return ControlFlow::Break(self.audit(call, result));
        }
        ControlFlow::Continue(call)
    }

    /// Adds the call's audit entry, if it needs one and the handler has not written it.
    fn audit(&self, call: Call, result: Result<Answer>) -> Result<Answer> {
        let notable =
            self.kind == Kind::Mutation || self.access == Access::Scopes(&[Scope::Capture]);
        match &result {
            // A peer can connect as often as it likes, so its entries go in a ring where they
            // cannot push out the record of what others have done.
            Ok(_) if self.access == Access::Scopes(&[Scope::Peer]) => {
                call.node.note(Ring::Floods, call.entry)
            }
            Ok(_) if notable && !call.committed => call.node.note(Ring::Activity, call.entry),
            Ok(_) => {}
            // Not worth an entry: a load normally asks first whether the module must be sent.
            Err(failure) if failure.code == Code::UnknownModule => {}
            Err(failure) if notable || failure.code == Code::NotAllowed => {
                let failure = call.audited_as.as_ref().unwrap_or(failure);
                call.node.note(Ring::Refusals, unsuccessful(call.entry, failure))
            }
            Err(_) => {}
        }
        result
    }
}

fn counts_uses(authority: &Authority) -> bool {
    authority.grants().iter().any(|grant| grant.terms().uses.is_some())
}

/// Runs `work`, and charges one use to a ticket that counts them. A failure that had no effect
/// gives the use back.
fn paid<T>(
    call: &mut Call,
    access: Access,
    work: impl FnOnce(&mut Call) -> Result<T>,
) -> Result<T> {
    let node = call.node.clone();
    let caller = call.caller.clone();
    let pays = |authority: &&Authority| counts_uses(authority) && access != Access::Holder;
    let Some(authority) = caller.authority().filter(pays) else { return work(call) };
    // Calls under one first grant run one at a time. Otherwise a call could be refused for lack of
    // a use that another is about to give back.
    let family = node.admission.family(&caller);
    let _turn = lock(&family.spending);
    node.check(&caller)?;
    let is_urgent = call.is_urgent();
    let write = |batch: &mut Batch, (): &()| {
        batch.is_urgent = is_urgent;
        node.commit(batch, None)
    };
    let spend = |change| node.ledger.edit(|edit| edit.spend(authority, change), write);
    spend(1)?;
    work(call).inspect_err(|failure| {
        if failure.code != Code::Uncertain
            && !call.committed
            && !call.keeps_use
            && let Err(failure) = spend(-1)
        {
            tracing::warn!("a ticket's use could not be given back: {failure}");
        }
    })
}

/// Runs `work` unless a request with this id has run, or may have.
fn at_most_once<T: Serialize + serde::de::DeserializeOwned>(
    call: &mut Call,
    id: &str,
    work: impl FnOnce(&mut Call) -> Result<T>,
) -> Result<T> {
    if !(1..=128).contains(&id.len()) {
        return Err(invalid("a request id has 1 to 128 bytes"));
    }
    let node = call.node.clone();
    let family = node.admission.family(&call.caller);
    let _turn = lock(&family.repeating);
    node.check(&call.caller)?;
    let branch = call.authority().and_then(|authority| authority.grants().get(1));
    let requests = Requests::new(
        &node.store,
        &family.id,
        branch.map(rnshook_ticket::Grant::id),
        &format!("{} {} {id}", call.entry.by, call.entry.operation),
    );
    if let Some(Earlier { output, .. }) = requests.earlier()? {
        call.describe("a retry, which ran nothing");
        let lost = || {
            Failure::new(
                Code::Uncertain,
                "a request with this id has already been taken, and its answer was not kept; it will not run again",
            )
        };
        return output.and_then(|output| serde_json::from_value(output).ok()).ok_or_else(lost);
    }
    let access = node.operations.find(&call.entry.operation)?.access;
    paid(call, access, |call| {
        let mut batch = Batch::default();
        requests.begin(&mut batch, node.clock.now())?;
        node.commit(&mut batch, None)?;
        let result = work(call);
        let mut batch = Batch::default();
        match &result {
            Ok(output) => requests.finish(&mut batch, output, node.clock.now()),
            Err(failure) if failure.code == Code::Uncertain => {}
            Err(_) => requests.abandon(&mut batch),
        }
        node.commit_or_warn(&mut batch);
        result
    })
}

fn decode<O: Operation>(codec: Codec, input: &[u8]) -> Result<O> {
    codec.decode_body(input).map_err(|error| not_an_input(O::PATH, error))
}

fn not_an_input(path: &str, error: impl fmt::Display) -> Failure {
    invalid(format!(
        "this is not an input of {path}: {}",
        excerpt(error.to_string().as_bytes(), 600)
    ))
}

fn encode(codec: Codec, output: &impl Serialize) -> Result<Vec<u8>> {
    codec.encode_body(output).map_err(failed)
}

const MOST_VALUES: usize = 4096;
