//! What each tool takes.

use std::sync::{Arc, LazyLock};

use rmcp::model::JsonObject;
use serde::Deserialize;
use serde_json::{Value, json};
use stator_bundle::manifest::Tool;
use stator_bundle::search::{DEFAULT_LIMIT, MAX_LIMIT};
use stator_bundle::text::clip;

use crate::error::{Kind, Result};
use crate::runs::{Order, RunRequest};

const MAX_TIMEOUT_MS: u64 = 600_000;
/// As in mcpproxy.
const CODE_EXECUTION_TIMEOUT_MS: u64 = 120_000;

pub(super) fn object(properties: Value, required: &[&str]) -> Arc<JsonObject> {
    Arc::new(JsonObject::from_iter([
        ("type".into(), "object".into()),
        ("properties".into(), properties),
        ("required".into(), json!(required)),
    ]))
}

/// With `statements`, the validating tools also take the values of a bare document or statement.
pub(super) fn schema(tool: Tool, statements: bool) -> Arc<JsonObject> {
    static SCRIPT: LazyLock<Arc<JsonObject>> = LazyLock::new(|| object(code(), &["code"]));
    fn code() -> Value {
        json!({ "code": { "type": "string" }, "input": { "type": "object", "description": "Data for the script's global `input`." } })
    }
    let text = || json!({ "type": "string" });
    match tool {
        Tool::ExecuteScript | Tool::ExecuteReadonlyScript => SCRIPT.clone(),
        Tool::SearchSdk => object(
            json!({ "query": text(), "limit": { "type": "integer", "minimum": 1, "maximum": MAX_LIMIT, "default": DEFAULT_LIMIT } }),
            &["query"],
        ),
        Tool::DescribeSchema => object(json!({ "name": text() }), &[]),
        Tool::ResumeScript => object(json!({ "approvalId": text() }), &["approvalId"]),
        Tool::ValidateCode | Tool::ExecuteCode => {
            let mut fields = code();
            if statements {
                fields["variables"] =
                    json!({ "type": "object", "description": "For a bare GraphQL document." });
                fields["params"] = json!({ "type": "array", "items": {}, "description": "For a bare SQL statement: $1, $2 and so on." });
            }
            if tool == Tool::ValidateCode {
                return object(fields, &["code"]);
            }
            fields["token"] = text();
            object(fields, &["code", "token"])
        }
        Tool::CodeExecution => {
            let mut fields = code();
            fields["language"] = json!({ "type": "string", "enum": ["javascript", "typescript"] });
            fields["options"] = json!({ "type": "object", "properties": {
                "timeout_ms": { "type": "integer", "minimum": 1, "maximum": MAX_TIMEOUT_MS },
                "max_tool_calls": { "type": "integer", "minimum": 0 },
                "allowed_servers": { "type": "array", "items": text() },
            } });
            object(fields, &["code"])
        }
    }
}

/// Refuses an argument that the tool's schema lacks, and a text argument that is missing or no text.
pub(super) fn check(arguments: &JsonObject, schema: &JsonObject) -> Result<()> {
    let Some(known) = schema["properties"].as_object() else { return Ok(()) };
    let is_required = |name: &str| {
        schema["required"].as_array().is_some_and(|names| names.iter().any(|required| required == name))
    };
    let unknown = arguments
        .keys()
        .find(|name| !known.contains_key(*name))
        .map(|name| format!("`{}` is not an argument.", clip(name, 60)));
    let wrong =
        known.iter().find_map(|(name, field)| match arguments.get(name).filter(|given| !given.is_null()) {
            None if is_required(name) => Some(format!("`{name}` is missing.")),
            Some(given) if field["type"] == "string" && !given.is_string() => {
                Some(format!("`{name}` is not a string."))
            }
            _ => None,
        });
    unknown.or(wrong).map_or(Ok(()), |why| {
        let names: Vec<_> = known
            .keys()
            .map(|name| format!("`{name}`{}", if is_required(name) { "" } else { " (optional)" }))
            .collect();
        Err(Kind::InvalidRequest.with(format!("{why} This tool takes {}.", names.join(", "))))
    })
}

pub(super) fn text<'a>(arguments: &'a JsonObject, name: &str) -> &'a str {
    arguments.get(name).and_then(Value::as_str).unwrap_or_default()
}

pub(super) fn script(arguments: &JsonObject) -> RunRequest {
    let input = arguments.get("input").and_then(|input| serde_json::value::to_raw_value(input).ok());
    RunRequest { code: text(arguments, "code").into(), input, ..RunRequest::default() }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    timeout_ms: Option<f64>,
    max_tool_calls: Option<f64>,
    allowed_servers: Option<Vec<String>>,
}

/// The arguments of `code_execution`.
pub(super) fn code_execution(arguments: &JsonObject) -> Result<Order> {
    let options = arguments
        .get("options")
        .filter(|options| !options.is_null())
        .map(serde_path_to_error::deserialize)
        .transpose();
    let Options { timeout_ms, max_tool_calls, allowed_servers } = options
        .map_err(|error| {
            Kind::InvalidRequest.with(format!("`options` is wrong: {}.", clip(&error.to_string(), 300)))
        })?
        .unwrap_or_default();
    let wrong = if timeout_ms.is_some_and(|ms| !(1.0..=MAX_TIMEOUT_MS as f64).contains(&ms)) {
        "`timeout_ms` must be from 1 to 600000."
    } else if max_tool_calls.is_some_and(|calls| calls < 0.0) {
        "`max_tool_calls` cannot be negative."
    } else if !["", "javascript", "typescript"].contains(&text(arguments, "language")) {
        "`language` is javascript or typescript."
    } else {
        let [timeout_ms, max_calls] = [timeout_ms, max_tool_calls].map(|number| Some(number?.ceil() as u64));
        let request = RunRequest {
            timeout_ms,
            max_calls,
            allowed_servers: allowed_servers.unwrap_or_default(),
            ..script(arguments)
        };
        return Ok(Order { usual_timeout_ms: Some(CODE_EXECUTION_TIMEOUT_MS), ..request.into() });
    };
    Err(Kind::InvalidRequest.with(wrong))
}
