//! Answers tool calls over HTTP. The usual ones are also read here, since rmcp would start a service for
//! each, which costs as much as a small run. It checks any other, and hands it over: without a session,
//! it could not ask the client anything.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use http::HeaderMap;
use http::header::{ACCEPT, CONTENT_TYPE};
use http::request::Parts;
use parking_lot::Mutex;
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, InputResponses, JsonObject, RequestId, RequestMetaObject,
};
use serde::{Deserialize, Serialize};
use stator_bundle::manifest::Tool;
use tokio::sync::mpsc;

use super::client::{Channel, Client};
use super::handler::Handler;
use super::streamable::{SESSION, STATELESS, VERSION, header};
use crate::db::Stored;

const EVENTS: &str = "text/event-stream";
const JSON: &str = "application/json";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Message<'a> {
    jsonrpc: &'a str,
    id: RequestId,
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
    meta: RequestMetaObject,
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
    pub tool: Tool,
    pub request: CallToolRequestParams,
    pub client: Client,
}

pub(super) fn takes_events(headers: &HeaderMap) -> bool {
    header(headers, ACCEPT.as_str()).is_some_and(|accept| accept.contains(EVENTS))
}

/// Where a call that rmcp has checked is left to be answered. It travels in the request's extensions.
#[derive(Clone, Default)]
pub(super) struct Handover(Arc<Mutex<Option<Call>>>);

impl Handover {
    pub(super) fn put(&self, call: Call) {
        *self.0.lock() = Some(call);
    }

    pub(super) fn take(&self) -> Option<Call> {
        self.0.lock().take()
    }
}

/// Whether the headers are beyond doubt those of this call. rmcp judges all others.
fn agree(headers: &HeaderMap, params: &Params<'_>) -> bool {
    let is_plain = |name: &str| {
        let mut values = headers.get_all(name).iter();
        values.next().is_none_or(|value| value.to_str().is_ok()) && values.next().is_none()
    };
    let media_type = header(headers, CONTENT_TYPE.as_str()).and_then(|stated| stated.split(';').next());
    if media_type != Some(JSON) || ![VERSION, SESSION, "mcp-method", "mcp-name"].into_iter().all(is_plain) {
        return false;
    }
    let version = header(headers, VERSION);
    let stated = params.meta.protocol_version();
    let routing = (header(headers, "mcp-method"), header(headers, "mcp-name"));
    let is_routed = routing == (Some("tools/call"), Some(params.name));
    if version == Some(STATELESS) {
        let is_stated = stated.is_some_and(|stated| stated.as_str() == STATELESS);
        return is_stated && is_routed && params.meta.client_capabilities().is_some();
    }
    let is_known =
        version.is_none_or(|version| super::REVISIONS.iter().any(|known| known.as_str() == version));
    is_known && stated.is_none() && (is_routed || routing == (None, None))
}

/// Nothing, unless the body is a call of a tool on offer, and the headers agree with it.
pub(super) fn read(handler: &Handler, parts: &Parts, sent: &[u8]) -> Option<Call> {
    let Message { jsonrpc: "2.0", id, method: "tools/call", params } = serde_json::from_slice(sent).ok()?
    else {
        return None;
    };
    let tool = handler.active.tools().find(|tool| tool.name() == params.name)?;
    if parts.method != http::Method::POST || !agree(&parts.headers, &params) {
        return None;
    }
    let client = Client::over_http(id, &params.meta, &parts.headers);
    let mut request = CallToolRequestParams::new(tool.name()).with_arguments(params.arguments);
    (request.request_state, request.input_responses) = (params.request_state, params.input_responses);
    Some(Call { tool, request, client })
}

async fn reply(handler: Handler, Call { tool, request, client }: Call) -> String {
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
pub(super) async fn answer(handler: Handler, mut call: Call, takes_events: bool) -> Response {
    let whole = |json: String| ([(CONTENT_TYPE, JSON)], json).into_response();
    let may_speak_first = call.client.progress.is_some() || call.client.takes_forms;
    if !takes_events || !may_speak_first {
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
            Some(event) = earlier.recv() => Some((vec![event.to_string()], Some((replying, earlier)))),
            json = &mut replying => {
                // Its last step may have sent something too, such as the withdrawal of a question.
                let last = std::iter::from_fn(|| earlier.try_recv().ok()).map(|event| event.to_string());
                Some((last.chain([json]).collect::<Vec<_>>(), None))
            }
        }
    });
    let events = stream::iter([first.to_string()])
        .chain(rest.flat_map(stream::iter))
        .map(|json| Ok::<_, Infallible>(Bytes::from(format!("data: {json}\n\n"))));
    let headers = [("content-type", EVENTS), ("cache-control", "no-cache"), ("x-accel-buffering", "no")];
    (headers, Body::from_stream(events)).into_response()
}
