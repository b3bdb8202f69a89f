//! Reads Swagger 2.0 and OpenAPI 3.0 to 3.2. There is one reader, and it accepts any version's
//! spellings in any document, because published specs mix them.

mod content;
mod enum_names;
mod ms_paths;
mod node;
mod operation;
mod parameter;
mod schema;
mod security;
mod servers;
mod subtypes;
mod types;
mod xml;

use std::collections::{HashMap, HashSet};

use serde_json::Value;
use stator_bundle::manifest::Manifest;
use stator_bundle::{Api, Warning};
use url::Url;

use node::Node;
pub(crate) use node::{decode_fragment, escape, text};

use crate::{CompileError, Deadline, Part};

/// Shared parameters and responses are copied into each operation, so a small document could
/// otherwise fill any memory. This counts about one for each byte that is kept.
const MAX_WEIGHT: usize = 512 << 20;

struct Reader<'a> {
    root: Node<'a>,
    manifest: &'a Manifest,
    deadline: Deadline,
    weight: usize,
    warnings: &'a mut Vec<Warning>,
    warned: HashSet<Warning>,
    /// `$id`s and `$anchor`s, indexed when the first reference needs one.
    identified: Option<HashMap<String, String>>,
    names: types::Names<'a>,
    has_outside_references: bool,
    /// The components that extend each schema, by its pointer. Indexed for the first discriminator.
    heirs: Option<HashMap<String, Vec<(&'a str, Node<'a>)>>>,
    has_xml: bool,
}

/// The API, and how many of its operations, which are the last, come from `x-ms-paths`.
pub(crate) fn read(
    document: &Value,
    mut manifest: Manifest,
    spec_url: Option<&Url>,
    deadline: Deadline,
    warnings: &mut Vec<Warning>,
) -> Result<(Api, usize), CompileError> {
    recognise(document)?;
    let root = Node::root(document);
    security::fill_in_token_url(&root, &mut manifest)?;
    let mut reader = Reader {
        root: root.clone(),
        manifest: &manifest,
        deadline,
        weight: 0,
        warnings,
        warned: HashSet::new(),
        identified: None,
        names: types::Names::new(&root),
        has_outside_references: false,
        heirs: None,
        has_xml: false,
    };
    let servers = reader.servers(spec_url);
    let mut routes = HashSet::new();
    let mut operations = reader.operations("paths", &servers, &mut routes)?;
    let standard = operations.len();
    operations.extend(reader.operations(ms_paths::KEY, &servers, &mut routes)?);
    let extended = operations.len() - standard;
    if operations.is_empty() {
        if reader.has_outside_references {
            return Err(CompileError::at(
                Part::Spec,
                "/paths",
                format!("its operations are in other files; {}", node::HOW_TO_GATHER),
            ));
        }
        reader.warn(&root.get("paths"), "the spec has no operations");
    }
    let mut types = reader.types()?;
    if !reader.has_xml {
        xml::forget(&mut operations, &mut types);
    }
    let security_schemes = reader.security_schemes();
    let mut webhooks: Vec<String> = root.get("webhooks").entries().map(|(name, _)| name.to_owned()).collect();
    webhooks.sort();
    let (title, version) = (text(&document["info"]["title"]), text(&document["info"]["version"]));
    let api = Api {
        title,
        version,
        server: servers.usable(),
        manifest,
        operations,
        types,
        security_schemes,
        webhooks,
        ..Api::default()
    };
    Ok((api, extended))
}

/// Refuses, by name where possible, a document that is something else.
fn recognise(document: &Value) -> Result<(), CompileError> {
    let has = |key: &str| document.get(key).is_some();
    let version = text(document.get("openapi").or(document.get("swagger")).unwrap_or(&Value::Null));
    let postman = |document: &Value| {
        document["info"].get("_postman_id").is_some()
            || (document["item"].is_array() && document.get("info").is_some())
    };
    let reason = match version.split('.').next() {
        Some("2" | "3") if !has("paths") || document["paths"].is_object() || document["paths"].is_null() => {
            return Ok(());
        }
        Some("2" | "3") => return Err(CompileError::at(Part::Spec, "/paths", "`paths` must be a mapping")),
        _ if !version.is_empty() => {
            format!("version {version} is not supported; Swagger 2.0 and OpenAPI 3.0 to 3.2 are")
        }
        _ if document["paths"].is_object() => return Ok(()),
        _ if postman(document) || postman(&document["collection"]) => {
            "this is a Postman collection; convert it to OpenAPI first".into()
        }
        _ if has("asyncapi") => "this is an AsyncAPI document, not OpenAPI".into(),
        _ if has("swaggerVersion") => "this is Swagger 1; convert it to OpenAPI first".into(),
        _ if has("overlay") => "this is an overlay; give it as the overlay, beside the spec".into(),
        _ if document["log"].get("entries").is_some() => "this is a HAR recording, not OpenAPI".into(),
        _ => {
            "this is not an OpenAPI document: it has no `openapi` or `swagger` version and no `paths`".into()
        }
    };
    Err(CompileError::new(Part::Spec, reason))
}

impl Reader<'_> {
    fn warn(&mut self, at: &Node<'_>, message: impl Into<String>) {
        let warning =
            Warning { pointer: at.pointer(), message: stator_bundle::text::one_line(&message.into(), 500) };
        if self.warned.insert(warning.clone()) {
            self.warnings.push(warning);
        }
    }

    fn is_spent(&self) -> bool {
        self.weight > MAX_WEIGHT
    }

    fn check_limits(&self) -> Result<(), CompileError> {
        if self.is_spent() {
            return Err(CompileError::new(
                Part::Spec,
                "with its references followed, it passes the bundle size limit",
            ));
        }
        self.deadline.check(Part::Spec)
    }

    /// Prose from the spec, with line ends and surrounding space made the same on every system.
    fn prose(&mut self, value: &Value, max_chars: usize) -> String {
        let text = stator_bundle::text::clip(value.as_str().unwrap_or_default().trim(), max_chars)
            .replace("\r\n", "\n");
        self.weight += text.len();
        text
    }

    /// A copy of an example or default, if it is short enough to show.
    fn sample(&mut self, value: &Value) -> Option<Value> {
        let (size, depth) = crate::document::measure(value);
        self.weight += size.min(40) * 100;
        (!value.is_null() && size <= 40 && depth <= 6 && value.to_string().len() <= 400)
            .then(|| value.clone())
    }
}
