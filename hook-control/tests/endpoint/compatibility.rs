//! Frames as the first version's client wrote them. They must work for good, so never change one.

use iroh::endpoint::ConnectOptions;
use rnshook_client::protocol::Code;
use rnshook_ticket::Route;
use serde_json::Value;

use super::*;

const MODULE: &[u8] = br#"(module (memory (export "memory") 1) (func (export "on_tick") (param i32) (result i32) i32.const 3))"#;

/// Each is the event's number, the path, and a CBOR body; the last two after their length.
fn recorded() -> [(Vec<u8>, &'static str, Value); 5] {
    let load = [
        b"\x00\x0a/hook/load\x8e\x01\xa2\x64name\x63old\x64spec\xa2\x66module\xa1\x65bytes\x58\x64",
        MODULE,
        b"\x68priority\x07",
    ];
    [
        (load.concat(), "/priority", 7.into()),
        (
            b"\x00\x0d/hook/trigger\x15\xa2\x64hook\x63old\x67payload\x42hi".into(),
            "/hooks/0/verdict",
            "halt".into(),
        ),
        (b"\x00\x0a/hook/list\x01\xa0".into(), "/0/calls", 1.into()),
        (b"\x00\x06/stats\x08\xa1\x65paths\x00".into(), "/hooks/0/name", "old".into()),
        (b"\x00\x0d/hook/disable\x0a\xa1\x64name\x63old".into(), "/enabled", false.into()),
    ]
}

#[tokio::test]
async fn the_first_clients_frames_still_work() {
    let node = Fixture::new().await;
    let session = node.connect().await;
    let shown = node
        .ticket(terms("admin"))
        .present(&node.control.id(), &session.0.binding().unwrap(), None)
        .unwrap();
    let len = u16::try_from(shown.len()).unwrap().to_be_bytes();
    let body = [&b"\xa1\x66ticket\x59"[..], &len, &shown].concat();
    session
        .exchange(
            &[
                &b"\x00\x0d/session/open"[..],
                &[body.len() as u8 | 0x80, (body.len() >> 7) as u8],
                &body,
            ]
            .concat(),
        )
        .await
        .unwrap();

    for (frame, field, expected) in recorded() {
        let output = session.exchange(&frame).await.unwrap();
        // An empty reply is the only bytes in these answers, and JSON has no type for it.
        let output: Vec<u8> = output
            .windows(7)
            .position(|window| window == b"\x65reply\x40")
            .map_or(output.clone(), |at| [&output[..at + 6], b"\x60", &output[at + 7..]].concat());
        assert_eq!(
            Codec::Binary.decode_body::<Value>(&output).unwrap().pointer(field),
            Some(&expected)
        );
    }
}

#[tokio::test]
async fn an_unknown_operation_event_or_version_gets_a_clear_error() {
    let node = Fixture::new().await;
    let session = node.session(&node.ticket(terms("admin"))).await.unwrap();
    let failure = session.exchange(b"\x00\x0a/hook/lost\x01\xa0").await.unwrap_err();
    assert_eq!(failure.code, Code::UnknownOperation);
    assert!(failure.message.contains("has no operation `/hook/lost` (did you mean"), "{failure}");
    assert!(
        session
            .exchange(b"\x09\x00\x00")
            .await
            .unwrap_err()
            .message
            .contains("unknown type of event")
    );
    let endpoint = Network::default().builder().unwrap().bind().await.unwrap();
    let [Route::Address(address)] = node.control.routes()[..] else { panic!("one address") };
    let address = iroh::EndpointAddr::new(node.control.id()).with_ip_addr(address);
    let refusal = endpoint.connect(address.clone(), b"rnshook/2").await.unwrap().closed().await;
    assert!(refusal.to_string().contains("speaks only rnshook/1"), "{refusal}");
    let both = ConnectOptions::new().with_additional_alpns(vec![b"rnshook/1".into()]);
    let agreed = endpoint.connect_with_opts(address, b"rnshook/2", both).await.unwrap();
    assert_eq!(agreed.await.unwrap().alpn(), b"rnshook/1");
    assert_eq!(
        "rnshookamaa".parse::<Ticket>().unwrap_err().to_string(),
        "the ticket has format version 3, so it is damaged or needs a newer rnshook"
    );
}
