//! Streamable HTTP: who is asking and for what, before rmcp reads the protocol.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, Query, Request, State};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::header::{ACCEPT, CONTENT_TYPE};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, StatusCode};
use rmcp::ServerHandler;
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::{StreamableHttpServerConfig, StreamableHttpService};
use serde_json::Value;
use serde_json::value::RawValue;

use super::handler::Handler;
use super::management::Management;
use super::{Visit, cancellation, client, direct, elicitation, framing};
use crate::Plane;
use crate::audit::Origin;
use crate::db::new_id;
use crate::error::{Error, Result};
use crate::http::{Shared, body};
use crate::keys::{Caller, Viewer};
use crate::notices::{self, Notice};
use crate::sources::{self, InEnvironment};

pub(super) const SESSION: &str = "mcp-session-id";
pub(super) const VERSION: &str = "mcp-protocol-version";
pub(super) const STATELESS: &str = "2026-07-28";
const MAX_SESSION_BYTES: usize = 200;

/// Ends the part of a session's id before the client's name: the client can be asked questions.
const ASKABLE: &str = "+";

pub(crate) async fn product(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(slug): Path<String>,
    Query(place): Query<InEnvironment>,
    request: Request,
) -> Result<Response> {
    let (mut parts, sent) = request.into_parts();
    let sent = body::read(sent, body::MAX_BYTES, "").await?;
    let active = sources::active(&plane, &caller, &slug, place.name()?).await?;
    let handler = Handler { visit: Visit { plane, caller, origin: origin(&parts.headers) }, active };
    let takes_events = direct::takes_events(&parts.headers);
    if let Some(call) = direct::read(&handler, &parts, &sent) {
        return Ok(direct::answer(handler, call, takes_events).await);
    }
    let handover = direct::Handover::default();
    // The answers of a batch go in one list, so nothing can come before them.
    if !framing::is_batch(&sent) {
        parts.extensions.insert(handover.clone());
    }
    let response = Box::pin(serve(handler.visit.clone(), handler.clone(), parts, sent)).await?;
    match handover.take() {
        Some(call) => Ok(Box::pin(direct::answer(handler, call, takes_events)).await),
        None => Ok(response),
    }
}

pub(crate) async fn management(
    plane: Arc<Plane>,
    caller: Arc<Caller>,
    api: axum::Router,
    request: Request,
) -> Result<Response> {
    let (parts, sent) = request.into_parts();
    let sent = body::read(sent, body::MAX_BYTES, "").await?;
    super::step_up::check(&caller, &sent)?;
    // A tool that only needs a higher scope is listed, or no client would ever ask for that scope.
    let handler = Management::new(caller.highest_role, api, &parts.headers);
    serve(Visit { plane, caller, origin: origin(&parts.headers) }, handler, parts, sent).await
}

async fn serve<H: ServerHandler + Clone>(
    visit: Visit,
    handler: H,
    mut parts: Parts,
    sent: Bytes,
) -> Result<Response> {
    // rmcp wants both types named, though it answers in JSON.
    parts.headers.insert(ACCEPT, HeaderValue::from_static("application/json, text/event-stream"));
    if framing::is_batch(&sent) {
        return batch(&visit, handler, parts, &sent).await;
    }
    Ok(single(&visit, handler, parts, sent).await)
}

pub(super) fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// A session id carries the client's name, since older clients give it only in `initialize`.
fn origin(headers: &HeaderMap) -> Origin {
    let session = header(headers, SESSION).filter(|id| id.len() <= MAX_SESSION_BYTES);
    let client = session.and_then(|id| Some(id.strip_prefix("ses_")?.split_once('.')?.1.to_owned()));
    Origin {
        transport: "mcp",
        client,
        session_id: session.map(Into::into),
        host: headers.get(http::header::HOST).cloned(),
        traceparent: header(headers, "traceparent").map(Into::into),
    }
}

