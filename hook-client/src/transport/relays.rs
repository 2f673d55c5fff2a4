//! The relays through which a client calls one node, each with the pass that a hub asks for.

use std::sync::Arc;

use iroh::address_lookup::{
    AddressLookup, AddressLookupBuilder, AddressLookupBuilderError, Error, Item,
};
use iroh::{Endpoint, EndpointId, RelayConfig, RelayMap, RelayMode, RelayUrl};
use n0_future::StreamExt;
use n0_future::boxed::BoxStream;
use rnshook_ticket::Pass;

/// Clones share their list, and so does the endpoint that is given [`Self::mode`].
#[derive(Debug, Clone)]
pub(crate) struct Relays {
    map: RelayMap,
    pass: Option<Pass>,
}

/// Wraps a look-up, and adds each relay that it finds to [`Relays`] before the endpoint can try
/// that relay. So the pass is shown there too.
#[derive(Debug)]
pub(super) struct Feeding<L>(L, Relays);

#[derive(Debug)]
struct Fed<L>(L, Relays);

impl Relays {
    pub(crate) fn new(pass: Option<Pass>) -> Self {
        Self { map: RelayMap::empty(), pass }
    }

    pub(super) fn add(&self, url: &RelayUrl) {
        let mut config = RelayConfig::from(url.clone());
        config.auth_token = self.pass.map(|pass| pass.to_string());
        self.map.insert(url.clone(), Arc::new(config));
    }

    pub(super) fn mode(&self) -> RelayMode {
        RelayMode::Custom(self.map.clone())
    }

    #[allow(dead_code, reason = "each look-up is a cargo feature")]
    pub(super) fn fed_by<L>(&self, look_up: L) -> Feeding<L> {
        Feeding(look_up, self.clone())
    }
}

impl<L: AddressLookupBuilder> AddressLookupBuilder for Feeding<L> {
    fn into_address_lookup(
        self,
        endpoint: &Endpoint,
    ) -> Result<impl AddressLookup, AddressLookupBuilderError> {
        Ok(Fed(self.0.into_address_lookup(endpoint)?, self.1))
    }
}

impl<L: AddressLookup> AddressLookup for Fed<L> {
    fn resolve(&self, id: EndpointId) -> Option<BoxStream<Result<Item, Error>>> {
        let relays = self.1.clone();
        Some(Box::pin(self.0.resolve(id)?.inspect(move |found| {
            let urls = found.iter().flat_map(|item| item.endpoint_info().relay_urls());
            urls.for_each(|url| relays.add(url));
        })))
    }
}
