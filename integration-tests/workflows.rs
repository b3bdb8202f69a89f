//! Workflows, and the impact of a release.

use reqwest::Method;

use crate::support::*;

pub(crate) async fn save(api: &Api, slug: &str, name: &str, definition: Value) -> Value {
    api.send(Method::PUT, &format!("/api/sources/{slug}/workflows/{name}"), definition).await.ok()
}

on_both_platforms!(the_impact_names_just_what_breaks, a_workflow_runs_live_and_against_its_recording);

async fn the_impact_names_just_what_breaks(platform: Platform) {
    let upstream = Upstream::start().await;
    platform.publish("shop", shop(&["unused"]), upstream.manifest(json!({}))).await;
    let agent =
        async |name: &str| platform.grant(json!({ "name": name, "role": "editor" })).await.agent("shop");
    let (getter, lister) = (agent("@getter").await, agent("lister").await);
    let twice =
        "/** @intent look twice */ await api.items.get({ id: 'a' }); await api.items.get({ id: 'b' })";
    getter.run(twice).await.value();
    let last = getter.run(twice).await;
    getter.run("api.items.list()").await.value();
    lister.run("api.items.list()").await.value();
    lister.run("api.items.nonsense()").await.error("UNKNOWN_OPERATION");
    let checker = platform.grant(json!({ "name": "checker", "role": "editor" })).await;
    save(
        &checker,
        "shop",
        "gets",
        json!({ "code": "api.items[input.how]({ id: 'a' })", "input": { "how": "get" } }),
    )
    .await;
    save(&checker, "shop", "creates", json!({ "code": "api.items.create({})" })).await;
    succeed(checker.cli(&["workflow", "run", "shop"])).await;
    save(&checker, "shop", "never-run", json!({ "code": "api.items.list()" })).await;
    upstream.take();

    let mut spec = shop(&[]);
    spec["paths"]["/items/{id}"]["get"]["operationId"] = "fetch".into();
    let uploaded = checker
        .upload(&json!({ "source": "shop", "openapi": spec, "manifest": upstream.manifest(json!({})) }))
        .await
        .ok();
    let impact = &uploaded["impact"];
    assert_eq!(uploaded["apiDiff"]["removed"], json!(["items.get", "items.unused"]));
    assert_eq!(
        (each(&impact["operations"], "operation"), &impact["operations"][0]["calls"]),
        (json!(["items.get"]), &json!(5))
    );
    assert_eq!(each(&impact["operations"][0]["callers"], "name"), json!(["@getter", "checker"]));
    assert_eq!(
        (each(&impact["scripts"], "runId"), each(&impact["scripts"], "callers")),
        (json!([last.meta["runId"]]), json!([["@getter"]]))
    );
    assert_eq!(each(&impact["workflows"], "name"), json!(["gets"]));
    assert_mentions(&impact["workflows"][0]["problem"], "is now called items.fetch");
    assert_eq!(
        impact["unchecked"],
        json!(["The workflow `never-run` of shop could not be judged. It has no recording."])
    );

    let id = text(&uploaded["bundleId"]);
    assert_eq!(&succeed(checker.cli(&["bundle", "impact", &id, "--json"])).await.json(), impact);
    let files = [("spec", spec), ("manifest", upstream.manifest(json!({})))]
        .map(|(name, json)| platform.files.write(name, json.to_string()));
    let markdown = succeed(checker.cli(&[
        "upload",
        &files[0],
        "--manifest",
        &files[1],
        "--source",
        "shop",
        "--markdown",
    ]))
    .await
    .stdout;
    assert!(
        markdown.contains("## Impact")
            && markdown.contains("`items.get`: 5 call(s)")
            && !markdown.contains("@getter"),
        "{markdown}"
    );
    assert_eq!(run(checker.cli(&["workflow", "run", "shop", "gets", "--bundle", &id])).await.code, Some(1));
    assert!(upstream.take().is_empty());
}

