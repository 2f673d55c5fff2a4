//! HTTP/2's streams as plain readers and writers, for [`Mux`](super::Mux).

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use h2::{RecvStream, SendStream, client};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

pub(super) struct Reader {
    pub(super) body: Body,
    pub(super) unread: Bytes,
}

pub(super) enum Body {
    Awaited(client::ResponseFuture),
    Open(RecvStream),
}

impl AsyncRead for Reader {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let own = self.get_mut();
        loop {
            match &mut own.body {
                Body::Awaited(response) => {
                    let response = ready!(Pin::new(response).poll(context)).map_err(broken)?;
                    own.body = Body::Open(response.into_body());
                }
                Body::Open(body) if own.unread.is_empty() => {
                    match ready!(body.poll_data(context)) {
                        Some(bytes) => own.unread = bytes.map_err(broken)?,
                        None => return Poll::Ready(Ok(())),
                    }
                }
                Body::Open(body) => {
                    let len = own.unread.len().min(buffer.remaining());
                    buffer.put_slice(&own.unread.split_to(len));
                    return Poll::Ready(body.flow_control().release_capacity(len).map_err(broken));
                }
            }
        }
    }
}

pub(super) struct Writer {
    send: SendStream<Bytes>,
    has_ended: bool,
}

impl Writer {
    pub(super) fn new(send: SendStream<Bytes>) -> Self {
        Self { send, has_ended: false }
    }

    fn end(&mut self) -> io::Result<()> {
        match std::mem::replace(&mut self.has_ended, true) {
            true => Ok(()),
            false => self.send.send_data(Bytes::new(), true).map_err(broken),
        }
    }
}

impl AsyncWrite for Writer {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.send.reserve_capacity(bytes.len());
        while self.send.capacity() == 0 && !bytes.is_empty() {
            let room = ready!(self.send.poll_capacity(context));
            room.ok_or(io::ErrorKind::BrokenPipe)?.map_err(broken)?;
        }
        let taken = &bytes[..bytes.len().min(self.send.capacity())];
        self.send.send_data(Bytes::copy_from_slice(taken), false).map_err(broken)?;
        Poll::Ready(Ok(taken.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.end())
    }
}

/// As with QUIC, what was written still arrives.
impl Drop for Writer {
    fn drop(&mut self) {
        let _ = self.end();
    }
}

pub(super) fn broken(error: h2::Error) -> io::Error {
    io::Error::new(io::ErrorKind::ConnectionReset, error)
}

/// A pipe that fails once a stranger has sent too much. HTTP/2's windows count only some frames.
pub(super) struct Metered<R> {
    pub(super) read: R,
    pub(super) total: usize,
    pub(super) is_admitted: Arc<AtomicBool>,
}

impl<R: AsyncRead + Unpin> AsyncRead for Metered<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.total > STRANGER_BYTES && !self.is_admitted.load(Ordering::Relaxed) {
            return Poll::Ready(Err(io::Error::other("a stranger has sent too much")));
        }
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.read).poll_read(context, buffer))?;
        self.total = self.total.saturating_add(buffer.filled().len() - before);
        Poll::Ready(Ok(()))
    }
}

const STRANGER_BYTES: usize = 128 << 10;
