//! Paths and their operations.

use std::collections::HashSet;

use stator_bundle::text::{nearest, one_line};
use stator_bundle::{Category, Operation};

use super::servers::Servers;
use super::{Node, Reader, ms_paths, text};
use crate::CompileError;

const METHODS: [&str; 9] = ["get", "put", "post", "delete", "options", "head", "patch", "trace", "query"];
const OTHER_KEYS: [&str; 6] =
    ["$ref", "summary", "description", "servers", "parameters", "additionalOperations"];
const DESCRIPTION_CHARS: usize = 4000;
const SAMPLE_CHARS: usize = 1200;

impl<'a> Reader<'a> {
    /// The operations under `key`, except those whose method and path are in `routes` already.
    pub(super) fn operations(
        &mut self,
        key: &'a str,
        servers: &Servers,
        routes: &mut HashSet<(String, String)>,
    ) -> Result<Vec<Operation>, CompileError> {
        let Some(paths) = self.root.has(key).then(|| self.resolve(&self.root.get(key))).flatten() else {
            return Ok(Vec::new());
        };
        let mut operations = Vec::new();
        for (path, own) in
            paths.entries().filter(|(path, item)| !path.starts_with("x-") && !item.value.is_null())
        {
            // What stands beside a `$ref` comes first, and wins.
            let referred = self.resolve(&own).filter(|_| own.has("$ref"));
            let layers: Vec<Node<'a>> = [own].into_iter().chain(referred).collect();
            let path = if path.trim().starts_with('/') {
                path.trim().to_owned()
            } else {
                format!("/{}", path.trim())
            };
            for (method, node) in layers.iter().flat_map(|item| self.methods(item)).collect::<Vec<_>>() {
                let resolved = self.resolve(&node).unwrap_or_else(|| node.clone());
                let path = if key == ms_paths::KEY {
                    self.ms_template(&path, &resolved, &layers)
                } else {
                    path.clone()
                };
                if !routes.insert((method.clone(), path.clone())) {
                    self.warn(&node, format!("{method} {path} is defined twice, and the first is used"));
                    continue;
                }
                let mut operation = self.operation(method, &path, &resolved, &layers, servers);
                if key == ms_paths::KEY {
                    ms_paths::drop_fixed_parameters(&mut operation);
                }
                operations.push(operation);
                self.check_limits()?;
            }
        }
        Ok(operations)
    }

    fn methods(&mut self, item: &Node<'a>) -> Vec<(String, Node<'a>)> {
        let mut found = Vec::new();
        for (key, node) in item.entries() {
            if METHODS.contains(&key.to_ascii_lowercase().as_str()) {
                found.push((key.to_ascii_uppercase(), node));
            } else if !OTHER_KEYS.contains(&key) && (!key.starts_with("x-") || node.has("responses")) {
                let hint = nearest(key, METHODS, 1)
                    .first()
                    .map(|method| format!("; did you mean `{method}`?"))
                    .unwrap_or_default();
                self.warn(&node, format!("`{key}` is not an HTTP method, so it is left out{hint}"));
            }
        }
        for (method, node) in item.get("additionalOperations").entries() {
            match http::Method::try_from(method.to_ascii_uppercase().as_str()) {
                Ok(method) if method != http::Method::CONNECT => found.push((method.to_string(), node)),
                _ => self
                    .warn(&node, format!("`{method}` cannot be sent as an HTTP method, so it is left out")),
            }
        }
        found
    }

    fn operation(
        &mut self,
        method: String,
        path: &str,
        node: &Node<'a>,
        items: &[Node<'a>],
        servers: &Servers,
    ) -> Operation {
        let inherited = |key: &'a str| {
            std::iter::once(node).chain(items).find(|layer| layer.has(key)).map(|layer| layer.get(key))
        };
        let summary =
            inherited("summary").map(|summary| one_line(&text(summary.value), 300)).unwrap_or_default();
        let description = inherited("description")
            .map(|prose| self.prose(prose.value, DESCRIPTION_CHARS))
            .unwrap_or_default();
        let declared = self.declared_parameters(items.iter().rev().chain([node]));
        // Express and Rails write a placeholder as `:id`.
        let is_declared = |name: &&str| {
            declared.iter().any(|parameter| parameter.place == "path" && parameter.name == *name)
        };
        let segments = path.split('/').map(|segment| {
            segment
                .strip_prefix(':')
                .filter(is_declared)
                .map_or_else(|| segment.into(), |name| format!("{{{name}}}"))
        });
        let path = &segments.collect::<Vec<_>>().join("/");
        self.weight += size_of::<Operation>();
        Operation {
            name: String::new(),
            other_names: Vec::new(),
            operation_id: Some(text(&node.value["operationId"])).filter(|id| !id.is_empty()),
            category: Category::of_method(&method),
            hidden: false,
            gated: false,
            deprecated: node.flag("deprecated"),
            summary,
            description: without_markup(&description),
            tags: node.get("tags").strings(),
            parameters: self.parameters(&declared, path, node),
            body: self.body(node, &declared, &method),
            responses: self.responses(node),
            server: inherited("servers").and_then(|own| self.own_server(&own, servers)),
            security: self.security(node),
            paging: None,
            sample: self.sample_for_client(node),
            method,
            path: path.to_owned(),
        }
    }

    /// A code sample that calls this client, as opposed to some other SDK of the API.
    fn sample_for_client(&self, node: &Node<'a>) -> Option<String> {
        let samples = node.get("x-codeSamples").items().chain(node.get("x-code-samples").items());
        let scripts = samples.filter(|sample| {
            let language = sample.str("lang").unwrap_or_default().to_ascii_lowercase();
            ["typescript", "javascript", "ts", "js", "stator"].contains(&language.as_str())
        });
        let call = format!("{}.", self.manifest.client());
        let calls_client = |source: &str| {
            let starts_word = |at: usize| {
                !source.get(..at).is_some_and(|before| {
                    before.ends_with(|c: char| c.is_alphanumeric() || "./_-".contains(c))
                })
            };
            source.match_indices(&call).any(|(at, _)| starts_word(at))
        };
        let foreign =
            ["import ", "require(", "fetch(", "process.env", "```", &format!("{} =", self.manifest.client())];
        (scripts.filter_map(|sample| sample.str("source")))
            .find(|source| {
                source.len() <= SAMPLE_CHARS
                    && calls_client(source)
                    && !foreign.iter().any(|sign| source.contains(sign))
            })
            .map(|source| source.trim().replace("\r\n", "\n"))
    }
}

/// Takes out the HTML tags that some specs write their prose in.
fn without_markup(prose: &str) -> String {
    const TAGS: [&str; 16] = [
        "p", "a", "code", "br", "b", "i", "em", "strong", "ul", "ol", "li", "div", "span", "pre", "h3", "h4",
    ];
    let mut pieces = prose.split('<');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let name = piece.trim_start_matches('/').split([' ', '>', '/']).next().unwrap_or_default();
        match piece.split_once('>').filter(|_| TAGS.contains(&name)) {
            Some((_, rest)) => plain.extend([if matches!(name, "p" | "br" | "li") { " " } else { "" }, rest]),
            None => plain.extend(["<", piece]),
        }
    }
    plain.trim().to_owned()
}
