//! A tool's result as the script gets it.

use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use stator_bundle::text::{one_line, without_lone_surrogates};
use stator_bundle::{Bundle, Schema};
use stator_policy::Fields;
use stator_proto::{ErrorCode, Failure};

use super::Message;
use crate::connector::{Response, nonsense};

const WITHHELD: &str = "(withheld: it may hold a blocked field)";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ToolResult<'a> {
    #[serde(default)]
    content: Vec<Value>,
    #[serde(borrow)]
    structured_content: Option<&'a RawValue>,
    #[serde(default)]
    is_error: bool,
}

fn is_structure(text: &str) -> bool {
    text.trim_start().starts_with(['{', '[']) && serde_json::from_str::<&RawValue>(text).is_ok()
}

/// Servers repeat their data as text, where the host would not see a field.
fn strip_texts<'a>(blocks: &mut [Value], fields: &Fields<'a>, schema: Option<&'a Schema>) {
    for block in blocks {
        for place in ["/text", "/resource/text"] {
            let Some(Value::String(text)) = block.pointer_mut(place) else { continue };
            let stripped = match is_structure(text) {
                true => fields.strip(text.as_bytes(), schema).unwrap_or_else(|_| Some(WITHHELD.into())),
                false => fields.mentioned_in(text.as_bytes()).then(|| WITHHELD.into()),
            };
            stripped.into_iter().for_each(|stripped| *text = stripped);
        }
    }
}

/// `call_tool` gives a script only the message.
fn reason(body: &str, bundle: &Bundle) -> String {
    let error: Value = serde_json::from_str(body).unwrap_or_default();
    let text = error
        .as_str()
        .or(error["message"].as_str())
        .filter(|text| !Fields::of(bundle).is_some_and(|fields| fields.mentioned_in(text.as_bytes())));
    text.map_or_else(|| ". The body says why.".into(), |text| format!(": {}", one_line(text, 500)))
}

/// Structured content if there is any, else a lone text (parsed if it is JSON), else the blocks.
/// `whole` gives the result as the server sent it.
pub(super) fn read(message: Message, bundle: &Bundle, name: &str, whole: bool) -> Result<Response, Failure> {
    let refused = |body: String| Response {
        refusal: Some(ErrorCode::Api.with(format!("{name} failed{}", reason(&body, bundle)))),
        ..Response::json(body)
    };
    let Some(raw) = message.result else {
        return message.error.map(|error| refused(error.get().into())).ok_or_else(|| nonsense("MCP"));
    };
    let mended = without_lone_surrogates(raw.get().as_bytes());
    let mut result: ToolResult<'_> = serde_json::from_slice(&mended).map_err(|_| nonsense("MCP"))?;
    let fields = Fields::of(bundle);
    if let Some(fields) = &fields {
        let schema = bundle.operation(name).and_then(|operation| Some(&operation.response_content()?.schema));
        strip_texts(&mut result.content, fields, schema);
    }
    let value = match (result.structured_content, result.content.as_slice()) {
        _ if whole && fields.is_none() => return Ok(Response::json(raw.get().to_owned())),
        (structured, blocks) if whole => {
            let structured =
                structured.map(|json| format!(r#","structuredContent":{json}"#)).unwrap_or_default();
            let failed = if result.is_error { r#","isError":true"# } else { "" };
            return Ok(Response::json(format!(r#"{{"content":{}{structured}{failed}}}"#, json!(blocks))));
        }
        (Some(structured), _) => structured.get().into(),
        (_, []) => "null".into(),
        (_, [only]) if only["type"] == "text" => only["text"]
            .as_str()
            .filter(|text| is_structure(text))
            .map_or_else(|| only["text"].to_string(), Into::into),
        (_, blocks) => json!(blocks).to_string(),
    };
    Ok(if result.is_error { refused(value) } else { Response::json(value) })
}
