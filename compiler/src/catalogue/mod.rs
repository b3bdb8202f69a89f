//! Front ends for back ends that are not HTTP APIs. Each lists its operations with JSON Schemas, and
//! the OpenAPI reader does the rest, so types, search and the diff are the same for every kind.

pub(crate) mod graphql;
mod introspection;
mod mcp;
mod sdl;
mod sql;

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value, json};
use stator_bundle::manifest::{Manifest, Policy};
use stator_bundle::{Api, Category, Warning};

use crate::{CompileError, Deadline, Part};

/// Also a document that can be uploaded, for a connector of one's own.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Catalogue {
    connector: String,
    title: String,
    version: String,
    definition: Value,
    /// JSON Schemas, which `#/components/schemas/<name>` refers to.
    types: Map<String, Value>,
    operations: Vec<Entry>,
    #[serde(skip)]
    members: Vec<String>,
    #[serde(skip)]
    terms: BTreeMap<String, BTreeMap<String, String>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Entry {
    namespace: String,
    /// The back end's own name for it.
    id: String,
    /// Stands where an HTTP method would, in routes and records. Default: `CALL`.
    verb: String,
    category: Category,
    summary: String,
    description: String,
    deprecated: bool,
    hidden: bool,
    input: Value,
    output: Value,
}

fn unusable(why: impl ToString) -> CompileError {
    CompileError::new(Part::Spec, why.to_string())
}

fn parse<T: serde::de::DeserializeOwned>(document: &Value) -> Result<T, CompileError> {
    serde_path_to_error::deserialize(document)
        .map_err(|error| CompileError::at(Part::Spec, error.path().to_string(), error.inner().to_string()))
}

fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{}", crate::openapi::escape(name)) })
}

/// Nothing, for a document that is none of these kinds.
pub(crate) fn recognise(document: &Value, manifest: &Manifest) -> Result<Option<Catalogue>, CompileError> {
    let schema = [document, &document["data"]].into_iter().find_map(|root| root.get("__schema"));
    Ok(Some(match (document["graphql"].as_str(), schema) {
        _ if document.get("openapi").or(document.get("swagger")).is_some() => return Ok(None),
        (Some(text), _) => graphql::read(text, manifest)?,
        (_, Some(schema)) => graphql::read(&introspection::to_schema_text(schema), manifest)?,
        _ if document["tools"].is_array() => mcp::read(document)?,
        _ if document.get("dialect").is_some() => sql::read(parse(document)?, manifest),
        _ if document.get("connector").is_some() => parse(document)?,
        _ if document.get("compose").is_some() => compose(parse(&document["compose"])?, manifest)?,
        _ => return Ok(None),
    }))
}

fn compose(members: Vec<String>, manifest: &Manifest) -> Result<Catalogue, CompileError> {
    if !(1..=64).contains(&members.len()) {
        return Err(unusable("`compose` lists the slugs of 1 to 64 sources"));
    }
    let unused = Policy { auto_approve: None, ..manifest.policy.clone() } != Policy::default()
        || manifest.auth.secret.is_some();
    if unused || manifest.base_url.is_some() || !manifest.operations.is_empty() {
        return Err(CompileError::new(
            Part::Manifest,
            "each composed source keeps its own address, credential and policy; set them there",
        ));
    }
    Ok(Catalogue { connector: "compose".into(), title: members.join(", "), members, ..Catalogue::default() })
}

impl Catalogue {
    pub(crate) fn compile(
        mut self,
        manifest: Manifest,
        deadline: Deadline,
        warnings: &mut Vec<Warning>,
    ) -> Result<Api, CompileError> {
        self.operations.sort_by(|a, b| (&a.namespace, &a.id).cmp(&(&b.namespace, &b.id)));
        self.operations.dedup_by(|a, b| (&a.namespace, &a.id) == (&b.namespace, &b.id));
        let content = |schema: &Value| json!({ "application/json": { "schema": if schema.is_null() { json!({}) } else { schema.clone() } } });
        let paths = self.operations.iter().enumerate().map(|(at, entry)| {
            let operation = json!({
                "tags": [entry.namespace], "operationId": entry.id, "summary": entry.summary,
                "description": entry.description, "deprecated": entry.deprecated,
                "requestBody": { "required": true, "content": content(&entry.input) },
                "responses": { "200": { "description": "", "content": content(&entry.output) } },
            });
            (format!("/{at}"), json!({ "post": operation }))
        });
        let document = json!({
            "openapi": "3.1.0",
            "info": { "title": self.title, "version": self.version },
            "paths": paths.collect::<Map<_, _>>(),
            "components": { "schemas": self.types },
        });
        let mut found = Vec::new();
        let (mut api, _) = crate::openapi::read(&document, manifest, None, deadline, &mut found)?;
        warnings.extend(
            found.into_iter().filter(|warning| !matches!(warning.pointer.as_str(), "/servers" | "/paths")),
        );
        for (operation, entry) in api.operations.iter_mut().zip(self.operations) {
            operation.method = if entry.verb.is_empty() { "CALL".into() } else { entry.verb.to_uppercase() };
            (operation.path, operation.category, operation.hidden) =
                (format!("/{}", entry.id), entry.category, entry.hidden);
        }
        Ok(Api {
            kind: self.connector,
            definition: self.definition,
            members: self.members,
            terms: self.terms,
            ..api
        })
    }
}
