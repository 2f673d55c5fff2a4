use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Failure, FrameError};

/// One of the protocol's two encodings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codec {
    /// Postcard events whose bodies are CBOR. Postcard does not name fields, so with it alone a
    /// later version could not add any.
    Binary,
    /// `{"type", "id", "payload"}` envelopes.
    Json,
}

/// One frame of a call. Inputs and outputs in it are still encoded: see [`Codec::decode_body`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Starts a call.
    Requested {
        /// The operation's path.
        operation: String,
        /// Its input.
        input: &'a [u8],
    },
    /// The answer, or one item of a subscription.
    Responded {
        /// The output.
        output: &'a [u8],
        /// True for the one answer of a query or mutation. JSON does not carry this.
        last: bool,
    },
    /// A subscription has no more items.
    Completed,
    /// The caller wants no more items.
    Aborted,
    /// The call failed, or the subscription was cut off.
    Error(Failure),
}

impl Codec {
    /// The name by which QUIC negotiates it.
    pub const fn alpn(self) -> &'static [u8] {
        match self {
            Self::Binary => b"rnshook/1",
            Self::Json => b"rnshook-json/1",
        }
    }

    /// Encodes an input or output.
    pub fn encode_body(self, value: &impl Serialize) -> Result<Vec<u8>, FrameError> {
        let mut body = Vec::new();
        match self {
            Self::Binary => ciborium::into_writer(value, &mut body).map_err(malformed)?,
            Self::Json => serde_json::to_writer(&mut body, value).map_err(malformed)?,
        }
        Ok(body)
    }

    /// Decodes an input or output.
    pub fn decode_body<T: DeserializeOwned>(self, body: &[u8]) -> Result<T, FrameError> {
        match self {
            Self::Binary => ciborium::de::from_reader_with_recursion_limit(body, 64).map_err(
                |error| match error {
                    ciborium::de::Error::Semantic(_, message) => malformed(message),
                    _ => malformed("not CBOR"),
                },
            ),
            Self::Json => serde_json::from_slice(body).map_err(malformed),
        }
    }

    /// Encodes an event of the call `id`, which only JSON carries.
    pub fn encode(self, id: &str, event: &Event<'_>) -> Result<Vec<u8>, FrameError> {
        let failure;
        let (index, operation, body) = match event {
            Event::Requested { operation, input } => (0, operation.as_str(), *input),
            Event::Responded { output, last: true } if self == Self::Binary => {
                (ANSWERED, "", *output)
            }
            Event::Responded { output, .. } => (1, "", *output),
            Event::Completed => (2, "", &[][..]),
            Event::Aborted => (3, "", &[][..]),
            Event::Error(error) => {
                failure = self.encode_body(error)?;
                (4, "", &failure[..])
            }
        };
        if self == Self::Binary {
            return postcard::to_stdvec(&BinaryEvent { index, operation, body }).map_err(malformed);
        }
        let body: &RawValue = serde_json::from_slice(if body.is_empty() { b"{}" } else { body })
            .map_err(malformed)?;
        let request = JsonRequest { operation: operation.into(), input: Some(body) };
        let request = (index == 0)
            .then(|| serde_json::value::to_raw_value(&request))
            .transpose()
            .map_err(malformed)?;
        let payload = Some(request.as_deref().unwrap_or(body));
        self.encode_body(&JsonEvent { r#type: JSON_TYPES[index].into(), id: id.into(), payload })
    }

    /// Decodes a frame into its call's id and its event.
    pub fn decode(self, frame: &[u8]) -> Result<(String, Event<'_>), FrameError> {
        let (id, index, operation, body) = match self {
            Self::Binary => {
                let event: BinaryEvent<'_> = postcard::from_bytes(frame).map_err(malformed)?;
                (String::new(), event.index, event.operation.to_owned(), event.body)
            }
            Self::Json => {
                let event: JsonEvent<'_> = serde_json::from_slice(frame).map_err(malformed)?;
                let index =
                    JSON_TYPES.iter().position(|name| *name == event.r#type).unwrap_or(usize::MAX);
                let mut operation = String::new();
                let mut body = json_bytes(event.payload);
                if index == 0 {
                    let request: JsonRequest<'_> =
                        serde_json::from_slice(body).map_err(malformed)?;
                    operation = request.operation;
                    body = json_bytes(request.input);
                }
                (event.id, index, operation, body)
            }
        };
        if id.len() > MAX_NAME || operation.len() > MAX_NAME {
            return Err(malformed("an id or a path has at most 128 bytes"));
        }
        let event = match index {
            0 => Event::Requested { operation, input: body },
            1 | ANSWERED => Event::Responded { output: body, last: index == ANSWERED },
            2 => Event::Completed,
            3 => Event::Aborted,
            4 => Event::Error(self.decode_body(body)?),
            _ => return Err(malformed("unknown type of event")),
        };
        Ok((id, event))
    }
}

#[derive(Serialize, Deserialize)]
struct BinaryEvent<'a> {
    index: usize,
    operation: &'a str,
    #[serde(serialize_with = "as_bytes")]
    body: &'a [u8],
}

#[derive(Serialize, Deserialize)]
struct JsonEvent<'a> {
    r#type: String,
    #[serde(default)]
    id: String,
    #[serde(borrow, default)]
    payload: Option<&'a RawValue>,
}

