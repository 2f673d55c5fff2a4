use rnshook_client::protocol::Code;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn two_hundred_idle_or_slow_strangers_do_not_keep_a_holder_out() {
    let node = Fixture::new().await;
    let endpoint = Network::default()
        .builder()
        .unwrap()
        .clear_ip_transports()
        .bind_addr("127.0.0.1:0")
        .unwrap()
        .bind()
        .await
        .unwrap();
    let rnshook_ticket::Route::Address(address) = node.node().routes[0] else {
        panic!("no address")
    };
    let mut strangers = Vec::new();
    for index in 0..200 {
        let connection = endpoint
            .connect(
                iroh::EndpointAddr::new(node.control.id()).with_ip_addr(address),
                Codec::Binary.alpn(),
            )
            .await
            .unwrap();
        let mut stream = connection.open_bi().await.unwrap();
        if index % 2 == 0 {
            stream.0.write_all(&[0, 0, 1]).await.unwrap();
        }
        strangers.push((connection, stream));
    }
    let client = Client::connect(node.ticket(terms("read"))).await.unwrap();
    assert!(client.call(ops::HookList::default()).await.unwrap().is_empty());
    for (connection, _stream) in strangers {
        tokio::time::timeout(PATIENCE, connection.closed())
            .await
            .expect("each stranger is sent away");
    }
}

#[tokio::test]
async fn a_stranger_who_promises_a_long_frame_is_cut_off_and_told_nothing() {
    let node = Fixture::new().await;
    let stranger = node.connect().await;
    let (mut read, mut write) = stranger.0.stream().await.unwrap();
    write.write_u32(1 << 20).await.unwrap();
    let mut answer = Vec::new();
    let _ = read.read_to_end(&mut answer).await;
    assert_eq!(answer, b"");
}

#[tokio::test]
async fn a_narrowed_ticket_that_floods_is_slowed_and_leaves_its_parent_room() {
    let mut settings = Settings::default();
    settings.requests_per_second = 4;
    let node = Fixture::with(settings).await;
    let parent = node.ticket(terms("read"));
    let child =
        node.session(&parent.narrow(parent.terms_to_narrow(), None, None).unwrap()).await.unwrap();
    let mut refusals = 0;
    for _ in 0..200 {
        refusals += u32::from(
            child
                .call(ops::HookList::default())
                .await
                .is_err_and(|failure| failure.code == Code::Busy),
        );
    }
    assert!(refusals > 100, "{refusals}");
    assert!(node.session(&parent).await.unwrap().call(ops::HookList::default()).await.is_ok());
}

#[tokio::test]
async fn strangers_cannot_flush_real_entries_out_of_the_audit_log() {
    let node = Fixture::new().await;
    let holder = node.session(&node.ticket(terms("trigger"))).await.unwrap();
    holder.call(ops::HookList::default()).await.unwrap_err();
    for _ in 0..210 {
        node.connect().await.show(vec![0; 100]).await.unwrap_err();
    }
    let mut read = ops::AuditRead::default();
    read.last = Some(10_000);
    let entries = node.owner.call(read).await.unwrap();
    assert_eq!([&entries[0].operation, &entries[1].operation], ["/key/trust", "/hook/list"]);
    assert_eq!(entries.iter().filter(|entry| entry.by == "stranger").count(), 200);
}
