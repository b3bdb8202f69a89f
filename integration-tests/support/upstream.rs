//! A scripted API that keeps a ledger of what it was sent.

use std::collections::VecDeque;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::HeaderMap;
use axum::response::Response;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

use super::{Value, eventually, json};

#[derive(Clone, Debug)]
pub(crate) struct Seen {
    /// Like `GET /v1/items?page=2`.
    pub line: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Seen {
    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }
}

pub(crate) fn reply(status: u16, headers: &[(&str, &str)], body: impl Into<Body>) -> Response {
    let typed = headers.iter().any(|(name, _)| *name == "content-type");
    let headers = headers.iter().chain((!typed).then_some(&("content-type", "application/json")));
    headers
        .fold(Response::builder().status(status), |response, (name, value)| response.header(*name, *value))
        .body(body.into())
        .unwrap()
}

pub(crate) fn ok(body: Value) -> Response {
    reply(200, &[], body.to_string())
}

#[derive(Default)]
struct State {
    seen: Vec<Seen>,
    replies: VecDeque<Response>,
}

/// Answers with the queued replies, and then with `{}`. A request whose path has `held` waits for `release`.
pub(crate) struct Upstream {
    pub origin: String,
    state: Arc<Mutex<State>>,
    released: watch::Sender<bool>,
    _server: AbortOnDropHandle<()>,
}

impl Upstream {
    pub(crate) async fn start() -> Self {
        Self::answering(|_| ok(json!({}))).await
    }

    /// With another answer for when none is queued.
    pub(crate) async fn answering(
        otherwise: impl Fn(&Seen) -> Response + Clone + Send + Sync + 'static,
    ) -> Self {
        let (state, (released, gate)) = (Arc::<Mutex<State>>::default(), watch::channel(false));
        let shared = state.clone();
        let answer = async move |request: Request| {
            let (parts, body) = request.into_parts();
            let body = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
            let seen = Seen { line: format!("{} {}", parts.method, parts.uri), headers: parts.headers, body };
            shared.lock().seen.push(seen.clone());
            if parts.uri.path().contains("held") {
                let _ = gate.clone().wait_for(|released| *released).await;
            }
            let queued = shared.lock().replies.pop_front();
            queued.unwrap_or_else(|| otherwise(&seen))
        };
        let (origin, server) = serve(axum::Router::new().fallback(answer)).await;
        Self { origin, state, released, _server: server }
    }

    pub(crate) fn url(&self) -> String {
        format!("{}/v1", self.origin)
    }

    pub(crate) fn queue(&self, replies: impl IntoIterator<Item = Response>) {
        self.state.lock().replies.extend(replies);
    }

    pub(crate) fn release(&self) {
        self.released.send_replace(true);
    }

    /// The requests since this was last asked.
    pub(crate) fn take(&self) -> Vec<Seen> {
        std::mem::take(&mut self.state.lock().seen)
    }

    pub(crate) fn take_lines(&self) -> Vec<String> {
        self.take().into_iter().map(|seen| seen.line).collect()
    }

    #[track_caller]
    pub(crate) fn take_one(&self) -> Seen {
        let [seen] = self.take().try_into().unwrap();
        seen
    }

    pub(crate) async fn until_seen(&self, count: usize) {
        eventually("the API is called", async || (self.state.lock().seen.len() >= count).then_some(())).await;
    }

    /// A manifest for [`shop`] at this address, with the keys of `more`.
    pub(crate) fn manifest(&self, more: Value) -> Value {
        let mut manifest = json!({ "baseUrl": self.url() });
        manifest.as_object_mut().unwrap().extend(more.as_object().cloned().unwrap_or_default());
        manifest
    }
}

/// Gives the origin.
pub(crate) async fn serve(router: axum::Router) -> (String, AbortOnDropHandle<()>) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin = format!("http://{}", listener.local_addr().unwrap());
    (origin, AbortOnDropHandle::new(tokio::spawn(async { axum::serve(listener, router).await.unwrap() })))
}

/// A small API: `items.list`, `get`, `create`, `update` and `remove`, and one read for each of `extra`.
pub(crate) fn shop(extra: &[&str]) -> Value {
    let mut spec: Value = serde_json::from_str(include_str!("../fixtures/shop.json")).unwrap();
    for name in extra {
        spec["paths"][format!("/{name}")] = json!({ "get": { "tags": ["items"], "operationId": name, "responses": { "200": { "description": "" } } } });
    }
    spec
}
