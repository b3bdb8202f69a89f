//! A minimal MCP client. `clients.rs` tests with the official ones.

use reqwest::{Method, RequestBuilder};

use super::{Api, Reply, Value, json, text};

#[derive(Clone)]
pub(crate) struct Agent {
    api: Api,
    path: String,
    pub session: Option<String>,
}

/// What a tool answered.
#[derive(Debug)]
pub(crate) struct Answer {
    pub failed: bool,
    pub first: String,
    pub notes: String,
    /// The image blocks: the media type, and the bytes in base64.
    pub images: Vec<(String, String)>,
    pub meta: Value,
}

impl Answer {
    pub(crate) fn of(result: &Value) -> Self {
        let block = |index: usize| result["content"][index]["text"].as_str().unwrap_or_default().to_owned();
        let blocks = result["content"].as_array().into_iter().flatten();
        let images = blocks.filter(|block| block["type"] == "image");
        Self {
            failed: result["isError"] == true,
            first: block(0),
            notes: block(1),
            images: images.map(|image| (text(&image["mimeType"]), text(&image["data"]))).collect(),
            meta: result["_meta"].clone(),
        }
    }

    #[track_caller]
    pub(crate) fn value(&self) -> Value {
        assert!(!self.failed, "{self:?}");
        serde_json::from_str(&self.first).unwrap()
    }

    /// The error, which must have that code.
    #[track_caller]
    pub(crate) fn error(&self, code: &str) -> Value {
        let error: Value = serde_json::from_str(&self.first).unwrap_or_default();
        assert!(self.failed && error["code"] == code, "expected {code}: {self:?}");
        error
    }

    /// The id of the approval that the run waits for.
    #[track_caller]
    pub(crate) fn pause(&self) -> String {
        text(&self.error("APPROVAL_REQUIRED")["approval"]["id"])
    }

    pub(crate) fn run_path(&self) -> String {
        format!("/api/runs/{}", text(&self.meta["runId"]))
    }
}

/// A script's value or error code, and its warnings, in the form that `clients/evaluate.mjs` gives for a package.
#[derive(Debug, serde::Deserialize)]
pub(crate) struct Heard {
    pub value: Value,
    pub warnings: Vec<String>,
}

impl Heard {
    pub(crate) fn of(answer: &Answer) -> Self {
        let first: Value = serde_json::from_str(&answer.first).unwrap();
        let lines = answer.notes.strip_prefix("Warnings:\n").unwrap_or_default().lines();
        let warnings = lines.take_while(|line| !line.starts_with("Writes (") && *line != "Logs:");
        Self {
            value: if answer.failed { json!({ "failed": first["code"] }) } else { first },
            warnings: warnings.map(Into::into).collect(),
        }
    }

    pub(crate) fn says_anything(&self) -> bool {
        self.value.get("failed").is_some() || !self.warnings.is_empty()
    }

    /// In any order, and without the guesses at a misspelt name that only the sandbox makes.
    fn doubts(&self) -> std::collections::BTreeSet<&str> {
        self.warnings.iter().filter_map(|warning| warning.split(" Did you mean").next()).collect()
    }
}

impl PartialEq for Heard {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value && self.doubts() == other.doubts()
    }
}

impl Api {
    /// `target` is a slug, perhaps with a query.
    pub(crate) fn agent(&self, target: &str) -> Agent {
        self.agent_at(&format!("/product-mcp/{target}"))
    }

    pub(crate) fn agent_at(&self, path: &str) -> Agent {
        Agent { api: self.clone(), path: path.into(), session: None }
    }
}

impl Agent {
    pub(crate) fn post(&self, message: &Value) -> RequestBuilder {
        let request = self.api.request(Method::POST, &self.path).body(message.to_string());
        self.session.iter().fold(request, |request, session| request.header("mcp-session-id", session))
    }

    pub(crate) fn message(&self, method: &str, params: Value) -> RequestBuilder {
        self.post(&json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }))
    }

    pub(crate) async fn request(&self, method: &str, params: Value) -> Value {
        let mut reply = Reply::to(self.message(method, params)).await.ok();
        assert!(reply.get("result").is_some(), "{reply}");
        reply["result"].take()
    }

    pub(crate) async fn initialize(&mut self) -> Value {
        let hello = json!({ "protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": { "name": "tests", "version": "1" } });
        let reply = Reply::to(self.message("initialize", hello)).await;
        let result = reply.ok()["result"].take();
        self.session = Some(reply.headers["mcp-session-id"].to_str().unwrap().into());
        result
    }

    pub(crate) async fn tools(&self) -> Value {
        self.request("tools/list", json!({})).await["tools"].take()
    }

    pub(crate) async fn call(&self, tool: &str, arguments: Value) -> Answer {
        Answer::of(&self.request("tools/call", json!({ "name": tool, "arguments": arguments })).await)
    }

    pub(crate) async fn search(&self, query: &str) -> Answer {
        self.call("search_sdk", json!({ "query": query })).await
    }

    pub(crate) async fn run(&self, code: &str) -> Answer {
        self.call("execute_script", json!({ "code": code })).await
    }

    pub(crate) async fn resume(&self, approval: &str) -> Answer {
        self.call("resume_script", json!({ "approvalId": approval })).await
    }

    /// The report of `validate_code`, and the answer of `execute_code` to its token.
    pub(crate) async fn validate_and_run(&self, mut arguments: Value) -> (Value, Answer) {
        let report = self.call("validate_code", arguments.clone()).await.value();
        arguments["token"] = report["token"].clone();
        (report, self.call("execute_code", arguments).await)
    }

    pub(crate) fn run_message(&self, code: &str) -> RequestBuilder {
        self.message("tools/call", json!({ "name": "execute_script", "arguments": { "code": code } }))
    }

    /// Runs a script while the test goes on.
    pub(crate) fn start(&self, code: &str) -> tokio::task::JoinHandle<Answer> {
        let (agent, code) = (self.clone(), code.to_owned());
        tokio::spawn(async move { agent.run(&code).await })
    }
}
