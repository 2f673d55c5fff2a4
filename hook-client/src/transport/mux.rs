//! Many calls on one pipe of bytes. HTTP/2 does the multiplexing: each call is a request whose body
//! and response carry its frames. One more request, a `GET`, waits to hear why the node hangs up.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use h2::{Ping, PingPong, RecvStream, client, server};
use n0_future::task::AbortOnDropHandle;
use tokio::io::AsyncReadExt;
use tokio::sync::{Mutex, mpsc};
use tokio::time::timeout;

use super::mux_io::{Body, Metered, Reader, Writer, broken};
use super::{Channel, Pending, Pipe, Stream};

/// One end of a connection that runs over a single pipe, such as TLS or SSH.
#[derive(Debug)]
pub struct Mux {
    side: Side,
    binding: Option<[u8; 32]>,
    route: String,
    address: Option<SocketAddr>,
    /// The task that moves the bytes and owns the pipe.
    task: AbortOnDropHandle<()>,
}

#[derive(Debug)]
enum Side {
    Client {
        requests: client::SendRequest<Bytes>,
        refusal: Arc<OnceLock<String>>,
    },
    Node {
        calls: Mutex<mpsc::Receiver<Accepted>>,
        orders: mpsc::UnboundedSender<Order>,
        is_admitted: Arc<AtomicBool>,
    },
}

/// What the node's end asks of its task.
enum Order {
    Admit,
    Refuse(String),
}

type Accepted = (RecvStream, server::SendResponse<Bytes>);

impl Mux {
    /// The client's end. `route` says in words how the node is reached.
    pub(crate) async fn opened(
        pipe: impl Pipe,
        binding: Option<[u8; 32]>,
        route: String,
    ) -> io::Result<Self> {
        let (requests, mut connection) = client::Builder::new()
            .enable_push(false)
            .initial_window_size(STREAM_WINDOW)
            // Room for every stream's window, so that a paused reader blocks no other call.
            .initial_connection_window_size(STREAM_WINDOW * MOST_STREAMS)
            .handshake(pipe)
            .await
            .map_err(broken)?;
        let pings = connection.ping_pong();
        let refusal = Arc::new(OnceLock::new());
        let asker = requests.clone();
        let heard = refusal.clone();
        let listen = async move {
            let (answer, _) = request(&asker, http::Method::GET).await?;
            let mut reason = Vec::new();
            answer.take(LONGEST_REFUSAL).read_to_end(&mut reason).await?;
            let _ = heard.set(String::from_utf8_lossy(&reason).into_owned());
            io::Result::Ok(())
        };
        let task = tokio::spawn(async move {
            tokio::select! {
                _ = connection => {}
                _ = listen => {}
                () = until_silent(pings) => {}
            }
        });
        let side = Side::Client { requests, refusal };
        Ok(Self { side, binding, route, address: None, task: AbortOnDropHandle::new(task) })
    }

    /// The node's end. Until [`Channel::admit`] it takes in no more than 128 KiB.
    pub async fn accepted(
        pipe: impl Pipe,
        binding: Option<[u8; 32]>,
        route: String,
    ) -> io::Result<Self> {
        let is_admitted = Arc::new(AtomicBool::new(false));
        let (read, write) = tokio::io::split(pipe);
        let read = Metered { read, total: 0, is_admitted: is_admitted.clone() };
        let pipe = tokio::io::join(read, write);
        let connection = server::Builder::new()
            .max_concurrent_streams(MOST_STREAMS + 1)
            .max_header_list_size(1024)
            .initial_window_size(STREAM_WINDOW)
            .max_send_buffer_size(64 << 10)
            .handshake(pipe)
            .await
            .map_err(broken)?;
        let (arrivals, calls) = mpsc::channel(MOST_STREAMS as usize);
        let (orders, ordered) = mpsc::unbounded_channel();
        let task = AbortOnDropHandle::new(tokio::spawn(serve(connection, arrivals, ordered)));
        let side = Side::Node { calls: calls.into(), orders, is_admitted };
        Ok(Self { side, binding, route, address: None, task })
    }

    /// The same, with the address of the other end.
    pub fn with_address(self, address: Option<SocketAddr>) -> Self {
        Self { address, ..self }
    }
}

async fn serve(
    mut connection: server::Connection<impl Pipe, Bytes>,
    arrivals: mpsc::Sender<Accepted>,
    mut orders: mpsc::UnboundedReceiver<Order>,
) {
    let mut silence = std::pin::pin!(until_silent(connection.ping_pong()));
    let mut listener: Option<server::SendResponse<Bytes>> = None;
    loop {
        tokio::select! {
            call = connection.accept() => match call {
                Some(Ok((request, respond))) if request.method() == http::Method::GET => {
                    listener = Some(respond);
                }
                // If the queue is full the call is dropped, which resets its stream and so tells
                // the caller.
                Some(Ok((request, respond))) => drop(arrivals.try_send((request.into_body(), respond))),
                _ => return,
            },
            Some(order) = orders.recv() => match (order, &mut listener) {
                (Order::Admit, _) => connection.set_target_window_size(NODE_WINDOW),
                (Order::Refuse(reason), Some(listener)) => {
                    let send = listener.send_response(http::Response::new(()), false);
                    let _ = send.and_then(|mut send| send.send_data(reason.into(), true));
                }
                (Order::Refuse(_), None) => return,
            },
            () = &mut silence => return,
        }
    }
}