async fn a_workflow_runs_live_and_against_its_recording(platform: Platform) {
    let upstream = platform.open_shop(json!({ "record": "all" })).await;
    let cli = async |args: &[&str]| run(platform.cli(&[&["workflow"], args].concat())).await;
    upstream.queue([ok(json!({ "name": "lamp", "price": 3 }))]);
    let answer = platform
        .agent("shop")
        .call("execute_script", json!({ "code": "api.items.create(input)", "input": { "name": "lamp" } }))
        .await;
    let draft = cli(&["draft", &text(&answer.meta["runId"]), "lamp", "--json"]).await.json();
    assert_eq!(draft["definition"]["assertions"][2], json!({ "path": "/price", "type": "number" }));
    assert_eq!(platform.items("/api/sources/shop/workflows").await, json!([]));
    assert_eq!(cli(&["apply", &text(&draft["id"]), "--json"]).await.json()["version"], 1);
    assert_eq!(cli(&["run", "shop", "--replay"]).await.code, Some(0));
    assert_eq!(upstream.take().len(), 1);

    let file = platform.files.write(
        "lamp.yaml",
        "code: api.items.create(input)\ninput: {name: lamp}\nassertions: [{path: /name, equals: <b>&}]",
    );
    assert_eq!(cli(&["save", "shop", "lamp", &file, "--json"]).await.json()["version"], 2);
    let report = platform.files.path("report.xml");
    let failed = cli(&["run", "shop", "--replay", "--junit", &report]).await;
    assert!(failed.code == Some(1) && failed.stdout.contains("/name does not equal"), "{failed:?}");
    let harmless = platform.upload(&json!({ "source": "shop", "openapi": shop(&["more"]), "manifest": upstream.manifest(json!({})) })).await.ok();
    assert_eq!(harmless["impact"]["workflows"], json!([]));
    assert_mentions(&harmless["impact"]["unchecked"], "fails with the active bundle too");
    let mut parser = tool("python");
    parser.args(["-c", "import sys, xml.etree.ElementTree as x; print(x.parse(sys.argv[1]).find('*/testcase/failure').get('message'))", &report]);
    assert_eq!(succeed(parser).await.stdout.trim(), r#"/name does not equal "<b>&"."#);
    upstream.queue([ok(json!({ "name": "<b>&" }))]);
    for flags in [&["run", "shop"][..], &["run", "shop", "--replay"]] {
        assert_eq!(cli(flags).await.code, Some(0));
    }
    assert_eq!(upstream.take_one().text(), r#"{"name":"lamp"}"#);

    assert_eq!(
        platform.get("/api/sources/shop/workflows/lamp?version=1").await.ok()["assertions"],
        draft["definition"]["assertions"]
    );
    let put = async |query: &str, definition| {
        platform.send(Method::PUT, &format!("/api/sources/shop/workflows/lamp{query}"), definition).await
    };
    put("?ifVersion=1", json!({ "code": "1" })).await.assert_refused(409, "at version 2");
    put("", json!({ "code": "1", "assertions": [{ "equal": 1 }] })).await.assert_refused(400, "equal");
    put("", json!({ "code": "null.x", "expectError": "RUNTIME_ERROR" })).await.ok();
    assert_mentions(cli(&["run", "shop", "--replay"]).await.stdout, "no recording");
    assert_eq!(cli(&["run", "shop"]).await.code, Some(0));
    assert_eq!(cli(&["delete", "shop", "lamp"]).await.code, Some(0));
    cli(&["run", "shop"]).await.assert_fails(1, "no workflows");
}

#[tokio::test]
async fn an_assertion_never_passes_on_what_is_left_of_a_truncated_value() {
    let platform = Platform::embedded(&[]).await;
    let _upstream = platform.open_shop(json!({})).await;
    let code =
        "return { count: 50000, text: 'a'.repeat(50000), ids: Array.from({ length: 50000 }, (_, id) => id) }";
    for (assertion, passes) in [
        (json!({ "path": "/ids", "max": 10000 }), false),
        (json!({ "path": "/ids", "min": 50000 }), false),
        (json!({ "path": "/ids/49999" }), false),
        (json!({ "path": "/ids", "type": "array", "min": 1, "contains": 2 }), true),
        (json!({ "path": "/text", "max": 30000 }), false),
        (json!({ "path": "/text", "type": "string" }), true),
        (json!({ "path": "/count", "max": 50000 }), true),
    ] {
        save(&platform, "shop", "large", json!({ "code": code, "assertions": [assertion] })).await;
        let verdict = platform.post("/api/sources/shop/workflows/large/runs", json!({})).await.ok();
        assert_eq!(verdict["passed"], passes, "{assertion}");
        assert_mentions(&verdict[if passes { "warnings" } else { "problems" }], "truncated");
    }
}
