//! MCP over Streamable HTTP. A session is opened once, and shared by the runs that have one credential.

use std::collections::HashMap;
use std::sync::Arc;

use http::{HeaderMap, HeaderValue, StatusCode};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::Value;
use stator_bundle::{Category, Operation};
use stator_proto::{CallOutcome, Failure};
use tokio::sync::mpsc;

use super::{INITIALIZED, Message, hello, unsent};
use crate::connector::{Exchange, Payload, Session, nonsense};
use crate::http::reply::Reply;
use crate::http::request::Watch;

const SESSION: &str = "mcp-session-id";
const MAX_SESSIONS: usize = 1024;

/// The headers of every later request, and the server's name and version.
type Opened = Arc<(HeaderMap, Value)>;

#[derive(Default)]
pub(super) struct Sessions(Mutex<HashMap<String, Opened>>);

#[derive(Deserialize)]
struct Event<'a> {
    #[serde(borrow)]
    data: &'a serde_json::value::RawValue,
}

fn sent_as(category: Category) -> Operation {
    Operation { name: "The MCP server".into(), method: "POST".into(), category, ..Operation::default() }
}

async fn post(
    session: &Session,
    category: Category,
    headers: &HeaderMap,
    json: String,
    watch: Option<Watch>,
) -> Exchange<Reply> {
    match session.post("application/json, text/event-stream", json).await {
        Ok(mut request) => {
            request.headers.extend(headers.clone());
            request.watch = watch;
            session.send(&sent_as(category), request).await
        }
        Err(failure) => unsent(failure),
    }
}

/// Sends request `id`. Meanwhile it answers what the server asks on the stream, and it stops at the answer.
async fn converse(
    session: &Session,
    category: Category,
    headers: &HeaderMap,
    id: u64,
    json: String,
) -> Exchange<Reply> {
    let ((replies, mut owed), unread) = (mpsc::unbounded_channel(), Mutex::new(Vec::new()));
    let watch = move |piece: &[u8]| {
        let mut unread = unread.lock();
        unread.extend(piece.iter().filter(|byte| **byte != b'\r'));
        let from = unread.len().saturating_sub(piece.len() + 1);
        let Some(end) = memchr::memmem::rfind(&unread[from..], b"\n\n") else { return false };
        let events = String::from_utf8_lossy(unread.drain(..from + end).as_slice()).into_owned();
        let data = events
            .split("\n\n")
            .map(|event| event.lines().filter_map(|line| line.strip_prefix("data:")).collect::<String>());
        data.filter_map(|json| serde_json::from_str::<Message>(&json).ok()).any(|message| {
            message.reply().map(|reply| replies.send(reply));
            message.method.is_none() && message.id == Some(id.into())
        })
    };
    let answering = async {
        while let Some(reply) = owed.recv().await {
            post(session, Category::Read, headers, reply, None).await;
        }
        std::future::pending().await
    };
    tokio::select! {
        exchange = post(session, category, headers, json, Some(Arc::new(watch))) => exchange,
        never = Box::pin(answering) => never,
    }
}

/// The answer to request `id`, which is the whole body or one event of a stream.
fn answer(session: &Session, reply: &Reply, id: u64) -> Result<Message, Failure> {
    if !reply.status.is_success() {
        return Err(reply.refusal(
            session,
            &sent_as(Category::Write),
            &session.masked(reply.url.path()),
            &[],
        ));
    }
    let Payload::Json(json) = reply.decoded(session).body else { return Err(nonsense("MCP")) };
    let events: Vec<Event<'_>> = serde_json::from_slice(&json).unwrap_or_default();
    let texts = events
        .iter()
        .map(|event| event.data.get().as_bytes())
        .chain(json.trim_ascii_start().starts_with(b"{").then_some(&*json));
    let mut messages = texts.filter_map(|text| serde_json::from_slice::<Message>(text).ok());
    messages
        .find(|message| message.method.is_none() && message.id == Some(id.into()))
        .ok_or_else(|| nonsense("MCP"))
}

impl Sessions {
    async fn open(&self, session: &Session, key: &str) -> Result<Opened, Failure> {
        if let Some(opened) = self.0.lock().get(key) {
            return Ok(opened.clone());
        }
        let mut headers = HeaderMap::new();
        let reply = converse(session, Category::Read, &headers, 0, hello()).await.result?;
        let mut greeting = answer(session, &reply, 0)?.value()?;
        let revision = greeting["protocolVersion"].as_str().and_then(|text| HeaderValue::try_from(text).ok());
        headers.insert("mcp-protocol-version", revision.ok_or_else(|| nonsense("MCP"))?);
        if let Some(id) = reply.headers.get(SESSION) {
            headers.insert(SESSION, id.clone());
        }
        post(session, Category::Read, &headers, INITIALIZED.into(), None).await.result?;
        let mut known = self.0.lock();
        if known.len() >= MAX_SESSIONS {
            known.clear();
        }
        Ok(known.entry(key.into()).or_insert(Arc::new((headers, greeting["serverInfo"].take()))).clone())
    }

    pub(super) async fn ask(
        &self,
        session: &Session,
        category: Category,
        id: u64,
        json: String,
    ) -> Exchange<(Message, Value)> {
        let mut reopened = false;
        loop {
            let open = async {
                let key = session.identity().await?;
                Ok((self.open(session, &key).await?, key))
            };
            let (opened, key) = match open.await {
                Ok(found) => found,
                Err(failure) => return unsent(failure),
            };
            let exchange = converse(session, category, &opened.0, id, json.clone()).await;
            // Servers word a forgotten session in many ways, so any such refusal drops it. The call is sent
            // again only if the server said why, since it then ran nothing.
            if let Ok(reply) = &exchange.result
                && opened.0.contains_key(SESSION)
                && matches!(reply.status, StatusCode::NOT_FOUND | StatusCode::BAD_REQUEST)
            {
                self.0.lock().remove(&key);
                let body = String::from_utf8_lossy(&reply.body).to_lowercase().replace(['-', '_', ' '], "");
                let is_named = ["sessionid", "sessionnotfound", "notinitialized"]
                    .iter()
                    .any(|words| body.contains(words));
                if (reply.status == StatusCode::NOT_FOUND || is_named)
                    && !std::mem::replace(&mut reopened, true)
                {
                    continue;
                }
            }
            let mut exchange =
                exchange.and_then(|reply| Ok((answer(session, &reply, id)?, opened.1.clone())));
            if exchange.result.is_err() && exchange.outcome == CallOutcome::Done {
                exchange.outcome = CallOutcome::Unknown;
            }
            return exchange;
        }
    }
}
