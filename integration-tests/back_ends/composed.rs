//! Several sources in one script, and a connector of one's own.

use crate::support::services::{NodeServer, RealApi};
use crate::support::*;

#[tokio::test]
async fn one_script_crosses_postgres_kinto_graphql_and_mcp() {
    let (platform, kinto, library, mut tools) = tokio::join!(
        Platform::cluster(&[]),
        RealApi::kinto(),
        NodeServer::library(),
        NodeServer::everything()
    );
    super::sql::adopt_database(&platform, json!({})).await;
    let spec = Reply::to(http().get(format!("{}/__api__", kinto.url))).await.text;
    platform.publish("kinto", spec.into(), json!({ "clientName": "kinto", "baseUrl": kinto.url, "auth": { "type": "basic", "secret": "LOGIN" } })).await;
    platform.set_secret("kinto", "LOGIN", "admin:kinto-password").await;
    platform
        .adopt(
            "library",
            "graphql",
            json!({ "clientName": "library", "baseUrl": format!("{}/graphql", library.origin) }),
        )
        .await;
    platform
        .adopt("team", "mcp", json!({ "clientName": "team", "baseUrl": format!("{}/mcp", tools.origin) }))
        .await;
    platform.publish("all", json!({ "compose": ["db", "kinto", "library", "team"] }), json!({})).await;

    let mut agent = platform.issue("editor").await.agent("all");
    let instructions = text(&agent.initialize().await["instructions"]);
    assert!(
        instructions.chars().count() <= 2048
            && ["db", "kinto", "library", "team"]
                .iter()
                .all(|client| instructions.contains(&format!("## {client}"))),
        "{instructions}"
    );
    assert_eq!(each(&agent.tools().await, "name"), json!(["search_sdk", "execute_script"]));
    for (query, first) in [
        ("orders", "SELECT /orders"),
        ("create a bucket", "POST /buckets"),
        ("list books", "QUERY /books"),
        ("echo a message", "TOOL /echo"),
        ("library.query.book", "QUERY /book"),
    ] {
        assert_eq!(agent.search(query).await.meta["operations"][0], first);
    }

    let code = "const { rows: [{ sum }] } = await db.sql.query({ sql: 'SELECT sum(total) FROM orders' });
        const { data } = await kinto.buckets.createBucket({ data: { id: 'refunds', sum } });
        const [book] = await library.query.books();
        return await team.tools.echo({ message: `${data.sum} for ${book.title}` });";
    let calls = async |answer: &Answer| platform.get(&answer.run_path()).await.ok()["calls"].take();
    let refused = platform.issue("viewer").await.agent("all").run(code).await;
    assert_eq!(refused.error("POLICY_DENIED")["line"], 2);
    assert_eq!(each(&calls(&refused).await, "source"), json!(["db"]));
    let answer = agent.run(code).await;
    assert_eq!(answer.value(), "Echo: 42.50 for Notes");
    let calls = calls(&answer).await;
    assert_eq!(each(&calls, "source"), json!(["db", "kinto", "library", "team"]));
    assert_eq!(
        each(&calls, "operation"),
        json!(["sql.query", "buckets.createBucket", "query.books", "tools.echo"])
    );
    assert_eq!(each(&calls, "write"), json!([false, true, false, false]));

    tools.process.kill();
    let code = "[await team.tools.echo({ message: 'x' }).catch(error => error.code), (await db.tables.orders()).length]";
    assert_eq!(agent.run(code).await.value(), json!(["UPSTREAM_UNREACHABLE", 2]));
}

#[tokio::test]
async fn each_member_keeps_its_credential_policy_and_pinned_bundle() {
    let (platform, other) = tokio::join!(Platform::embedded(&[]), Upstream::start());
    let first = platform.open_shop(json!({})).await;
    platform.publish("other", shop(&["held"]), other.manifest(json!({}))).await;
    let stored = platform.publish("both", json!({ "compose": ["shop", "other"] }), json!({})).await;
    assert_mentions(&stored["warnings"], "clientName");
    let manifest =
        other.manifest(json!({ "clientName": "other", "tools": ["search_sdk", "execute_readonly_script"] }));
    platform.publish("other", shop(&["held"]), manifest.clone()).await;

    let agent = platform.agent("both");
    agent
        .run("await api.items.create({}); await other.items.list(); await other.items.create({})")
        .await
        .error("POLICY_DENIED");
    assert_eq!(
        [first.take_one().header("authorization"), other.take_one().header("authorization")],
        [&format!("Bearer {CREDENTIAL}"), ""]
    );
    let limited =
        platform.grant(json!({ "name": "limited", "role": "editor", "sources": ["both", "shop"] })).await;
    Reply::to(limited.agent("both").run_message("1")).await.assert_refused(403, "other");

    let running = agent.start("await api.items.get({ id: 'held' }); await other.items.held(); 'pinned'");
    first.until_seen(1).await;
    platform.publish("other", shop(&[]), manifest).await;
    first.release();
    other.release();
    assert_eq!(running.await.unwrap().value(), "pinned");
    agent.run("other.items.held()").await.error("UNKNOWN_OPERATION");

    let narrower =
        platform.upload(&json!({ "source": "both", "openapi": { "compose": ["shop"] } })).await.ok();
    assert_eq!(narrower["apiDiff"]["breaking"], true);
    platform
        .send(reqwest::Method::PATCH, "/api/sources/other", json!({ "executeDisabled": true }))
        .await
        .ok();
    agent.run("1").await.error("EXECUTE_DISABLED");
}

#[tokio::test]
async fn the_example_connector_gets_policy_and_a_journal_for_nothing() {
    let platform = Platform::without_workers(&[]).await;
    let mut worker =
        tool(std::path::Path::new(env!("CARGO_BIN_EXE_stator")).with_file_name("examples").join("connector"));
    worker.env("STATOR_CONTROL_PLANE_URL", &platform.planes[0].grpc_url);
    worker
        .envs(["STATOR_NATS_URL", "STATOR_WORKER_TOKEN"].map(|name| (name, platform.setting(name).unwrap())));
    let mut worker = Process::start(worker);
    worker.until("it takes jobs", async |worker| worker.log().contains("ready")).await;
    platform
        .publish("counters", include_str!("../../examples/connector/catalogue.yaml").into(), json!({}))
        .await;

    let code = "await api.counters.add({ name: 'hits', amount: 2 }); await api.counters.add({ name: 'hits', amount: 3 }); api.counters.get({ name: 'hits' })";
    platform.issue("viewer").await.agent("counters").run(code).await.error("POLICY_DENIED");
    let answer = platform.agent("counters").run(code).await;
    assert_eq!(answer.value(), 5);
    assert_mentions(answer.notes, "Writes (2 done)");
}
