//! Streamable HTTP: who is asking and for what, before rmcp reads the protocol.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, Query, Request, State};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, stream};
use http::header::{ACCEPT, CONTENT_TYPE};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, StatusCode};
use rmcp::ServerHandler;
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::{StreamableHttpServerConfig, StreamableHttpService};
use serde_json::Value;
use serde_json::value::RawValue;
use tokio::sync::mpsc;

use super::handler::Handler;
use super::management::Management;
use super::tools::client_name;
use super::{Visit, cancellation, elicitation};
use crate::Plane;
use crate::audit::Origin;
use crate::db::new_id;
use crate::error::{Error, Kind, Result};
use crate::http::{Shared, body};
use crate::keys::{Caller, Viewer};
use crate::notices::{self, Notice};
use crate::sources::{self, InEnvironment};

const SESSION: &str = "mcp-session-id";
const EVENTS: &str = "text/event-stream";
const MAX_SESSION_BYTES: usize = 200;
const MAX_BATCH: usize = 32;

/// After a session's id: the client can be asked questions.
const ASKABLE: &str = "+.";

pub(crate) async fn product(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(slug): Path<String>,
    Query(place): Query<InEnvironment>,
    request: Request,
) -> Result<Response> {
    let (parts, sent) = request.into_parts();
    let sent = body::read(sent, body::MAX_BYTES, "").await?;
    let active = sources::active(&plane, &caller, &slug, place.name()?).await?;
    let asks = active.members().iter().any(|member| member.loaded.bundle.manifest.policy.elicit);
    let mut visit = visit(plane, caller, &parts.headers);
    if !(asks && visit.streams && visit.origin.session_id.as_ref().is_some_and(|id| id.contains(ASKABLE))) {
        return serve(visit, parts, sent, |visit| Handler { visit, active: active.clone() }).await;
    }
    let (outbox, questions) = mpsc::unbounded_channel();
    visit.outbox = Some(outbox);
    let answering = async move {
        serve(visit, parts, sent, |visit| Handler { visit, active: active.clone() }).await.into_response()
    };
    Ok(with_questions(answering.boxed(), questions).await)
}

pub(crate) async fn management(
    plane: Arc<Plane>,
    caller: Arc<Caller>,
    api: axum::Router,
    request: Request,
) -> Result<Response> {
    let (parts, sent) = request.into_parts();
    let (sent, headers) = (body::read(sent, body::MAX_BYTES, "").await?, parts.headers.clone());
    serve(visit(plane, caller, &headers), parts, sent, |visit| {
        Management::new(visit.caller.role, api.clone(), &headers)
    })
    .await
}

fn visit(plane: Arc<Plane>, caller: Arc<Caller>, headers: &HeaderMap) -> Visit {
    let streams = header(headers, ACCEPT.as_str()).is_some_and(|accept| accept.contains(EVENTS));
    Visit { plane, caller, origin: origin(headers), streams, outbox: None }
}

async fn serve<H: ServerHandler + Clone>(
    visit: Visit,
    mut parts: Parts,
    sent: Bytes,
    handler: impl Fn(Visit) -> H,
) -> Result<Response> {
    // rmcp wants both types named, and answers in JSON unless progress is sent.
    parts.headers.insert(ACCEPT, HeaderValue::from_static("application/json, text/event-stream"));
    if sent.trim_ascii_start().starts_with(b"[") {
        let visit = Visit { streams: false, outbox: None, ..visit };
        return Box::pin(batch(&visit, handler(visit.clone()), parts, &sent)).await;
    }
    Ok(single(&visit, handler(visit.clone()), parts, sent).await)
}

/// rmcp cannot ask a client anything without a session of its own, so questions join its answer here.
async fn with_questions(
    mut answering: BoxFuture<'static, Response>,
    mut questions: mpsc::UnboundedReceiver<Value>,
) -> Response {
    let is_stream = |response: &Response| {
        header(response.headers(), CONTENT_TYPE.as_str()).is_some_and(|kind| kind.starts_with(EVENTS))
    };
    let first = tokio::select! {
        response = &mut answering => {
            if !is_stream(&response) {
                return response;
            }
            answering = std::future::ready(response).boxed();
            None
        }
        Some(question) = questions.recv() => Some(question),
    };
    let event = |json: &[u8]| Bytes::from([b"data: ", json, b"\n\n"].concat());
    let answer = answering.then(move |response| async move {
        match is_stream(&response) {
            true => response.into_body().into_data_stream().boxed(),
            false => stream::iter([axum::body::to_bytes(response.into_body(), usize::MAX)
                .await
                .map(|json| event(&json))])
            .boxed(),
        }
    });
    let questions = stream::iter(first).chain(stream::poll_fn(move |context| questions.poll_recv(context)));
    let questions = questions.map(move |question| Some(Ok(event(question.to_string().as_bytes()))));
    let events = stream::select(questions, answer.flatten_stream().map(Some).chain(stream::iter([None])));
    let events =
        events.take_while(|event| std::future::ready(event.is_some())).filter_map(std::future::ready);
    ([(CONTENT_TYPE, EVENTS), (http::header::CACHE_CONTROL, "no-cache")], Body::from_stream(events))
        .into_response()
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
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

fn mint_session(initialize: &Value) -> Option<HeaderValue> {
    let text = |field: &str| initialize["params"]["clientInfo"][field].as_str().unwrap_or_default();
    let client: String = client_name(text("name"), text("version"))
        .chars()
        .map(|c| if c.is_ascii_graphic() { c } else { '_' })
        .collect();
    let mark = if elicitation::takes_forms(&initialize["params"]["capabilities"]) { ASKABLE } else { "." };
    format!("{}{mark}{client}", new_id("ses")).try_into().ok()
}

async fn single<H: ServerHandler + Clone>(visit: &Visit, handler: H, parts: Parts, sent: Bytes) -> Response {
    // Nearly every request is none of these, and is not parsed twice.
    let mentions = |word: &[u8]| memchr::memmem::find(&sent, word).is_some();
    let peek = (mentions(b"\"initialize\"") || mentions(b"/cancelled\"") || mentions(b"\"ask_"))
        .then(|| serde_json::from_slice(&sent).ok());
    let message: Value = peek.flatten().unwrap_or_default();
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
    let messages: Vec<&RawValue> = body::parse(sent)?;
    if header(&parts.headers, "mcp-protocol-version").is_some_and(|version| version != "2025-03-26")
        || !(1..=MAX_BATCH).contains(&messages.len())
    {
        return Err(Kind::InvalidRequest
            .with(format!("Only revision 2025-03-26 has batches, of 1 to {MAX_BATCH} messages.")));
    }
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
