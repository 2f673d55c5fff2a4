use rnshook_client::Error;
use rnshook_client::protocol::{Access, Kind};
use rnshook_ticket::Scope;

use super::*;

#[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct Double {
    number: u32,
}

impl Operation for Double {
    const PATH: &'static str = "/own/double";
    const KIND: Kind = Kind::Mutation;
    const ACCESS: Access = Access::Scopes(&[Scope::Configure]);
    const ABOUT: &'static str = "Doubles a number.";
    type Output = u64;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_embedders_operation_is_authorised_counted_audited_and_listed_like_any_other() {
    let mut settings = Settings::default();
    settings.operations.register(|call, input: Double| {
        call.describe(input.number);
        Ok(2 * u64::from(input.number))
    });
    let node = Fixture::with(settings).await;
    let mut once = terms("configure");
    once.uses = 1.try_into().ok();
    let ticket = node.ticket(once).reveal();

    let blocking = tokio::task::spawn_blocking(move || {
        let client = rnshook_client::blocking::Client::connect(ticket).unwrap();
        [21, 22].map(|number| client.call(Double { number }))
    });
    assert!(matches!(blocking.await.unwrap(), [Ok(42), Err(Error::NotAllowed(_))]));
    let reader = Client::connect(node.ticket(terms("read"))).await.unwrap();
    assert!(matches!(reader.call(Double { number: 1 }).await, Err(Error::NotAllowed(_))));

    let listed = reader.call(ops::OpsList::default()).await.unwrap();
    let own = listed.iter().find(|operation| operation.path == Double::PATH).unwrap();
    assert_eq!(
        (own.scopes.join(""), &own.input["required"][0]),
        ("configure".into(), &"number".into())
    );
    let audit = node.owner.call(ops::AuditRead::default()).await.unwrap();
    assert!(
        audit.iter().any(|entry| (&*entry.operation, &*entry.detail, &*entry.result)
            == (Double::PATH, "21", "ok"))
    );
}

#[tokio::test]
async fn a_call_that_gets_no_answer_times_out() {
    let mut settings = Settings::default();
    let (release, held) = std::sync::mpsc::channel::<()>();
    let held = Mutex::new(held);
    settings
        .operations
        .register(move |_, _: Double| Ok(held.lock().unwrap().recv().map_or(0, |()| 1)));
    let node = Fixture::with(settings).await;
    let client = Client::connect(node.ticket(terms("admin")))
        .await
        .unwrap()
        .with_timeout(Duration::from_millis(50));
    assert!(matches!(client.call(Double { number: 1 }).await, Err(Error::Timeout(_))));
    drop(release);
}
