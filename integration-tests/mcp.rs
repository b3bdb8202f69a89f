//! The protocol's details.

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use crate::support::*;

async fn start() -> Platform {
    Platform::local(shop(&[]), json!({}), &[]).await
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
