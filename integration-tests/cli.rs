//! The command line.

use crate::support::*;

#[tokio::test]
async fn a_missing_or_unsafe_setting_stops_the_process_and_is_named() {
    let good = [
        ("STATOR_DATABASE_URL", "postgres://stator@127.0.0.1:1/stator"),
        ("STATOR_SECRET_KEY", SECRET_KEY),
        ("STATOR_WORKER_TOKEN", WORKER_TOKEN),
        ("STATOR_NATS_URL", "nats://127.0.0.1:1"),
        ("STATOR_BUNDLE_STORE", env!("CARGO_TARGET_TMPDIR")),
        ("STATOR_CONTROL_PLANE_URL", "http://127.0.0.1:1"),
    ];
    for (command, name, value) in [
        ("control-plane", "STATOR_DATABASE_URL", ""),
        ("control-plane", "STATOR_DATABASE_URL", "mysql://user:hunter2@127.0.0.1"),
        ("control-plane", "STATOR_SECRET_KEY", ""),
        ("control-plane", "STATOR_SECRET_KEY", "hunter2"),
        ("control-plane", "STATOR_SECRET_KEY", &"0".repeat(64)),
        ("control-plane", "STATOR_WORKER_TOKEN", "hunter2"),
        ("control-plane", "STATOR_BOOTSTRAP_KEY", "amt_a_hunter2"),
        ("control-plane", "STATOR_NATS_URL", ""),
        ("control-plane", "STATOR_BUNDLE_STORE", "gs://bucket"),
        ("control-plane", "STATOR_LISTEN", "nowhere"),
        ("worker", "STATOR_CONTROL_PLANE_URL", ""),
        ("worker", "STATOR_EGRESS_ALLOW", "10.0.0.0/33"),
        ("worker", "STATOR_EXTRA_CA_CERTS", "/no/such/file"),
        ("serve", "STATOR_MAX_RUNS", "0"),
    ] {
        let mut process = stator(&[command]);
        process.envs(good).env(name, value);
        let ended = run(process).await;
        ended.assert_fails(2, name);
        assert!(!ended.stderr.contains("hunter2"), "{ended:?}");
    }
}

#[tokio::test]
async fn the_first_key_is_printed_once_and_the_secret_key_is_checked() {
    let mut platform = Platform::embedded(&[("STATOR_BOOTSTRAP_KEY", "")]).await;
    let owner =
        platform.with_key(platform.logs().split_whitespace().find(|word| word.starts_with("amt_")).unwrap());
    owner.post("/api/sources", json!({ "slug": "shop" })).await.ok();
    owner.set_secret("shop", "TOKEN", CREDENTIAL).await;
    platform.kill_and_restart().await;
    assert_eq!(platform.logs().matches("amt_").count(), 1);
    let mut other_key = platform.operator(&["serve", "--listen", "127.0.0.1:0"]);
    other_key.env("STATOR_SECRET_KEY", SECRET_KEY);
    run(other_key).await.assert_fails(2, "STATOR_SECRET_KEY");
}

#[tokio::test]
async fn replicas_migrate_side_by_side_and_a_newer_schema_is_refused() {
    let url = services::Postgres::shared().await.database().await;
    let migrate = || {
        let mut command = stator(&["migrate"]);
        command.env("STATOR_DATABASE_URL", &url);
        command
    };
    futures_util::future::join_all((0..4).map(|_| succeed(migrate()))).await;
    services::execute(&url, "INSERT INTO _sqlx_migrations VALUES (9999, 'later', now(), true, '', 0)").await;
    run(migrate()).await.assert_fails(1, "newer Stator");
}

#[tokio::test]
async fn the_clients_of_the_api_do_a_whole_release() {
    let (platform, upstream) = (Platform::embedded(&[]).await, Upstream::start().await);
    let cli = async |args: &[&str]| succeed(platform.cli(&[args, &["--json"]].concat())).await.json();
    let manifest = upstream.manifest(json!({ "auth": { "type": "bearer", "secret": "TOKEN" } }));
    let manifest = platform.files.write("stator.json", manifest.to_string());
    let (old, new) = (
        platform.files.write("old.json", shop(&["oldest"]).to_string()),
        platform.files.write("new.json", shop(&[]).to_string()),
    );
    cli(&["source", "create", "shop"]).await;
    assert_eq!(
        run_with_input(platform.cli(&["secret", "set", "shop", "TOKEN"]), "s3cret-value\r\n").await.code,
        Some(0)
    );
    let first = text(&cli(&["upload", &old, "--source", "shop", "--manifest", &manifest]).await["bundleId"]);
    assert_mentions(
        succeed(platform.cli(&["promote", &first])).await.stdout,
        &format!("new origin: `{}`", upstream.origin),
    );

    let gated =
        run(platform.cli(&["upload", &new, "--source", "shop", "--promote", "--fail-on-breaking", "--json"]))
            .await;
    assert_eq!((gated.code, &gated.json()["status"]), (Some(1), &json!("generated")));
    let second = text(&gated.json()["bundleId"]);
    assert_eq!(cli(&["bundle", "diff", &first, &second]).await["removed"], json!(["items.oldest"]));
    cli(&["promote", &second]).await;
    assert_eq!(cli(&["rollback", "shop"]).await["bundleId"], first);
    assert_eq!(
        each(&cli(&["bundle", "list", "shop"]).await["items"], "status"),
        json!(["superseded", "active"])
    );

    let ran = cli(&[
        "exec",
        "--source",
        "shop",
        "--code",
        "await api.items.oldest(); input.n",
        "--input",
        r#"{"n":3}"#,
    ])
    .await;
    assert_eq!(
        (&ran["value"], upstream.take_one().header("authorization")),
        (&json!(3), "Bearer s3cret-value")
    );
    assert_mentions(
        succeed(platform.cli(&["run", "show", &text(&ran["runId"])])).await.stdout,
        "items.oldest",
    );
    assert_eq!(succeed(platform.cli(&["audit", "export", "--kind", "run"])).await.json()["id"], ran["runId"]);

    let key = cli(&["key", "create", "ci", "--role", "editor", "--source", "shop"]).await;
    cli(&["key", "revoke", &text(&key["id"])]).await;
    run(platform.with_key(&text(&key["key"])).cli(&["source", "list"])).await.assert_fails(1, "revoked");
    run(platform.with_key("").cli(&["source", "list"])).await.assert_fails(2, "STATOR_API_KEY");
}