/// Whether the session's client said in `initialize` that it can show a form.
pub(super) fn is_askable(headers: &HeaderMap) -> bool {
    let session = header(headers, SESSION).filter(|id| id.len() <= MAX_SESSION_BYTES);
    session.and_then(|id| id.split_once('.')).is_some_and(|(own, _)| own.ends_with(ASKABLE))
}

fn mint_session(initialize: &Value) -> Option<HeaderValue> {
    let text = |field: &str| initialize["params"]["clientInfo"][field].as_str().unwrap_or_default();
    let client: String = client::name(text("name"), text("version"))
        .chars()
        .map(|c| if c.is_ascii_graphic() { c } else { '_' })
        .collect();
    let mark = if client::takes_forms(&initialize["params"]["capabilities"]) { ASKABLE } else { "" };
    format!("{}{mark}.{client}", new_id("ses")).try_into().ok()
}

async fn single<H: ServerHandler + Clone>(visit: &Visit, handler: H, parts: Parts, sent: Bytes) -> Response {
    let message: Value = serde_json::from_slice(&sent).unwrap_or_default();
    let session = (message["method"] == "initialize").then(|| mint_session(&message)).flatten();
    let key = |id: &Value| {
        Some(cancellation::key(
            &visit.caller,
            visit.origin.session_id.as_ref()?,
            &serde_json::from_value(id.clone()).ok()?,
        ))
    };
    match message.get("method") {
        Some(method) if method == "notifications/cancelled" => {
            if let Some(key) = key(&message["params"]["requestId"]) {
                notices::announce(&visit.plane, Notice::Cancelled(key)).await;
            }
        }
        Some(_) => {}
        None if message.get("result").or(message.get("error")).is_none() => {}
        None => {
            if let Some(key) = key(&message["id"]) {
                notices::announce(
                    &visit.plane,
                    Notice::Answered(key, elicitation::decision(&message["result"])),
                )
                .await;
                return StatusCode::ACCEPTED.into_response();
            }
        }
    }
    let config = StreamableHttpServerConfig::default()
        .with_legacy_session_mode(false)
        .with_json_response(true)
        .disable_allowed_hosts()
        .with_max_request_body_bytes(body::MAX_BYTES);
    let service = StreamableHttpService::new(
        move || Ok(handler.clone()),
        Arc::new(NeverSessionManager::default()),
        config,
    );
    let mut response = service.handle(Request::from_parts(parts, Body::from(sent))).await.map(Body::new);
    if let Some(session) = session.filter(|_| response.status().is_success()) {
        response.headers_mut().insert(SESSION, session);
    }
    response
}

/// Revision 2025-03-26 has JSON-RPC batches, which rmcp does not read.
async fn batch<H: ServerHandler + Clone>(
    visit: &Visit,
    handler: H,
    parts: Parts,
    sent: &[u8],
) -> Result<Response> {
    let has_batches = header(&parts.headers, VERSION).is_none_or(|version| version == framing::BATCHING);
    let messages = match framing::split(sent, has_batches) {
        Ok(messages) => messages,
        Err(error) => {
            return Ok((StatusCode::BAD_REQUEST, [(CONTENT_TYPE, "application/json")], error).into_response());
        }
    };
    let answer = |message: &RawValue| {
        let response = single(visit, handler.clone(), parts.clone(), message.get().to_owned().into());
        async { axum::body::to_bytes(response.await.into_body(), usize::MAX).await.map_err(Error::internal) }
    };
    let answers = futures_util::future::try_join_all(messages.into_iter().map(answer)).await?;
    let invalid =
        br#"{"jsonrpc":"2.0","id":null,"error":{"code":-32600,"message":"Invalid request"}}"#.as_slice();
    let answers = answers.iter().filter(|answer| !answer.is_empty());
    let answers: Vec<&[u8]> =
        answers.map(|answer| if answer.starts_with(b"{") { answer } else { invalid }).collect();
    if answers.is_empty() {
        return Ok(StatusCode::ACCEPTED.into_response());
    }
    Ok(([(CONTENT_TYPE, "application/json")], [b"[", answers.join(&b',').as_slice(), b"]"].concat())
        .into_response())
}
