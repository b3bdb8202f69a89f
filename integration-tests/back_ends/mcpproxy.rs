//! Scripts and configuration files that were written for mcpproxy.

use nix::sys::signal::kill;
use nix::unistd::Pid;

use crate::support::services::NodeServer;
use crate::support::*;

/// A server on stdio, whose shell writes its process id to `pid`.
fn program(files: &Files) -> Value {
    let server = node("servers/everything.mjs");
    let words =
        [server.get_program()].into_iter().chain(server.get_args()).map(|word| word.to_str().unwrap());
    let args: Vec<_> =
        ["-c", r#"echo $$ > pid; "$@"; exec sleep 60"#, "sh"].into_iter().chain(words).collect();
    json!({ "command": "sh", "args": args, "working_dir": files.root(), "env": { "GIVEN": "by-config" }, "disabled_tools": ["get-tiny-image"] })
}

#[tokio::test]
async fn code_exec_has_its_output_and_exit_codes() {
    let files = Files::new();
    let mut server = program(&files);
    server["name"] = "every.thing".into();
    let config = json!({ "mcpServers": [server, { "name": "absent", "command": "no-such-program" }, { "name": "boxed", "command": "true", "isolation": { "enabled": true } }], "code_execution_max_tool_calls": 2, "listen": ":8080" });
    let config = files.write("mcp_config.json", config.to_string());
    let exec = async |code: &str, flags: &[&str]| {
        let mut command = stator(&[&["code", "exec", "--config", &config, "--code", code], flags].concat());
        command.env("STATOR_SECRET_KEY", SECRET_KEY);
        let ended = run(command).await;
        assert_eq!(ended.code, Some(i32::from(ended.json()["ok"] != true)), "{ended:?}");
        ended
    };
    let code = "var sum = call_tool('every.thing', 'get-sum', input);
        var env = JSON.parse((await call_tool('every.thing', 'get-env', {})).result.content[0].text);
        ({ sum, given: env.GIVEN, leaked: 'STATOR_SECRET_KEY' in env })";
    let ended = exec(code, &["--input", r#"{"a":1,"b":2}"#]).await;
    let sum = json!({ "ok": true, "result": { "content": [{ "type": "text", "text": "The sum of 1 and 2 is 3." }] } });
    assert_eq!(ended.json()["value"], json!({ "sum": sum, "given": "by-config", "leaked": false }));
    assert_mentions(&ended.stderr, "no-such-program");
    assert_mentions(&ended.stderr, "asks for a container");

    let thrice =
        "for (var i = 0; i < 3; i++) try { call_tool('every.thing', 'echo', { message: 'x' }) } catch {}";
    assert_eq!(exec(thrice, &[]).await.json()["error"]["code"], "MAX_TOOL_CALLS_EXCEEDED");
    assert_eq!(exec(thrice, &["--max-tool-calls", "0"]).await.json()["ok"], true);
    assert_eq!(
        exec(thrice, &["--allowed-servers", "a,b"]).await.json()["error"]["code"],
        "SERVER_NOT_ALLOWED"
    );

    for (wrong, naming) in [
        (json!({ "enable_code_execution": false }), "enable_code_execution"),
        (json!({ "code_execution_pool_size": 101 }), "pool_size"),
    ] {
        run(stator(&[
            "code",
            "exec",
            "--code",
            "1",
            "--config",
            &files.write("wrong.json", wrong.to_string()),
        ]))
        .await
        .assert_fails(2, naming);
    }
}

#[tokio::test]
async fn the_tool_runs_on_a_desktop_configuration_and_no_program_outlives_stator() {
    let (files, remote) = (Files::new(), NodeServer::everything().await);
    let servers = json!({ "local": program(&files), "remote": { "url": format!("{}/mcp", remote.origin), "headers": { "Authorization": format!("Bearer {CREDENTIAL}") } } });
    let config = files.write("mcp_config.json", json!({ "mcpServers": servers }).to_string());
    let mut platform = Platform::embedded(&[("STATOR_CONFIG", &config), ("STATOR_EGRESS_ALLOW", "")]).await;
    let agent = platform.agent("api");
    assert_eq!(each(&agent.tools().await, "name"), json!(["search_sdk", "execute_script", "code_execution"]));
    let call = async |code: &str, options: Value| {
        serde_json::from_str::<Value>(
            &agent
                .call("code_execution", json!({ "code": code, "language": "typescript", "options": options }))
                .await
                .first,
        )
        .unwrap()
    };
    let both = "const said: string[] = ['local', 'remote'].map(name => call_tool(name, 'echo', { message: name }).result.content[0].text); said";
    assert_eq!(call(both, json!({})).await, json!({ "ok": true, "value": ["Echo: local", "Echo: remote"] }));
    assert_eq!(call("remote.tools.echo({ message: 'typed' })", json!({})).await["value"], "Echo: typed");
    let missing = call("call_tool('local', 'absent', {})", json!({})).await["value"].take();
    assert_eq!((&missing["ok"], &missing["error"]["code"]), (&json!(false), &json!("UPSTREAM_ERROR")));
    let batch = "call_tools([['remote', 'echo'], ['local', 'get-tiny-image'], ['local', 'echo']].map(([server, tool], at) =>
        ({ server, tool, args: { message: `${at}`, body: 'any name' } }))).map(one => one.result?.content[0].text ?? one.error.code)";
    assert_eq!(call(batch, json!({})).await["value"], json!(["Echo: 0", "PERMISSION_DENIED", "Echo: 2"]));
    let slow = "call_tool('local', 'trigger-long-running-operation', { duration: 20, steps: 1 })";
    for (code, options, expected) in [
        (both, json!({ "allowed_servers": ["local"] }), "SERVER_NOT_ALLOWED"),
        (
            "remote.tools.echo({ message: 'x' })",
            json!({ "allowed_servers": ["local"] }),
            "SERVER_NOT_ALLOWED",
        ),
        (both, json!({ "max_tool_calls": 1 }), "MAX_TOOL_CALLS_EXCEEDED"),
        (slow, json!({ "timeout_ms": 200 }), "TIMEOUT"),
        ("1", json!({ "timeout_ms": 600_001 }), "INVALID_ARGUMENTS"),
        ("null.x", json!({}), "RUNTIME_ERROR"),
    ] {
        let answer = call(code, options).await;
        assert!(
            answer["ok"] == false
                && answer["error"]["code"] == expected
                && answer["error"]["stack"].is_string(),
            "{answer}"
        );
    }

    let child = Pid::from_raw(std::fs::read_to_string(files.path("pid")).unwrap().trim().parse().unwrap());
    assert!(kill(child, None).is_ok());
    platform.planes[0].process.kill();
    // Where nothing reaps orphans, an ended process stays listed as a zombie.
    let is_over = || {
        kill(child, None).is_err()
            || std::fs::read_to_string(format!("/proc/{child}/stat")).is_ok_and(|state| state.contains(") Z"))
    };
    tokio::time::timeout(
        std::time::Duration::from_secs(40),
        eventually("the program ends", async || is_over().then_some(())),
    )
    .await
    .unwrap();
}
