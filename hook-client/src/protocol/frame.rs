//! Frames: a 4-byte big-endian length, then that many bytes.
//!
//! Each function's `patience` is how long the other side may make no progress.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// The longest frame: room for the largest module in base64.
pub const MAX_FRAME: usize = 12 << 20;

/// Why a frame could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The stream failed or ended early.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The other side made no progress for this long.
    #[error("nothing moved for {} s", .0.as_secs())]
    Stalled(Duration),
    /// The frame is longer than is allowed here.
    #[error("a frame of {len} bytes is over the limit of {max}")]
    TooLong {
        /// Its length.
        len: usize,
        /// The limit.
        max: usize,
    },
    /// Its contents do not decode.
    #[error("{0}")]
    Malformed(String),
}

/// Reads a frame of at most `max` bytes.
pub async fn read_frame(
    stream: &mut (impl AsyncRead + Unpin),
    max: usize,
    patience: Duration,
) -> Result<Vec<u8>, FrameError> {
    let len = read_len(stream, max, patience).await?;
    read_body(stream, len, patience).await
}

/// Reads a frame's length, and refuses one over `max`.
pub async fn read_len(
    stream: &mut (impl AsyncRead + Unpin),
    max: usize,
    patience: Duration,
) -> Result<usize, FrameError> {
    let len = within(patience, stream.read_u32()).await? as usize;
    if len <= max { Ok(len) } else { Err(FrameError::TooLong { len, max }) }
}

/// Reads the rest of a frame. The buffer grows with the bytes that arrive, not with the length that
/// the sender claimed.
pub async fn read_body(
    stream: &mut (impl AsyncRead + Unpin),
    len: usize,
    patience: Duration,
) -> Result<Vec<u8>, FrameError> {
    let mut body = Vec::with_capacity(len.min(CHUNK));
    let mut rest = stream.take(len as u64);
    while body.len() < len {
        if within(patience, rest.read_buf(&mut body)).await? == 0 {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
    }
    Ok(body)
}

/// Writes a frame, and tells `progress` the bytes written so far and in all.
pub async fn write_frame(
    stream: &mut (impl AsyncWrite + Unpin),
    body: &[u8],
    patience: Duration,
    mut progress: impl FnMut(usize, usize),
) -> Result<(), FrameError> {
    if body.len() > MAX_FRAME {
        return Err(FrameError::TooLong { len: body.len(), max: MAX_FRAME });
    }
    // The length goes with the first bytes, so that a small frame is one packet.
    let (first, rest) = body.split_at(body.len().min(CHUNK));
    let head = [&(body.len() as u32).to_be_bytes(), first].concat();
    let mut written = 0;
    for mut chunk in [&head[..]].into_iter().chain(rest.chunks(CHUNK)) {
        while !chunk.is_empty() {
            let len = within(patience, stream.write(chunk)).await?;
            if len == 0 {
                return Err(io::Error::from(io::ErrorKind::WriteZero).into());
            }
            chunk = &chunk[len..];
            written += len;
            progress(written, body.len() + 4);
        }
    }
    within(patience, stream.flush()).await
}

async fn within<T>(
    patience: Duration,
    step: impl Future<Output = io::Result<T>>,
) -> Result<T, FrameError> {
    Ok(tokio::time::timeout(patience, step).await.map_err(|_| FrameError::Stalled(patience))??)
}

const CHUNK: usize = 16 << 10;
