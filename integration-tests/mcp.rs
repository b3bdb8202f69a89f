//! The protocol's details.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::RequestBuilder;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdin, ChildStdout};

use crate::support::*;

async fn start() -> Platform {
    Platform::local(shop(&[]), json!({}), &[]).await
}

pub(crate) const BOTH: &str = "application/json, text/event-stream";
const SERVER_INFO: &str = "io.modelcontextprotocol/serverInfo";

pub(crate) fn request(id: u32, method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "method": method, "params": params })
}

pub(crate) fn cancellation(id: u32) -> Value {
    json!({ "jsonrpc": "2.0", "method": "notifications/cancelled", "params": { "requestId": id } })
}

/// The `initialize` of a client that can show a form.
pub(crate) fn hello(revision: &str) -> Value {
    let client = json!({ "name": "tests", "version": "1" });
    let params =
        json!({ "protocolVersion": revision, "capabilities": { "elicitation": {} }, "clientInfo": client });
    request(0, "initialize", params)
}

/// A request of revision 2026-07-28 from a client that can show a form, without `Mcp-Name`.
pub(crate) fn stateless(agent: &Agent, method: &str, mut params: Value) -> RequestBuilder {
    params["_meta"]["io.modelcontextprotocol/protocolVersion"] = "2026-07-28".into();
    params["_meta"]["io.modelcontextprotocol/clientCapabilities"] = json!({ "elicitation": {} });
    agent.message(method, params).header("mcp-protocol-version", "2026-07-28").header("mcp-method", method)
}

/// `stator serve --stdio`, after `initialize`.
pub(crate) struct Pipe {
    input: ChildStdin,
    output: Lines<BufReader<ChildStdout>>,
    _server: Child,
    _files: Files,
}

impl Pipe {
    pub(crate) async fn open(manifest: Value, revision: &str) -> Self {
        let files = Files::new();
        let spec = files.write("spec.json", shop(&[]).to_string());
        let manifest = files.write("manifest.json", manifest.to_string());
        let mut command = tokio::process::Command::from(stator(&[
            "serve",
            "--stdio",
            "--openapi",
            &spec,
            "--manifest",
            &manifest,
        ]));
        let piped = std::process::Stdio::piped;
        command.stdin(piped()).stdout(piped()).stderr(std::process::Stdio::null());
        let mut server = command.kill_on_drop(true).spawn().unwrap();
        let input = server.stdin.take().unwrap();
        let output = BufReader::new(server.stdout.take().unwrap()).lines();
        let mut pipe = Self { input, output, _server: server, _files: files };
        pipe.send(hello(revision)).await;
        assert_eq!(pipe.next().await["result"]["protocolVersion"], revision);
        pipe
    }

    pub(crate) async fn send(&mut self, line: impl std::fmt::Display) {
        self.input.write_all(format!("{line}\n").as_bytes()).await.unwrap();
    }

    pub(crate) async fn next(&mut self) -> Value {
        let line = tokio::time::timeout(Duration::from_secs(120), self.output.next_line()).await;
        serde_json::from_str(&line.unwrap().unwrap().unwrap()).unwrap()
    }

    /// The next message with that method.
    pub(crate) async fn until(&mut self, method: &str) -> Value {
        loop {
            let message = self.next().await;
            if message["method"] == method {
                return message;
            }
        }
    }
}

#[tokio::test]
async fn there_are_two_tools_with_annotations_and_an_index() {
    let platform = start().await;
    let mut agent = platform.agent("api/");
    assert_mentions(&agent.initialize().await["instructions"], "items: list");
    let tools = agent.tools().await;
    assert_eq!(each(&tools, "name"), json!(["search_sdk", "execute_script"]));
    let hints = |tool: usize| {
        ["readOnlyHint", "destructiveHint", "idempotentHint", "openWorldHint"]
            .map(|hint| tools[tool]["annotations"][hint] == true)
    };
    assert_eq!([hints(0), hints(1)], [[true, false, true, false], [false, true, false, true]]);
    assert_mentions(&tools[1]["description"], "api.items.list(");
    assert_eq!(each(&tools, "title"), json!(["Find methods", "Run a script"]));
    assert!(tools.to_string().len() < 2400, "{}", tools.to_string().len());
}