#[tokio::test]
async fn exec_prints_one_object_and_exits_by_its_outcome() {
    let done = succeed(stator(&[
        "code",
        "exec",
        "--code",
        "console.log('hi'); input.a + 1",
        "--input",
        r#"{"a":1}"#,
    ]))
    .await
    .json();
    assert_eq!(json!([done["ok"], done["value"], done["logs"], done["calls"]]), json!([true, 2, ["hi"], []]));
    let failed = run(stator(&["exec", "--code", "\nnull.x"])).await;
    assert_eq!((failed.code, &failed.json()["error"]["code"]), (Some(1), &json!("RUNTIME_ERROR")));
    assert_mentions(&failed.json()["error"]["stack"], "script:2");
    run(stator(&["exec"])).await.assert_fails(2, "--code");
    run(stator(&["exec", "--code", "1", "--input", "{"])).await.assert_fails(2, "not JSON");
}

#[tokio::test]
async fn diff_exits_with_1_only_when_asked_to() {
    let files = Files::new();
    let (old, new, bundle) = (
        files.write("old", shop(&["gone"]).to_string()),
        files.write("new", shop(&[]).to_string()),
        files.path("old.stator"),
    );
    succeed(stator(&["compile", &old, "-o", &bundle])).await;
    assert_eq!(
        succeed(stator(&["diff", &bundle, &new, "--json"])).await.json()["removed"],
        json!(["items.gone"])
    );
    assert_eq!(run(stator(&["diff", &old, &new, "--fail-on-breaking"])).await.code, Some(1));
    succeed(stator(&["diff", &new, &old, "--fail-on-breaking"])).await;
    run(stator(&["diff", &old, &files.path("missing")])).await.assert_fails(1, "missing");
}

#[tokio::test]
async fn the_demo_runs() {
    let mut demo = tool(repository("scripts/demo.sh"));
    demo.arg(std::path::Path::new(stator(&[]).get_program()).parent().unwrap());
    assert_mentions(succeed(demo).await.stdout, r#""reordered":["bolt-m6","hinge"]"#);
}

#[tokio::test]
async fn every_json_file_may_have_comments_and_trailing_commas() {
    let files = Files::new();
    let spec = files.write(
        "spec.json",
        r#"// The depot
        {"openapi": "3.1.0", "paths": {
            // in a file of its own
            "/bins": {"$ref": "bins.json"},
        }}"#,
    );
    files.write("bins.json", r#"/* Bins */ {"get": {}, /* careful */ "delete": {},}"#);
    let overlay = files.write(
        "overlay.json",
        r#"{"overlay": "1.0.0", "info": {"title": "o", "version": "1"}, "actions": [
            {"target": "$.paths.*.get", // a better name
             "update": {"operationId": "list"}},
        ]}"#,
    );
    let manifest = files.write("manifest.json", "{\"policy\": {\n// never\n\"block\": [\"DELETE /*\",]}}");
    let compiled =
        succeed(stator(&["compile", &spec, "--overlay", &overlay, "--manifest", &manifest, "--json"]))
            .await
            .json();
    assert_eq!(each(&compiled["operations"], "name"), json!(["bins.list", "bins.deleteBins"]));
    assert_eq!(each(&compiled["operations"], "hidden"), json!([false, true]));

    let input = files.write("input.json", "// An id\n{\"id\": 725000000000000123, /* exact */}");
    let ran = succeed(stator(&["exec", "--code", "String(input.id)", "--input-file", &input])).await.json();
    assert_eq!(ran["value"], "725000000000000123");

    let broken = files.write("broken.json", "/* One\ntwo */ {\"tools\": [1\n  2]}");
    run(stator(&["compile", &spec, "--manifest", &broken])).await.assert_fails(1, "line 3, column 3");
}
