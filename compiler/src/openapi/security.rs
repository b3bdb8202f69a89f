//! Security schemes and requirements. The manifest decides what is sent; these are for the diff.

use std::collections::BTreeMap;

use stator_bundle::manifest::{AuthKind, Manifest};

use super::{Node, Reader, text};
use crate::{CompileError, Part};

pub(super) fn schemes<'a>(root: &Node<'a>) -> impl Iterator<Item = (&'a str, Node<'a>)> + use<'a> {
    root.get("components").get("securitySchemes").entries().chain(root.get("securityDefinitions").entries())
}

/// The flows of an OAuth scheme under their OpenAPI 3 names.
fn flows<'a>(scheme: &Node<'a>) -> Vec<(&'a str, Node<'a>)> {
    match scheme.str("flow") {
        Some("application") => vec![("clientCredentials", scheme.clone())],
        Some("accessCode") => vec![("authorizationCode", scheme.clone())],
        Some(flow) => vec![(flow, scheme.clone())],
        None => scheme.get("flows").entries().collect(),
    }
}

/// Writes the spec's token endpoint into the manifest, where a change to it shows in the diff.
pub(super) fn fill_in_token_url(root: &Node<'_>, manifest: &mut Manifest) -> Result<(), CompileError> {
    if manifest.auth.kind == AuthKind::Oauth2ClientCredentials && manifest.auth.token_url.is_none() {
        let mut flows = schemes(root)
            .flat_map(|(_, scheme)| flows(&scheme))
            .filter(|(name, _)| *name == "clientCredentials");
        let url = flows.find_map(|(_, flow)| flow.str("tokenUrl")).ok_or_else(|| {
            CompileError::at(
                Part::Manifest,
                "auth.tokenUrl",
                "the spec has no client credentials flow, so give the token endpoint here",
            )
        })?;
        manifest.auth.token_url = Some(url.trim().to_owned());
    }
    Ok(())
}

impl<'a> Reader<'a> {
    pub(super) fn security(&mut self, operation: &Node<'a>) -> Vec<BTreeMap<String, Vec<String>>> {
        let list = if operation.has("security") { operation } else { &self.root }.get("security");
        self.weight += crate::document::measure(list.value).0 * 100;
        list.items()
            .map(|entry| entry.entries().map(|(name, scopes)| (name.to_owned(), scopes.strings())).collect())
            .collect()
    }

    pub(super) fn security_schemes(&mut self) -> BTreeMap<String, BTreeMap<String, String>> {
        let resolved: Vec<_> =
            schemes(&self.root).filter_map(|(name, scheme)| Some((name, self.resolve(&scheme)?))).collect();
        resolved.into_iter().map(|(name, scheme)| (name.to_owned(), facts(&scheme))).collect()
    }
}

fn facts(scheme: &Node<'_>) -> BTreeMap<String, String> {
    let mut facts: BTreeMap<String, String> =
        ["type", "in", "name", "scheme", "bearerFormat", "openIdConnectUrl"]
            .map(|key| (key.to_owned(), text(&scheme.value[key])))
            .into();
    if facts["type"] == "basic" {
        facts.extend([("type".into(), "http".into()), ("scheme".into(), "basic".into())]);
    }
    let case_blind = if facts["in"] == "header" { &["scheme", "name"][..] } else { &["scheme"] };
    facts
        .iter_mut()
        .filter(|(key, _)| case_blind.contains(&key.as_str()))
        .for_each(|(_, value)| value.make_ascii_lowercase());
    for (name, flow) in flows(scheme) {
        facts.extend(
            ["authorizationUrl", "tokenUrl", "refreshUrl"]
                .map(|key| (format!("{name}.{key}"), text(&flow.value[key]))),
        );
    }
    facts.retain(|_, value| !value.is_empty());
    facts
}
