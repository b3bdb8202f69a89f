//! Scripts from end to end, and their records.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::*;

on_both_platforms!(
    a_run_is_recorded_with_its_intent_and_calls,
    a_viewer_reads_and_cannot_write,
    a_runaway_script_ends_alone,
    a_client_that_hangs_up_or_cancels_stops_its_run,
    shutdown_finishes_runs_and_keeps_their_records,
);

async fn a_run_is_recorded_with_its_intent_and_calls(platform: Platform) {
    let upstream = platform.open_shop(json!({ "analyticsTags": { "team": "sales" } })).await;
    let mut agent = platform.agent("shop");
    agent.initialize().await;
    upstream.queue([ok(json!({ "name": "lamp", "echo": CREDENTIAL }))]);
    let code = "/**\n * @intent copy it\n * @context asked twice\n * @frustration_level high\n */
        const item: { name: string } = await api.items.get({ id: input.id });
        await api.items.create({ name: item.name });
        return item;";
    let answer = agent.call("execute_script", json!({ "code": code, "input": { "id": "a/b" } })).await;
    assert_eq!(answer.value()["name"], "lamp");
    assert!(!answer.first.contains(CREDENTIAL));
    assert_mentions(&answer.notes, "done: items.create");
    let seen = upstream.take();
    assert_eq!((&*seen[0].line, &*seen[1].text()), ("GET /v1/items/a%2Fb", r#"{"name":"lamp"}"#));
    assert_eq!(seen[0].header("authorization"), format!("Bearer {CREDENTIAL}"));

    let run = platform.get(&answer.run_path()).await.ok();
    let facts =
        ["status", "intent", "context", "frustrationLevel", "sessionId", "client", "analyticsTags", "code"]
            .map(|field| &run[field]);
    assert_eq!(
        json!(facts),
        json!(["succeeded", "copy it", "asked twice", "high", agent.session, "tests/1", { "team": "sales" }, code])
    );
    assert_eq!(each(&run["calls"], "operation"), json!(["items.get", "items.create"]));
    assert!(run["durationMs"].is_number() && !run.to_string().contains("lamp"));
    assert_eq!(each(&platform.items("/api/runs?source=shop").await, "id"), json!([run["id"]]));
}

async fn a_viewer_reads_and_cannot_write(platform: Platform) {
    let upstream = platform.open_shop(json!({})).await;
    let viewer = platform.issue("viewer").await.agent("shop");
    viewer.run("await api.items.list()").await.value();
    viewer.run("await api.items['cre' + 'ate']({})").await.error("POLICY_DENIED");
    assert_eq!(upstream.take_lines(), ["GET /v1/items"]);
    assert_eq!(viewer.tools().await[1]["annotations"]["readOnlyHint"], true);
}

async fn a_runaway_script_ends_alone(platform: Platform) {
    let upstream = platform.open_shop(json!({ "limits": { "memoryMb": 16 } })).await;
    let agent = platform.agent("shop");
    let neighbour = agent.start("await api.items.get({ id: 'held' }); return 'unharmed'");
    upstream.until_seen(1).await;
    let endless = json!({ "code": "for (;;) { try { for (;;); } catch {} }", "timeoutMs": 300 });
    assert_eq!(platform.post("/api/sources/shop/runs", endless).await.ok()["error"]["code"], "TIMEOUT");
    agent
        .run("const all = []; for (;;) { try { all.push('x'.repeat(1e5).split('')) } catch {} }")
        .await
        .error("OUT_OF_MEMORY");
    assert_mentions(agent.run("const f = () => f() + 1; f()").await.error("RUNTIME_ERROR"), "call stack");
    upstream.release();
    assert_eq!(neighbour.await.unwrap().value(), "unharmed");
}

async fn a_client_that_hangs_up_or_cancels_stops_its_run(mut platform: Platform) {
    let (replica, upstream) = (platform.replica().await, platform.open_shop(json!({})).await);
    let code = "await api.items.get({ id: 'held' }); await api.items.create({})";
    let mut agent = platform.agent("shop");
    agent.initialize().await;
    let leaving = agent.start(code);
    upstream.until_seen(1).await;
    leaving.abort();
    eventually("the run is cancelled", async || {
        platform.items("/api/runs?status=cancelled").await.get(0).cloned()
    })
    .await;

    let cancelled = agent.start(code);
    upstream.until_seen(2).await;
    let mut elsewhere = replica.agent("shop");
    elsewhere.session = agent.session;
    Reply::to(elsewhere.post(
        &json!({ "jsonrpc": "2.0", "method": "notifications/cancelled", "params": { "requestId": 1 } }),
    ))
    .await
    .ok();
    cancelled.await.unwrap().error("CANCELLED");
    assert_eq!(upstream.take_lines(), ["GET /v1/items/held"; 2]);
}

async fn shutdown_finishes_runs_and_keeps_their_records(mut platform: Platform) {
    let upstream = platform.open_shop(json!({})).await;
    let running = platform
        .agent("shop")
        .start("await api.items.get({ id: 'held' }); await api.items.create({}); return 7");
    upstream.until_seen(1).await;
    for node in platform.planes.iter_mut().chain(&mut platform.workers) {
        node.process.signal(nix::sys::signal::Signal::SIGTERM);
        node.process.until("it drains", async |process| process.log().contains("finishing the runs")).await;
    }
    upstream.release();
    let answer = running.await.unwrap();
    assert_eq!(answer.value(), 7);
    for node in platform.planes.iter_mut().chain(&mut platform.workers) {
        assert!(node.process.exit().await.success());
    }
    platform.kill_and_restart().await;
    assert_eq!(platform.get(&answer.run_path()).await.ok()["status"], "succeeded");
}

#[tokio::test]
async fn each_kind_of_credential_goes_where_the_manifest_says() {
    let (platform, upstream) = (Platform::embedded(&[]).await, Upstream::start().await);
    let basic = format!("Basic {}", BASE64_STANDARD.encode("user:p@ss"));
    for (auth, line, header, value) in [
        (json!({ "type": "basic", "secret": "S" }), "GET /v1/items", "authorization", &*basic),
        (
            json!({ "type": "apiKey", "secret": "S", "in": "header", "name": "X-Key" }),
            "GET /v1/items",
            "x-key",
            "user:p@ss",
        ),
        (
            json!({ "type": "apiKey", "secret": "S", "in": "cookie", "name": "key" }),
            "GET /v1/items",
            "cookie",
            "key=user:p@ss",
        ),
        (
            json!({ "type": "apiKey", "secret": "S", "in": "query", "name": "key" }),
            "GET /v1/items?key=user%3Ap%40ss",
            "authorization",
            "",
        ),
    ] {
        platform.publish("shop", shop(&[]), upstream.manifest(json!({ "auth": auth }))).await;
        platform.set_secret("shop", "S", "user:p@ss").await;
        platform.agent("shop").run("await api.items.list()").await.value();
        let seen = upstream.take_one();
        assert_eq!((&*seen.line, seen.header(header)), (line, value));
    }
}

#[tokio::test]
async fn only_the_command_line_s_bundle_has_the_process_s_variables_and_addresses() {
    let upstream = Upstream::start().await;
    let manifest = upstream.manifest(json!({ "auth": { "type": "bearer", "secret": "SHOP_TOKEN" } }));
    let platform = Platform::local(shop(&[]), manifest.clone(), &[("SHOP_TOKEN", CREDENTIAL)]).await;
    platform.agent("api").run("await api.items.list()").await.value();
    assert_eq!(upstream.take_one().header("authorization"), format!("Bearer {CREDENTIAL}"));
    platform.publish("api", shop(&["more"]), manifest).await;
    assert!(platform.agent("api").run("await api.items.list()").await.failed);
    platform.set_secret("api", "SHOP_TOKEN", "stored-token").await;
    assert_mentions(
        platform.agent("api").run("await api.items.list()").await.error("EGRESS_DENIED"),
        "STATOR_EGRESS_ALLOW",
    );
    assert!(upstream.take().is_empty());
}
