//! A bundle's contents, and finding an operation in it.

use std::any::Any;
use std::collections::{BTreeMap, HashMap};
use std::ops::Deref;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use serde::{Deserialize, Serialize};

use crate::manifest::Manifest;
use crate::search::Index;
use crate::text::{clip, nearest};
use crate::{Operation, Types};

/// The built-in values of [`Api::kind`].
#[allow(missing_docs)]
pub mod kinds {
    pub const HTTP: &str = "";
    pub const MCP: &str = "mcp";
    pub const GRAPHQL: &str = "graphql";
    pub const SQL: &str = "sql";
}

/// Which operations one caller may see.
pub type Visible<'a> = &'a (dyn Fn(&Operation) -> bool + Sync);

/// A flaw that did not stop the compiler.
#[derive(Clone, Debug, Deserialize, Eq, Hash, PartialEq, Serialize)]
pub struct Warning {
    /// A JSON pointer into the spec, or into the overlay or manifest after `overlay#` or `manifest#`.
    pub pointer: String,
    /// What is wrong, and what was done about it.
    pub message: String,
}

impl Warning {
    /// Whether it is about a rule that guards nothing. Those come first, and are never left out.
    #[doc(hidden)]
    pub fn is_lapse(&self) -> bool {
        let key = self.pointer.strip_prefix("manifest#/").unwrap_or_default();
        key.starts_with("policy/") || matches!(key, "operations" | "graphql" | "sql")
    }
}

/// All that a bundle stores.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Api {
    /// Which connector serves it. Empty for HTTP.
    #[serde(skip_serializing_if = "crate::is_default")]
    pub kind: String,
    /// What that connector needs beside the operations, such as a GraphQL schema.
    #[serde(skip_serializing_if = "crate::is_default")]
    pub definition: serde_json::Value,
    /// For a source that composes others: their slugs.
    #[serde(skip_serializing_if = "crate::is_default")]
    pub members: Vec<String>,
    /// What a document can rely on that `types` does not show, by owner and name, such as the type of
    /// a nested field's argument. One that ends in `!` must be given.
    #[serde(skip_serializing_if = "crate::is_default")]
    pub terms: BTreeMap<String, BTreeMap<String, String>>,
    /// `info.title`.
    pub title: String,
    /// `info.version`.
    pub version: String,
    /// The spec's server, if it names a usable one.
    pub server: Option<String>,
    /// The manifest as uploaded, with the spec's token endpoint filled in.
    pub manifest: Manifest,
    /// In the spec's order.
    pub operations: Vec<Operation>,
    /// The named schemas.
    pub types: Types,
    /// What a client must know of each security scheme, as pairs like `in: header`.
    pub security_schemes: BTreeMap<String, BTreeMap<String, String>>,
    /// The names of the webhooks that the API sends.
    pub webhooks: Vec<String>,
}

/// An [`Api`] with the indexes that reading it needs, each built on first use.
#[derive(Debug)]
pub struct Bundle {
    api: Api,
    keys: OnceLock<HashMap<String, usize>>,
    namespaces: OnceLock<BTreeMap<String, Vec<usize>>>,
    search: OnceLock<Index>,
    derived: Mutex<Vec<Arc<dyn Any + Send + Sync>>>,
}

impl Deref for Bundle {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

impl Bundle {
    /// Wraps compiled contents.
    pub fn new(api: Api) -> Self {
        Self {
            api,
            keys: OnceLock::new(),
            namespaces: OnceLock::new(),
            search: OnceLock::new(),
            derived: Mutex::default(),
        }
    }

    /// What another crate works out from the bundle, made once for each type.
    pub fn derived<T: Any + Send + Sync>(&self, make: impl FnOnce(&Self) -> T) -> Arc<T> {
        let all = || self.derived.lock().unwrap_or_else(PoisonError::into_inner);
        let known = all().iter().find_map(|one| one.clone().downcast().ok());
        known.unwrap_or_else(|| {
            let made = Arc::new(make(self));
            all().push(made.clone());
            made
        })
    }

    /// The API's name as agents see it.
    pub fn vendor(&self) -> &str {
        self.manifest.vendor_name.as_deref().unwrap_or(if self.title.is_empty() {
            "the"
        } else {
            &self.title
        })
    }

