//! Calling a hub's member in two ways.
//!
//! The `shared` call uses the admin's one endpoint, which is cheap, but can take only the admin's
//! hubs and the node's addresses. The `ordinary` call makes an endpoint of its own and takes any
//! route. It also gets through when another node answers at one of the addresses.

use std::pin::pin;
use std::time::Duration;

use rnshook_client::Error;
use tokio::time::timeout;

/// For a node all of whose routes the shared call can take. `limit` is for both calls together.
pub(super) async fn in_turn<T>(
    shared: impl Future<Output = Result<T, Error>>,
    ordinary: impl Future<Output = Result<T, Error>>,
    limit: Duration,
) -> Result<T, Error> {
    timeout(limit, async { or_else(shared.await, ordinary).await }).await.unwrap_or_else(|_| {
        Err(Error::Unreachable(format!(
            "no answer within {} s; `--queue` leaves a change for when it is back",
            limit.as_secs()
        )))
    })
}

/// For a node with other routes too. The ordinary call keeps its own time limit, and says what was
/// wrong with each route.
pub(super) async fn side_by_side<T>(
    shared: impl Future<Output = Result<T, Error>>,
    ordinary: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let mut shared = pin!(shared);
    if let Ok(ended) = timeout(HEAD_START, &mut shared).await {
        return or_else(ended, ordinary).await;
    }
    let mut ordinary = pin!(ordinary);
    tokio::select! {
        ended = shared => or_else(ended, ordinary).await,
        ended = &mut ordinary => ended,
    }
}

/// Any answer of the node stands, a refusal too. Without one, the other call decides.
async fn or_else<T>(
    ended: Result<T, Error>,
    other: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    match ended {
        Err(Error::Unreachable(_)) => other.await,
        answer => answer,
    }
}

const HEAD_START: Duration = Duration::from_secs(1);

#[cfg(test)]
mod tests {
    use std::future::{Ready, pending, ready};

    use super::*;

    fn unreachable(why: &str) -> Ready<Result<(), Error>> {
        ready(Err(Error::Unreachable(why.into())))
    }

    #[tokio::test]
    async fn other_routes_are_tried_while_the_hub_is_silent() {
        side_by_side(pending(), ready(Ok(()))).await.unwrap();
    }

    #[tokio::test]
    async fn a_slow_shared_call_may_still_win() {
        let slow = async {
            tokio::time::sleep(2 * HEAD_START).await;
            Ok(())
        };
        side_by_side(slow, pending()).await.unwrap();
    }

    #[tokio::test]
    async fn the_ordinary_call_says_why_nothing_worked() {
        let after_failure = side_by_side(unreachable("shared"), unreachable("ordinary")).await;
        let after_silence = side_by_side(pending(), unreachable("ordinary")).await;
        for ended in [after_failure, after_silence] {
            assert!(matches!(ended, Err(Error::Unreachable(why)) if why == "ordinary"));
        }
    }

    #[tokio::test]
    async fn a_refusal_is_not_tried_again() {
        let refusal = || ready(Err(Error::NotAllowed("revoked".into())));
        let ended = side_by_side(refusal(), ready(Ok(()))).await;
        assert!(matches!(ended, Err(Error::NotAllowed(_))));
        let ended = in_turn(refusal(), ready(Ok(())), Duration::from_secs(8)).await;
        assert!(matches!(ended, Err(Error::NotAllowed(_))));
    }
}