#[tokio::test]
async fn wrong_arguments_are_results_that_say_what_is_right() {
    let platform = start().await;
    let agent = platform.agent("api");
    for (tool, arguments, advice) in [
        ("execute_script", json!({ "script": "1" }), "`code`"),
        ("execute_script", json!({ "code": 1 }), "not a string"),
        ("search_sdk", json!({ "query": " " }), "empty"),
        ("search_sdk", json!({ "query": "x".repeat(100_000) }), "longer"),
        ("search_sdk", json!({ "query": "items", "limit": 21 }), "1 to 20"),
        ("search_sdk", json!({ "query": "items", "limit": -1 }), "1 to 20"),
    ] {
        assert_mentions(agent.call(tool, arguments).await.error("INVALID_ARGUMENTS"), advice);
    }
    assert_eq!(
        Reply::to(agent.message("tools/call", json!({ "name": "other" }))).await.ok()["error"]["code"],
        -32602
    );
}

#[tokio::test]
async fn a_batch_is_answered_in_one_list() {
    let platform = start().await;
    let ping = |id: u32| json!({ "jsonrpc": "2.0", "id": id, "method": "ping" });
    let batch = json!([ping(1), { "jsonrpc": "2.0", "method": "notifications/initialized" }, ping(2)]);
    assert_eq!(each(&Reply::to(platform.agent("api").post(&batch)).await.ok(), "id"), json!([1, 2]));
}

#[tokio::test]
async fn a_long_run_sends_progress_to_a_client_that_can_stream() {
    let platform = start().await;
    let code = "await new Promise(done => setTimeout(done, 2500)); return 'late'";
    let call =
        json!({ "name": "execute_script", "arguments": { "code": code }, "_meta": { "progressToken": "p" } });
    let ask = |accept| {
        Reply::to(platform.agent("api").message("tools/call", call.clone()).header("accept", accept))
    };
    let (streamed, plain) = tokio::join!(ask("application/json, text/event-stream"), ask("application/json"));
    assert!(streamed.text.find("notifications/progress").unwrap() < streamed.text.find("late").unwrap());
    assert_eq!(Answer::of(&plain.ok()["result"]).value(), "late");
}

#[tokio::test]
async fn a_foreign_host_or_origin_is_refused_and_the_setting_named() {
    let platform =
        Platform::local(shop(&[]), json!({}), &[("STATOR_PUBLIC_URL", "https://stator.example")]).await;
    let ping = |name, value| {
        Reply::to(platform.agent("api").message("ping", json!({})).header::<&str, &str>(name, value))
    };
    ping("host", "other.example").await.assert_refused(403, "STATOR_ALLOWED_HOSTS");
    ping("origin", "https://other.example").await.assert_refused(403, "STATOR_ALLOWED_ORIGINS");
    ping("host", "stator.example").await.ok();
    ping("origin", "https://stator.example").await.ok();
}

#[tokio::test]
async fn the_printed_configuration_has_an_editor_s_key() {
    let mut platform = start().await;
    platform.planes[0].process.until("it prints", async |process| process.log().contains("\n}")).await;
    let log = platform.logs();
    let printed: Value =
        serde_json::from_str(&log[log.find("{\n").unwrap()..log.find("\n}").unwrap() + 2]).unwrap();
    let server = &printed["mcpServers"]["api"];
    assert_eq!(server["url"], format!("{}/product-mcp/api", platform.url));
    let editor = platform.with_key(text(&server["headers"]["Authorization"]).trim_start_matches("Bearer "));
    assert_eq!(editor.get("/api/me").await.ok()["role"], "editor");
}