    /// Where calls go in `environment`. With `baseUrls`, an environment that it leaves out never falls
    /// back to the spec's server, which is usually production.
    pub fn base_url(&self, environment: &str) -> Option<&str> {
        let manifest = &self.manifest;
        let stated = manifest.base_urls.get(environment).or(manifest.base_url.as_ref());
        stated.or(self.server.as_ref().filter(|_| manifest.base_urls.is_empty())).map(String::as_str)
    }

    /// The operation with that name (`bins.list`), route (`GET /bins`), operationId or other name.
    pub fn operation(&self, key: &str) -> Option<&Operation> {
        self.position(key).map(|at| &self.operations[at])
    }

    /// Where [`operation`](Self::operation) is in `operations`.
    pub fn position(&self, key: &str) -> Option<usize> {
        let keys = self.keys.get_or_init(|| {
            let all = || self.operations.iter().enumerate().rev();
            let other_names = all()
                .flat_map(|(at, operation)| operation.other_names.iter().map(move |name| (name.clone(), at)));
            // Later entries win, so an operationId never hides a name.
            other_names
                .chain(all().filter_map(|(at, operation)| Some((operation.operation_id.clone()?, at))))
                .chain(all().map(|(at, operation)| (operation.route(), at)))
                .chain(all().map(|(at, operation)| (operation.name.clone(), at)))
                .collect()
        });
        keys.get(key).copied().or_else(|| {
            let (method, path) = key.trim().split_once(' ')?;
            keys.get(&format!("{} {}", method.to_ascii_uppercase(), path.trim())).copied()
        })
    }

    fn groups(&self) -> &BTreeMap<String, Vec<usize>> {
        self.namespaces.get_or_init(|| {
            let mut groups: BTreeMap<String, Vec<usize>> = BTreeMap::new();
            for (at, operation) in self.operations.iter().enumerate() {
                groups.entry(operation.namespace().to_owned()).or_default().push(at);
            }
            groups
        })
    }

    /// The operations of one namespace.
    pub fn members<'a>(&'a self, namespace: &str) -> impl Iterator<Item = &'a Operation> + use<'a> {
        self.groups().get(namespace).into_iter().flatten().map(|at| &self.operations[*at])
    }

    /// Each namespace that has a visible operation, with those operations, sorted by name.
    pub fn namespaces(&self, visible: Visible<'_>) -> Vec<(&str, Vec<&Operation>)> {
        (self.groups().keys())
            .map(|name| (name.as_str(), self.members(name).filter(|op| visible(op)).collect::<Vec<_>>()))
            .filter(|(_, members)| !members.is_empty())
            .collect()
    }

    pub(crate) fn search_index(&self) -> &Index {
        self.search.get_or_init(|| Index::build(self))
    }

    /// Says that `key` names no operation, and which visible ones were probably meant.
    pub fn explain_unknown(&self, key: &str, visible: Visible<'_>) -> String {
        let client = self.manifest.client();
        let key = clip(key.trim_start_matches('.'), 200);
        let candidates = || self.operations.iter().filter(|operation| visible(operation));
        if key.contains(['/', ' ']) {
            let routes: Vec<String> = candidates().map(Operation::route).collect();
            let near = nearest(&key, routes.iter().map(String::as_str), 3);
            let near = near.iter().map(|route| format!("\"{route}\"")).collect();
            return format!("There is no operation \"{key}\".{}", did_you_mean(near));
        }
        let (namespace, member) = key.rsplit_once('.').unwrap_or(("", &key));
        let siblings = || self.members(namespace).filter(|operation| visible(operation));
        let mut near: Vec<&str> = (nearest(member, siblings().map(Operation::member), 3).into_iter())
            .filter_map(|member| siblings().find(|operation| operation.member() == member))
            .map(|operation| operation.name.as_str())
            .collect();
        if near.is_empty() {
            near = nearest(&key, candidates().map(|operation| operation.name.as_str()), 3);
            let ranked = crate::search::rank(self, &key, &[], visible, 2);
            let by_meaning: Vec<_> =
                ranked.iter().map(|op| op.name.as_str()).filter(|n| !near.contains(n)).collect();
            near.extend(by_meaning);
        }
        let near = near.iter().map(|name| format!("{client}.{name}")).collect();
        format!("There is no method {client}.{key}.{}", did_you_mean(near))
    }
}

fn did_you_mean(names: Vec<String>) -> String {
    match names.as_slice() {
        [] => " Use search_sdk to find the right one.".to_owned(),
        _ => format!(" Did you mean {}? search_sdk shows signatures.", names.join(" or ")),
    }
}
