//! The answering end of one call to a hub, or to another member of the hub.

use std::fmt;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::protocol::{Code, Codec, Event, Failure, FrameError, read_body, write_frame};
use crate::transport::Stream;

/// A request.
#[derive(Debug)]
#[non_exhaustive]
pub struct Incoming {
    /// The operation's path.
    pub path: String,
    /// Its input, in the binary encoding.
    pub input: Vec<u8>,
}

/// Where the answers to a request go. A caller that has gone is no error.
pub struct Replies(Stream);

impl Incoming {
    /// Reads a request of `len` bytes, once the frame's length has been read from `stream`.
    pub async fn read(mut stream: Stream, len: usize) -> Result<(Self, Replies), FrameError> {
        let frame = read_body(&mut stream.0, len, PATIENCE).await?;
        match Codec::Binary.decode(&frame)?.1 {
            Event::Requested { operation, input } => {
                Ok((Self { path: operation, input: input.into() }, Replies(stream)))
            }
            _ => Err(FrameError::Malformed("a stream starts with a request".into())),
        }
    }

    /// Its input.
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        Codec::Binary.decode_body(&self.input).map_err(|error| {
            Failure::new(Code::Invalid, format!("this is not the operation's input: {error}"))
        })
    }
}

impl Replies {
    /// Sends the one answer, or a failure, and ends the call.
    pub async fn finish(mut self, result: Result<impl Serialize, Failure>) {
        let _ = match result {
            Ok(output) => self.respond(&output, true).await,
            Err(failure) => self.write(Event::Error(failure)).await,
        };
        let _ = tokio::time::timeout(PATIENCE, self.0.1.shutdown()).await;
    }

    /// Sends one item of a subscription, and returns whether the caller is still there.
    pub async fn send(&mut self, item: &impl Serialize) -> bool {
        self.respond(item, false).await.is_ok()
    }

    /// Waits until the caller wants no more items.
    pub async fn aborted(&mut self) {
        let _ = self.0.0.read_u8().await;
    }

    async fn respond(&mut self, output: &impl Serialize, last: bool) -> Result<(), FrameError> {
        let output = Codec::Binary.encode_body(output)?;
        self.write(Event::Responded { output: &output, last }).await
    }

    async fn write(&mut self, event: Event<'_>) -> Result<(), FrameError> {
        write_frame(&mut self.0.1, &Codec::Binary.encode("", &event)?, PATIENCE, |_, _| {}).await
    }
}

impl fmt::Debug for Replies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Replies")
    }
}

const PATIENCE: Duration = Duration::from_secs(30);
