//! The servers that a bundle reaches, and those that it gives its credential to.

use std::collections::BTreeSet;

use url::Url;

use crate::Bundle;
use crate::manifest::AuthKind;

fn origin(url: &str) -> Option<String> {
    Some(Url::parse(url).ok()?.origin())
        .filter(url::Origin::is_tuple)
        .map(|origin| origin.ascii_serialization())
}

impl Bundle {
    /// Every origin that a run in `environment` can reach.
    pub fn origins(&self, environment: &str) -> BTreeSet<String> {
        let own = self.base_url(environment).into_iter().chain(self.manifest.auth.token_url.as_deref());
        own.filter_map(origin).chain(self.manifest.extra_origins.iter().cloned()).collect()
    }

    fn credential_origins(&self, environment: &str) -> BTreeSet<String> {
        let auth = &self.manifest.auth;
        if auth.kind == AuthKind::None {
            return BTreeSet::new();
        }
        let base = self.base_url(environment).and_then(|base| Url::parse(base).ok());
        let servers = self
            .operations
            .iter()
            .filter_map(|operation| base.as_ref()?.join(operation.server.as_ref()?).ok());
        let extra = servers
            .filter_map(|server| origin(server.as_str()))
            .filter(|origin| self.manifest.extra_origins.contains(origin));
        self.base_url(environment)
            .into_iter()
            .chain(auth.token_url.as_deref())
            .filter_map(origin)
            .chain(extra)
            .collect()
    }

    /// The origins that get a secret from this bundle which `old` did not give them.
    pub fn new_credential_origins(&self, old: Option<&Self>, environment: &str) -> Vec<String> {
        let old = old.filter(|old| old.manifest.auth.secret == self.manifest.auth.secret);
        let known = old.map(|old| old.credential_origins(environment)).unwrap_or_default();
        self.credential_origins(environment).difference(&known).cloned().collect()
    }
}
