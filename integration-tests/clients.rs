//! The official MCP clients and the conformance suite.

use axum::extract::Request;

use crate::support::services::RealApi;
use crate::support::*;

/// `client` is a file in `clients/`, and `path` the endpoint's.
pub(crate) async fn official(client: &str, api: &Api, path: &str, calls: Value) -> Value {
    let mut command = tool(if client.ends_with(".py") { "python" } else { "node" });
    command.arg(repository(&format!("integration-tests/clients/{client}")));
    command.args([format!("{}{path}", api.url), calls.to_string()]).env("KEY", &api.key);
    succeed(command).await.json()
}

#[tokio::test]
async fn both_official_clients_connect_search_and_execute() {
    let platform = Platform::embedded(&[]).await;
    let _upstream = platform.open_shop(json!({})).await;
    for client in ["client.mjs", "client.py"] {
        let calls = json!([
            ["search_sdk", { "query": "create an item" }],
            ["execute_script", { "code": "await api.items.create(input); input.name", "input": { "name": "lamp" } }],
            ["execute_script", { "code": "api.items.craete()" }],
        ]);
        let seen = official(client, &platform, "/product-mcp/shop", calls).await;
        assert_eq!(seen["tools"], json!(["search_sdk", "execute_script"]));
        assert_mentions(&seen["instructions"], "SDK index");
        assert_eq!(Answer::of(&seen["results"][0]).meta["operations"][0], "POST /items");
        assert_eq!(Answer::of(&seen["results"][1]).value(), "lamp");
        Answer::of(&seen["results"][2]).error("UNKNOWN_OPERATION");
        assert!(client != "client.py" || seen["revision"] == "2026-07-28", "{seen}");
    }
}

#[tokio::test]
async fn the_main_job_runs_on_kinto() {
    let (kinto, platform) = tokio::join!(RealApi::kinto(), Platform::cluster(&[]));
    let spec = Reply::to(http().get(format!("{}/__api__", kinto.url))).await.text;
    platform.post("/api/sources", json!({ "slug": "kinto" })).await.ok();
    platform.set_secret("kinto", "LOGIN", "admin:kinto-password").await;
    let manifest = json!({ "clientName": "kinto", "baseUrl": kinto.url, "auth": { "type": "basic", "secret": "LOGIN" } });
    let editor = platform.issue("editor").await;
    let uploaded =
        editor.upload(&json!({ "source": "kinto", "openapi": spec, "manifest": manifest })).await.ok();
    platform.post(&format!("/api/bundles/{}/promote", text(&uploaded["bundleId"])), json!({})).await.ok();

    let code = "await kinto.buckets.createBucket({ data: { id: 'shop' } });
        await kinto.collections.createCollection({ bucket_id: 'shop', data: { id: 'orders' } });
        const place = { bucket_id: 'shop', collection_id: 'orders' };
        await Promise.all([12, 30, 58, 100, 250].map(total => kinto.records.createRecord({ ...place, data: { total } })));
        let sum = 0;
        for await (const record of kinto.records.getRecords({ ...place, _limit: 2 })) sum += record.total;
        return sum;";
    let wanted = [
        ("create a bucket", "createBucket"),
        ("create a collection", "createCollection"),
        ("add a record", "createRecord"),
        ("list records", "getRecords"),
    ];
    let calls = wanted.iter().map(|(query, _)| json!(["search_sdk", { "query": query, "limit": 3 }]));
    let calls = calls.chain([json!(["execute_script", { "code": code }])]).collect();
    let results = official("client.mjs", &editor, "/product-mcp/kinto", calls).await["results"].take();
    for (index, (_, method)) in wanted.iter().enumerate() {
        assert_mentions(Answer::of(&results[index]).first, method);
    }
    let answer = Answer::of(&results[4]);
    assert_eq!(answer.value(), 450);
    assert_eq!(platform.get(&answer.run_path()).await.ok()["calls"].as_array().unwrap().len(), 7 + 3);

    let stored = http().get(format!("{}/buckets/shop/collections/orders/records?_sort=total", kinto.url));
    let stored = Reply::to(stored.basic_auth("admin", Some("kinto-password"))).await.ok();
    assert_eq!(each(&stored["data"], "total"), json!([12, 30, 58, 100, 250]));
}

/// The suite sends no key, so this adds one and changes nothing else.
fn with_key(api: Api) -> axum::Router {
    axum::Router::new().fallback(async move |request: Request| {
        let (parts, body) = request.into_parts();
        let sent = http()
            .request(parts.method, format!("{}{}", api.url, parts.uri))
            .headers(parts.headers)
            .bearer_auth(&api.key);
        let reply = Reply::to(sent.body(axum::body::to_bytes(body, usize::MAX).await.unwrap())).await;
        (axum::http::StatusCode::from_u16(reply.status).unwrap(), reply.headers, reply.text)
    })
}

#[tokio::test]
async fn the_conformance_suite_s_generic_scenarios_pass() {
    let platform = Platform::local(shop(&[]), json!({}), &[]).await;
    let (origin, _proxy) = serve(with_key(platform.clone())).await;
    let whole = [
        "server-initialize",
        "ping",
        "tools-list",
        "http-header-validation",
        "dns-rebinding-protection",
        "server-sse-multiple-streams",
    ];
    for scenario in whole.into_iter().chain(["server-stateless", "caching"]) {
        let (mut suite, results) = (tool("conformance"), Files::new());
        suite
            .args(["server", "--url", &format!("{origin}/product-mcp/api"), "--scenario", scenario, "-o"])
            .arg(results.root());
        let ended = run(suite).await;
        let folder =
            std::fs::read_dir(results.root()).unwrap().next().unwrap_or_else(|| panic!("{ended:?}")).unwrap();
        let checks: Vec<Value> =
            serde_json::from_slice(&std::fs::read(folder.path().join("checks.json")).unwrap()).unwrap();
        assert!(checks.iter().any(|check| check["status"] == "SUCCESS"), "{ended:?}");
        let failed = checks.iter().filter(|check| check["status"] == "FAILURE");
        let failed: Vec<_> = failed
            .filter(|check| whole.contains(&scenario) || !needs_fixture(check))
            .map(|check| (&check["id"], &check["errorMessage"]))
            .collect();
        assert!(failed.is_empty(), "{scenario}: {failed:#?}");
    }
}

/// Whether a check calls a tool, prompt or resource that only the suite's own server has.
fn needs_fixture(check: &Value) -> bool {
    let reason = check["errorMessage"].as_str().unwrap_or_default();
    reason.contains("does not list the diagnostic tool")
        || ["-32601: prompts/", "-32601: resources/"].iter().any(|absent| reason.contains(absent))
}