#[tokio::test]
async fn stdio_carries_nothing_but_the_protocol() {
    let files = Files::new();
    let spec = files.write("spec.json", shop(&[]).to_string());
    let mut command = tokio::process::Command::from(stator(&[
        "serve",
        "--openapi",
        &spec,
        "--stdio",
        "--log-level",
        "trace",
    ]));
    let piped = std::process::Stdio::piped;
    let mut server =
        command.stdin(piped()).stdout(piped()).stderr(piped()).kill_on_drop(true).spawn().unwrap();
    let (mut stdin, mut lines) =
        (server.stdin.take().unwrap(), BufReader::new(server.stdout.take().unwrap()).lines());
    let hello = json!({ "protocolVersion": "2025-03-26", "capabilities": {}, "clientInfo": { "name": "pipe", "version": "1" } });
    let call = json!({ "name": "execute_script", "arguments": { "code": "console.log('noise'); 6 * 7" } });
    let mut results = Vec::new();
    for (id, (method, params)) in [("initialize", hello), ("tools/call", call)].into_iter().enumerate() {
        let message = json!({ "jsonrpc": "2.0", "id": id, "method": method, "params": params });
        stdin.write_all(format!("{message}\n").as_bytes()).await.unwrap();
        results.push(
            serde_json::from_str::<Value>(&lines.next_line().await.unwrap().unwrap()).unwrap()["result"]
                .take(),
        );
    }
    assert_eq!(
        (&results[0]["protocolVersion"], Answer::of(&results[1]).value()),
        (&json!("2025-03-26"), json!(42))
    );
    drop(stdin);
    assert_eq!(lines.next_line().await.unwrap(), None);
    assert!(server.wait().await.unwrap().success());
}