async fn request(
    requests: &client::SendRequest<Bytes>,
    method: http::Method,
) -> io::Result<(Reader, Writer)> {
    let request = http::Request::builder().method(method).uri("https://rnshook/").body(());
    let mut requests = requests.clone().ready().await.map_err(broken)?;
    let (response, send) =
        requests.send_request(request.map_err(io::Error::other)?, false).map_err(broken)?;
    Ok((Reader { body: Body::Awaited(response), unread: Bytes::new() }, Writer::new(send)))
}

impl Channel for Mux {
    fn stream(&self) -> Pending<'_, io::Result<Stream>> {
        Box::pin(async {
            let calls = match &self.side {
                Side::Client { requests, .. } => {
                    let (reader, writer) = request(requests, http::Method::POST).await?;
                    return Ok((Box::new(reader) as _, Box::new(writer) as _));
                }
                Side::Node { calls, .. } => calls,
            };
            while let Some((body, mut respond)) = calls.lock().await.recv().await {
                // This fails if the caller has given up already.
                if let Ok(send) = respond.send_response(http::Response::new(()), false) {
                    let reader = Reader { body: Body::Open(body), unread: Bytes::new() };
                    return Ok((Box::new(reader) as _, Box::new(Writer::new(send)) as _));
                }
            }
            Err(io::ErrorKind::ConnectionReset.into())
        })
    }

    fn binding(&self) -> io::Result<[u8; 32]> {
        self.binding.ok_or_else(|| io::Error::other("the owner's connection takes no ticket"))
    }

    fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    fn admit(&self) {
        if let Side::Node { orders, is_admitted, .. } = &self.side {
            is_admitted.store(true, Ordering::Relaxed);
            let _ = orders.send(Order::Admit);
        }
    }

    fn close<'a>(&'a self, refusal: Option<&'a str>) -> Pending<'a, ()> {
        Box::pin(async move {
            if let (Side::Node { orders, .. }, Some(reason)) = (&self.side, refusal) {
                // The client hangs up once it has read the reason.
                let _ = orders.send(Order::Refuse(reason.into()));
                let _ = timeout(Duration::from_secs(2), orders.closed()).await;
            }
            self.task.abort();
        })
    }

    fn refusal(&self) -> Option<String> {
        let Side::Client { refusal, .. } = &self.side else { return None };
        refusal.get().cloned()
    }

    fn describe(&self) -> String {
        self.route.clone()
    }
}

/// Resolves when the other end no longer answers, which TCP would take many minutes to notice.
async fn until_silent(pings: Option<PingPong>) {
    let Some(mut pings) = pings else { return std::future::pending().await };
    loop {
        tokio::time::sleep(PING_EVERY).await;
        if !matches!(timeout(TIME_TO_ANSWER, pings.ping(Ping::opaque())).await, Ok(Ok(_))) {
            return;
        }
    }
}

const MOST_STREAMS: u32 = 32;
const LONGEST_REFUSAL: u64 = 1024;
const STREAM_WINDOW: u32 = 256 << 10;
const NODE_WINDOW: u32 = 1 << 20;
const PING_EVERY: Duration = Duration::from_secs(15);
const TIME_TO_ANSWER: Duration = Duration::from_secs(30);

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;

    use super::*;

    async fn pair() -> (Mux, Mux) {
        let (near, far) = tokio::io::duplex(1 << 16);
        let ends = tokio::join!(
            Mux::opened(near, None, String::new()),
            Mux::accepted(far, None, String::new())
        );
        (ends.0.unwrap(), ends.1.unwrap())
    }

    /// Sends a megabyte, and returns how many bytes arrive.
    async fn carried(client: &Mux, node: &Mux) -> usize {
        let (_read, mut write) = client.stream().await.unwrap();
        tokio::spawn(async move { write.write_all(&vec![7; 1 << 20]).await });
        let (mut read, _write) = node.stream().await.unwrap();
        let mut arrived = Vec::new();
        let _ = read.read_to_end(&mut arrived).await;
        arrived.len()
    }

    #[tokio::test]
    async fn only_an_admitted_client_can_send_much() {
        let (client, node) = pair().await;
        assert!(carried(&client, &node).await < 200 << 10);
        let (client, node) = pair().await;
        node.admit();
        assert_eq!(carried(&client, &node).await, 1 << 20);
    }

    #[tokio::test]
    async fn the_client_hears_why_the_node_hangs_up() {
        let (client, node) = pair().await;
        node.admit();
        carried(&client, &node).await;
        node.close(Some("it was revoked")).await;
        assert_eq!(client.refusal().as_deref(), Some("it was revoked"));
    }
}
