//! The connector for MCP servers. It speaks JSON-RPC itself, so that requests pass the egress guard
//! and results keep their digits.

mod result;
mod stdio;
mod streamable;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use secrecy::SecretString;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use stator_bundle::text::clip;
use stator_bundle::{Category, Operation};
use stator_proto::{CallOutcome, ErrorCode, Failure};

use crate::connector::{Connector, Exchange, Plan, Request, Session, invalid, nonsense};

const REVISION: &str = "2025-11-25";
const MAX_PAGES: usize = 1000;

#[derive(Clone)]
pub(crate) struct Mcp(Arc<Shared>);

struct Shared {
    sessions: streamable::Sessions,
    programs: stdio::Programs,
    ids: AtomicU64,
}

/// A JSON-RPC message from a server.
#[derive(Deserialize)]
struct Message {
    id: Option<Value>,
    method: Option<String>,
    result: Option<Box<RawValue>>,
    error: Option<Box<RawValue>>,
}

fn request(id: u64, method: &str, params: &str) -> String {
    format!(r#"{{"jsonrpc":"2.0","id":{id},"method":"{method}","params":{params}}}"#)
}

fn hello() -> String {
    let client = json!({ "name": "stator", "version": env!("CARGO_PKG_VERSION") });
    request(
        0,
        "initialize",
        &json!({ "protocolVersion": REVISION, "capabilities": {}, "clientInfo": client }).to_string(),
    )
}

const INITIALIZED: &str = r#"{"jsonrpc":"2.0","method":"notifications/initialized"}"#;

fn unsent<T>(failure: Failure) -> Exchange<T> {
    Exchange { outcome: CallOutcome::Failed, status: None, result: Err(failure) }
}

impl Message {
    /// For a request from the server: the answer. Stator offers nothing but ping.
    fn reply(&self) -> Option<String> {
        let mut reply = json!({ "jsonrpc": "2.0", "id": self.id.as_ref()? });
        match self.method.as_deref()? {
            "ping" => reply["result"] = json!({}),
            _ => reply["error"] = json!({ "code": -32601, "message": "Not supported" }),
        }
        Some(reply.to_string())
    }

    fn value(&self) -> Result<Value, Failure> {
        let refused =
            |error: &RawValue| ErrorCode::Api.with(format!("The server answered {}", clip(error.get(), 300)));
        let result = self
            .result
            .as_deref()
            .ok_or_else(|| self.error.as_deref().map_or_else(|| nonsense("MCP"), refused))?;
        serde_json::from_str(result.get()).map_err(|_| nonsense("MCP"))
    }
}

impl Mcp {
    pub(crate) fn new(variables: HashMap<String, SecretString>) -> Self {
        Self(Arc::new(Shared {
            sessions: streamable::Sessions::default(),
            programs: stdio::Programs::new(variables),
            ids: 1.into(),
        }))
    }

    /// Sends one request, and gives the answer with the server's name and version.
    async fn ask(
        &self,
        session: &Session,
        category: Category,
        method: &str,
        params: &str,
    ) -> Exchange<(Message, Value)> {
        let id = self.0.ids.fetch_add(1, Ordering::Relaxed);
        match &session.bundle.manifest.command {
            Some(command) => self.0.programs.ask(session, command, id, request(id, method, params)).await,
            None => self.0.sessions.ask(session, category, id, request(id, method, params)).await,
        }
    }
}

#[async_trait]
impl Connector for Mcp {
    async fn plan(
        &self,
        session: &Arc<Session>,
        operation: &Operation,
        request: Request,
    ) -> Result<Plan, Failure> {
        let whole = request.whole;
        let (fields, warnings, pager) = match request.arguments {
            // `call_tool` passes its arguments on as they are, whatever they are called.
            Value::Object(fields) if whole => (fields, Vec::new(), None),
            _ => {
                let (fields, warnings, pager) = request.paged_fields(session, operation)?;
                (fields, warnings, Some(pager))
            }
        };
        let mut call = json!({ "name": operation.operation_id, "arguments": fields });
        let params = crate::http::body::json(&call).map_err(invalid)?;
        session.credential().await?;
        let (mcp, session, name, category) =
            (self.clone(), session.clone(), operation.name.clone(), operation.category);
        let send = async move {
            let exchange = mcp.ask(&session, category, "tools/call", &params).await;
            let ran = exchange.result.as_ref().is_ok_and(|(message, _)| message.result.is_some());
            let mut exchange =
                exchange.and_then(|(message, _)| result::read(message, &session.bundle, &name, whole));
            // A tool that reports an error may have done part of its work.
            if exchange.result.as_ref().is_ok_and(|response| response.refusal.is_some()) {
                exchange.outcome = if ran && category != Category::Read {
                    CallOutcome::Unknown
                } else {
                    CallOutcome::Failed
                };
            }
            match pager {
                Some(pager) => exchange.and_then(|response| pager.read_body(&session, response)),
                None => exchange,
            }
        };
        Ok(Plan { warnings, ..Plan::new(operation.path.clone(), call["arguments"].take(), send) })
    }

    async fn introspect(&self, session: &Arc<Session>) -> Result<Value, Failure> {
        let (mut tools, mut params) = (Vec::new(), json!({}));
        for _ in 0..MAX_PAGES {
            let (message, server) =
                self.ask(session, Category::Read, "tools/list", &params.to_string()).await.result?;
            let mut page = message.value()?;
            tools.append(page.get_mut("tools").and_then(Value::as_array_mut).ok_or_else(|| nonsense("MCP"))?);
            if page["nextCursor"].as_str().is_none_or(str::is_empty) {
                return Ok(json!({ "serverInfo": server, "tools": tools }));
            }
            params["cursor"] = page["nextCursor"].take();
        }
        Err(ErrorCode::LimitExceeded
            .with(format!("The server's list of tools has more than {MAX_PAGES} pages.")))
    }
}
