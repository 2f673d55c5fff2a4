//! Answers that no honest node gives.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::time::Duration;

use rnshook_client::protocol::{Codec, Event, MAX_FRAME, read_frame, write_frame};
use rnshook_client::{Client, Error, ops};
use tokio::net::UnixListener;

const PATIENCE: Duration = Duration::from_secs(60);
const EMPTY_MAP: u8 = 0xa0;

/// Lists the hooks of a node that claims to have `count`, each in a single byte.
async fn list_hooks(count: u32) -> Result<Vec<ops::HookInfo>, Error> {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("control.sock");
    let listener = UnixListener::bind(&socket).unwrap();
    let list = [&[0x9a][..], &count.to_be_bytes(), &vec![EMPTY_MAP; count as usize]].concat();
    tokio::spawn(async move {
        for output in [&[EMPTY_MAP][..], &list] {
            let (mut stream, _) = listener.accept().await.unwrap();
            read_frame(&mut stream, MAX_FRAME, PATIENCE).await.unwrap();
            let frame = Codec::Binary.encode("", &Event::Responded { output, last: true }).unwrap();
            write_frame(&mut stream, &frame, PATIENCE, |_, _| {}).await.unwrap();
        }
    });
    Client::connect_local(socket).await?.call(ops::HookList::default()).await
}

#[tokio::test]
async fn a_short_answer_that_would_fill_the_memory_is_refused() {
    assert_eq!(list_hooks(1000).await.unwrap().len(), 1000);
    let refusal = list_hooks(300_000).await.map(|hooks| hooks.len()).unwrap_err();
    assert!(refusal.to_string().contains("300000 are maps"), "{refusal}");
}
