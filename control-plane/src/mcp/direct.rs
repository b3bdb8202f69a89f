//! Well-formed tool calls over HTTP. rmcp would start a service for each, which costs as much as a small
//! run, and could not ask the client anything without a session. It answers all else, errors included.

use std::convert::Infallible;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use http::header::{ACCEPT, CACHE_CONTROL, CONTENT_TYPE};
use http::request::Parts;
use rmcp::model::{CallToolRequestParams, CallToolResponse, InputResponses, JsonObject, RequestId};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use stator_bundle::manifest::Tool;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::client::{self, Channel, Client};
use super::handler::Handler;
use super::streamable::{ASKABLE, header};
use crate::db::Stored;

const EVENTS: &str = "text/event-stream";
const JSON: &str = "application/json";
const STATELESS: &str = "2026-07-28";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Message<'a> {
    jsonrpc: &'a str,
    id: Value,
    method: &'a str,
    #[serde(borrow)]
    params: Params<'a>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Params<'a> {
    name: &'a str,
    #[serde(default)]
    arguments: JsonObject,
    #[serde(default, rename = "_meta")]
    meta: JsonObject,
    request_state: Option<String>,
    input_responses: Option<InputResponses>,
}

#[derive(Serialize)]
struct Reply<'a, T> {
    jsonrpc: &'a str,
    id: &'a RequestId,
    result: T,
}

pub(super) struct Call {
    tool: Tool,
    request: CallToolRequestParams,
    client: Client,
    /// Whether anything may be sent before the result.
    streams: bool,
}

/// Nothing, unless the body is a call of a tool on offer, and the headers agree with it.
pub(super) fn read(Handler { visit, active }: &Handler, parts: &Parts, sent: &[u8]) -> Option<Call> {
    let Message { jsonrpc: "2.0", id, method: "tools/call", params } = serde_json::from_slice(sent).ok()?
    else {
        return None;
    };
    let (tool, header) =
        (active.tools().find(|tool| tool.name() == params.name)?, |name| header(&parts.headers, name));
    let meta = |name| {
        params
            .meta
            .iter()
            .find(|(key, _)| key.strip_prefix("io.modelcontextprotocol/") == Some(name))
            .map(|(_, value)| value)
    };
    let (version, routing, capabilities) = (
        header("mcp-protocol-version"),
        (header("mcp-method"), header("mcp-name")),
        meta("clientCapabilities"),
    );
    let (retries, is_routed) =
        (version == Some(STATELESS), routing == (Some("tools/call"), Some(params.name)));
    let agrees = match meta("protocolVersion") {
        Some(stated) => {
            retries && stated == STATELESS && is_routed && capabilities.is_some_and(Value::is_object)
        }
        None => {
            let is_known =
                version.is_none_or(|version| super::REVISIONS.iter().any(|known| known.as_str() == version));
            is_known && !retries && (is_routed || routing == (None, None))
        }
    };
    if !agrees || parts.method != http::Method::POST || !header(CONTENT_TYPE.as_str())?.starts_with(JSON) {
        return None;
    }
    let client = Client {
        request: match id {
            Value::String(text) => RequestId::String(text.into()),
            number => RequestId::Number(number.as_i64()?),
        },
        cancelled: CancellationToken::new(),
        name: meta("clientInfo")
            .and_then(|info| Some(client::name(info["name"].as_str()?, info["version"].as_str()?))),
        traceparent: params.meta.get("traceparent").and_then(Value::as_str).map(Into::into),
        progress: params.meta.get("progressToken").and_then(|token| Deserialize::deserialize(token).ok()),
        retries,
        takes_forms: capabilities.map_or_else(
            || visit.origin.session_id.as_ref().is_some_and(|id| id.contains(ASKABLE)),
            client::takes_forms,
        ),
        channel: Channel::None,
    };
    let streams = (client.progress.is_some() || client.takes_forms)
        && header(ACCEPT.as_str()).is_some_and(|accept| accept.contains(EVENTS));
    let mut request = CallToolRequestParams::new(tool.name()).with_arguments(params.arguments);
    (request.request_state, request.input_responses) = (params.request_state, params.input_responses);
    Some(Call { tool, request, client, streams })
}

async fn reply(handler: Handler, Call { tool, request, client, .. }: Call) -> String {
    let (jsonrpc, id) = ("2.0", &client.request);
    match handler.call(tool, request, &client).await {
        CallToolResponse::Complete(mut result) => {
            result.result_type.take_if(|_| !client.retries);
            Stored(Reply { jsonrpc, id, result }).text()
        }
        other => Stored(Reply { jsonrpc, id, result: rmcp::model::ServerResult::from(other) }).text(),
    }
}

/// JSON, unless progress or a question comes before the result. Dropping it cancels the run.
pub(super) async fn answer(handler: Handler, mut call: Call) -> Response {
    let whole = |json: String| ([(CONTENT_TYPE, JSON)], json).into_response();
    if !call.streams {
        return whole(reply(handler, call).boxed().await);
    }
    let (events, mut earlier) = mpsc::unbounded_channel();
    call.client.channel = Channel::Stream(events);
    let mut replying = reply(handler, call).boxed();
    let first = tokio::select! {
        biased;
        json = &mut replying => return whole(json),
        Some(first) = earlier.recv() => first,
    };
    let rest = stream::unfold(Some((replying, earlier)), async |state| {
        let (mut replying, mut earlier) = state?;
        tokio::select! {
            biased;
            Some(event) = earlier.recv() => Some((event.to_string(), Some((replying, earlier)))),
            json = &mut replying => Some((json, None)),
        }
    });
    let events = stream::iter([first.to_string()])
        .chain(rest)
        .map(|json| Ok::<_, Infallible>(Bytes::from(format!("data: {json}\n\n"))));
    ([(CONTENT_TYPE, EVENTS), (CACHE_CONTROL, "no-cache")], Body::from_stream(events)).into_response()
}