#[derive(Serialize, Deserialize)]
struct JsonRequest<'a> {
    #[serde(rename = "operationId")]
    operation: String,
    #[serde(borrow, default)]
    input: Option<&'a RawValue>,
}

fn as_bytes<S: serde::Serializer>(bytes: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

fn json_bytes(value: Option<&RawValue>) -> &[u8] {
    value.map_or("{}", RawValue::get).as_bytes()
}

/// A parser's message may quote the input, so it is cut.
fn malformed(error: impl ToString) -> FrameError {
    FrameError::Malformed(error.to_string().chars().take(400).collect())
}

const JSON_TYPES: [&str; 5] =
    ["call.requested", "call.responded", "call.completed", "call.aborted", "call.error"];
/// The binary event for a response that ends its call.
const ANSWERED: usize = 5;
const MAX_NAME: usize = 128;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::*;
    use crate::ops::{HookInfo, Trigger};
    use crate::protocol::Code;

    #[test]
    fn an_older_client_reads_a_newer_nodes_output_and_codes() {
        for codec in [Codec::Binary, Codec::Json] {
            let newer = codec
                .encode_body(&json!([{"name": "a", "later": {"x": [1]}}, {"name": "b"}]))
                .unwrap();
            let hooks: Vec<HookInfo> = codec.decode_body(&newer).unwrap();
            assert_eq!(hooks[1].name, "b");
            let newer = codec.encode_body(&json!({"code": "later", "message": "m"})).unwrap();
            assert_eq!(codec.decode_body::<Failure>(&newer).unwrap().code, Code::Failed);
        }
    }

    #[test]
    fn an_older_node_refuses_a_newer_field_only_when_it_is_used() {
        assert_eq!(Codec::Json.encode_body(&Trigger::default()).unwrap(), b"{}");
        let newer = Codec::Binary.encode_body(&json!({"dry_run": true})).unwrap();
        let error = Codec::Binary.decode_body::<Trigger>(&newer).unwrap_err();
        assert!(error.to_string().contains("unknown field `dry_run`"), "{error}");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_request_survives_either_encoding(payload: Vec<u8>, hook in ".{0,20}", json: bool) {
            let codec = if json { Codec::Json } else { Codec::Binary };
            let sent = Trigger { hook: Some(hook), payload: Some(payload.into()), ..Default::default() };
            let input = codec.encode_body(&sent).unwrap();
            let event = Event::Requested { operation: "/hook/trigger".into(), input: &input };
            let frame = codec.encode("7", &event).unwrap();
            prop_assert_eq!(codec.decode(&frame).unwrap().1, event);
            prop_assert_eq!(codec.decode_body::<Trigger>(&input).unwrap(), sent);
            prop_assert!(codec.decode(&frame[..frame.len() - 1]).is_err());
        }
    }
}
