use iroh_tickets::Ticket as _;
use rnshook_client::protocol::Code;

use super::*;

#[track_caller]
fn assert_refused<T>(result: Result<T, Failure>, reason: &str) {
    let failure = result.err().unwrap_or_else(|| panic!("allowed, where `{reason}` was expected"));
    assert_eq!(failure.code, Code::NotAllowed);
    assert!(failure.message.contains(reason), "{failure}");
}

#[tokio::test]
async fn the_node_refuses_a_ticket_outside_its_time_and_says_what_time_it_has() {
    let node = Fixture::new().await;
    let between = |start, end| {
        node.ticket(Terms::new("read".parse().unwrap(), from_now(start), from_now(end)))
    };
    assert_refused(node.session(&between(-100, -1)).await, "expired at");
    assert_refused(node.session(&between(-100, -1)).await, "the node's time is 20");
    assert_refused(node.session(&between(1000, 2000)).await, "not yet valid");
    assert!(node.session(&between(100, 2000)).await.is_ok(), "a little skew is tolerated");
}

#[tokio::test]
async fn the_node_refuses_a_ticket_that_was_altered() {
    let node = Fixture::new().await;
    let mut bytes = node.ticket(terms("read")).encode_bytes();
    // The scopes come two bytes before the role's length: `read` becomes `admin`.
    let role = bytes.windows(6).position(|window| window == b"filter").unwrap();
    assert_eq!(std::mem::replace(&mut bytes[role - 3], 1), 2);
    let altered = Ticket::decode_bytes(&bytes).unwrap();
    assert_eq!(altered.terms_to_narrow().scopes.to_string(), "admin");
    assert_refused(node.session(&altered).await, "altered");
    assert_refused(node.connect().await.show(bytes[..90].into()).await, "cannot be read");
}

#[tokio::test]
async fn the_node_refuses_a_ticket_for_another_node_or_from_an_unknown_key() {
    let node = Fixture::new().await;
    let other = SecretKey::generate();
    let issue = |issuer, node| {
        Ticket::issue(issuer, vec![node], terms("admin"), None, from_now(0)).unwrap()
    };
    assert_refused(
        node.session(&issue(&node.admin, Node::new(other.public(), vec![]))).await,
        "another node",
    );
    assert_refused(node.session(&issue(&other, node.node())).await, "does not trust");
    assert_refused(node.session(&issue(node.control.secret_key(), node.node())).await, "no record");
}

#[tokio::test]
async fn what_was_shown_on_one_connection_is_refused_on_another() {
    let node = Fixture::new().await;
    let first = node.connect().await;
    let second = node.connect().await;
    let shown = node
        .ticket(terms("admin"))
        .present(&node.control.id(), &first.0.binding().unwrap(), None)
        .unwrap();
    assert!(first.show(shown.clone()).await.is_ok());
    assert_refused(second.show(shown).await, "did not prove");
}

#[tokio::test]
async fn no_operation_is_served_before_a_ticket_or_without_its_scope() {
    let node = Fixture::new().await;
    assert_refused(node.connect().await.call(ops::HookList::default()).await, "first call");
    let session = node.session(&node.ticket(terms("trigger"))).await.unwrap();
    assert_refused(session.call(ops::HookList::default()).await, "lacks the scope `read`");
    assert_refused(session.exchange(&vec![0; 100_000]).await, "can only be a module");

    let admin = node.session(&node.ticket(terms("admin"))).await.unwrap();
    assert_refused(admin.call(ops::TicketCreate::default()).await, "owner");
    let mut load = ops::HookLoad::default();
    load.name = "hook".into();
    load.spec.path = Some("/etc/hostname".into());
    assert_refused(admin.call(load).await, "name a file");
}

#[tokio::test]
async fn revocation_reaches_a_connection_that_is_already_open() {
    let node = Fixture::new().await;
    let parent = node.ticket(terms("read"));
    let client = Client::connect(parent.narrow(parent.terms_to_narrow(), None, None).unwrap())
        .await
        .unwrap();
    client.call(ops::HookList::default()).await.unwrap();
    let mut revoke = ops::TicketRevoke::default();
    revoke.id = parent.id().to_string();
    node.owner.call(revoke).await.unwrap();
    let error = client.call(ops::HookList::default()).await.unwrap_err();
    assert!(
        matches!(&error, rnshook_client::Error::NotAllowed(reason) if reason.contains("revoked")),
        "{error}"
    );
}