#[tokio::test]
async fn every_request_on_stdio_gets_an_answer() {
    let mut pipe = Pipe::open(json!({}), "2025-11-25").await;
    let half_an_emoji = r#"{"jsonrpc":"2.0","method":"tools/call","params":{"name":"\ud83d"},"id":1}"#;
    for (line, id, code) in [
        (half_an_emoji.to_owned(), json!(1), -32700),
        (r#"{"jsonrpc":"1.0","id":2,"method":"ping"}"#.to_owned(), json!(2), -32600),
        (request(3, "ping", json!({ "long": "x".repeat(17 << 20) })).to_string(), json!(3), -32600),
        ("hello".to_owned(), Value::Null, -32700),
        (json!([request(4, "ping", json!({}))]).to_string(), Value::Null, -32600),
    ] {
        pipe.send(line).await;
        let answer = pipe.next().await;
        assert_eq!((&answer["id"], &answer["error"]["code"]), (&id, &json!(code)), "{answer}");
    }
    pipe.send(request(5, "ping", json!({}))).await;
    assert_eq!(pipe.next().await, json!({ "jsonrpc": "2.0", "id": 5, "result": {} }));
}

#[tokio::test]
async fn a_batch_on_stdio_is_answered_in_one_line_without_what_was_cancelled() {
    let mut pipe = Pipe::open(json!({}), "2025-03-26").await;
    let run = |id, code: &str| {
        request(id, "tools/call", json!({ "name": "execute_script", "arguments": { "code": code } }))
    };
    let slow = run(2, "await new Promise(done => setTimeout(done, 20000))");
    pipe.send(json!([7, run(1, "6 * 7"), slow])).await;
    pipe.send(cancellation(2)).await;
    let answers = pipe.next().await;
    assert_eq!(each(&answers, "id"), json!([null, 1]));
    assert_eq!(Answer::of(&answers[1]["result"]).value(), 42);
}

#[tokio::test]
async fn a_bad_batch_gets_a_json_rpc_error() {
    let platform = start().await;
    for (body, code) in [("[{", -32700), ("[]", -32600)] {
        let reply = Reply::to(platform.agent("api").post(&Value::Null).body(body)).await;
        let answer: Value = serde_json::from_str(&reply.text).unwrap();
        assert_eq!((reply.status, &answer["error"]["code"]), (400, &json!(code)));
    }
}

#[tokio::test]
async fn both_endpoints_name_themselves_and_their_tools() {
    let platform = start().await;
    for (path, name) in [("/product-mcp/api", "stator"), ("/mcp", "stator-management")] {
        let listed = Reply::to(stateless(&platform.agent_at(path), "tools/list", json!({}))).await.ok();
        assert_eq!(listed["result"]["_meta"][SERVER_INFO]["name"], name);
        assert!(listed["result"]["tools"].as_array().unwrap().iter().all(|tool| tool["title"].is_string()));
    }
}

/// The status, the headers that matter, the kinds of message before the answer, and the answer without its ids.
async fn essence(request: RequestBuilder) -> Value {
    let reply = Reply::to(request.header("accept", BOTH)).await;
    let lines = reply.text.lines().filter(|line| !line.is_empty());
    let parse = |line: &str| {
        serde_json::from_str(line.trim_start_matches("data: ")).unwrap_or(json!({ "text": line }))
    };
    let mut messages: Vec<Value> = lines.map(parse).collect();
    let mut answer = messages.pop().unwrap();
    for varying in ["/result/_meta/runId", "/result/requestState"] {
        answer.pointer_mut(varying).map(Value::take);
    }
    let header = |name| reply.headers.get(name).map(|value| value.to_str().unwrap());
    let progress = messages.iter().any(|message| message["method"] == "notifications/progress");
    json!({
        "status": reply.status,
        "type": header("content-type"),
        "buffering": header("x-accel-buffering"),
        "progress": progress,
        "answer": answer,
    })
}

#[tokio::test]
async fn a_call_gets_the_same_answer_whether_or_not_rmcp_reads_it() {
    let upstream = Upstream::start().await;
    let manifest = upstream.manifest(json!({ "policy": { "approve": ["delete"], "elicit": true } }));
    let platform = Platform::local(shop(&[]), manifest, &[]).await;
    let agent = platform.agent("api");
    let script = |code: &str| json!({ "name": "execute_script", "arguments": { "code": code } });
    let mut slow = script("await new Promise(done => setTimeout(done, 1300)); return 1");
    slow["_meta"] = json!({ "progressToken": "p" });
    let calls = [
        script("6 * 7"),
        script("throw new Error('no')"),
        json!({ "name": "execute_script" }),
        json!({ "name": "search_sdk", "arguments": { "query": "items" } }),
        json!({ "name": "search_sdk", "arguments": { "query": "items" }, "requestState": "made.up" }),
        slow,
    ];
    // A field that the fast path does not know sends a call through rmcp.
    let unusual = |call: &Value| {
        let mut call = call.clone();
        call["task"] = json!({ "ttl": 60_000 });
        call
    };
    for call in &calls {
        for revision in ["2025-03-26", "2025-11-25"] {
            let ask =
                |call| essence(agent.message("tools/call", call).header("mcp-protocol-version", revision));
            let (fast, checked) = tokio::join!(ask(call.clone()), ask(unusual(call)));
            assert_eq!(fast, checked);
            assert_eq!(fast["progress"], call.get("_meta").is_some(), "{fast}");
            assert_eq!(fast["buffering"] == "no", call.get("_meta").is_some(), "{fast}");
        }
    }
    for call in calls.iter().chain([&script("api.items.remove({ id: 'x' })")]) {
        let name = text(&call["name"]);
        let encoded = format!("=?base64?{}?=", BASE64_STANDARD.encode(&name));
        let ask = |call, name: &str| essence(stateless(&agent, "tools/call", call).header("mcp-name", name));
        let (fast, checked, decoded) =
            tokio::join!(ask(call.clone(), &name), ask(unusual(call), &name), ask(call.clone(), &encoded));
        assert_eq!([&fast, &fast], [&checked, &decoded]);
        assert_eq!(fast["answer"]["result"]["_meta"][SERVER_INFO]["name"], "stator");
    }
    for (name, value) in [("content-type", "application/jsonx"), ("mcp-protocol-version", "1999-01-01")] {
        let headers =
            reqwest::header::HeaderMap::from_iter([(name.parse().unwrap(), value.parse().unwrap())]);
        let ask = |call| essence(agent.message("tools/call", call).headers(headers.clone()));
        let (fast, checked) = tokio::join!(ask(calls[0].clone()), ask(unusual(&calls[0])));
        assert!(fast == checked && fast["status"] != 200, "{fast} {checked}");
    }
}
