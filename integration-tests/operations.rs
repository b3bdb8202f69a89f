//! What a platform team does: install, watch, rotate, back up.

use crate::support::services::{Nats, Postgres, S3, postgres_program};
use crate::support::*;

#[tokio::test]
async fn the_chart_passes_lint_and_its_processes_run_a_script() {
    let (database, s3) = (Postgres::shared().await.database().await, S3::shared().await);
    for part in ["lint", "run"] {
        let mut check = tool("python");
        check
            .arg(repository("integration-tests/helm/check.py"))
            .arg(part)
            .env("PYTHONDONTWRITEBYTECODE", "1");
        check
            .env("STATOR_DATABASE_URL", &database)
            .env("STATOR_BUNDLE_STORE", format!("s3://{}/stator", s3.bucket().await));
        check
            .env("AWS_ENDPOINT_URL", s3.url())
            .env("AWS_REGION", "us-east-1")
            .env("AWS_ACCESS_KEY_ID", "test")
            .env("AWS_SECRET_ACCESS_KEY", "test");
        succeed(check).await;
    }
}

/// Runs a file of `console/` in Chromium against `platform`.
pub(crate) async fn in_the_console(platform: &Platform, script: &str) {
    let mut browser = node(&format!("console/{script}"));
    browser.env("STATOR_URL", &platform.url).env("STATOR_API_KEY", &platform.key);
    succeed(browser).await;
}

#[tokio::test]
async fn an_admin_reviews_promotes_runs_and_rolls_back_in_the_console() {
    in_the_console(&Platform::embedded(&[]).await, "walk.mjs").await;
}

/// A collector that prints its spans, with its gRPC and HTTP endpoints.
async fn otlp_receiver() -> (Process, [String; 2]) {
    let [grpc, http_port] = [(); 2].map(|()| format!("127.0.0.1:{}", free_port()));
    let mut agent = tool("sh");
    agent
        .args(["-c", r#"exec "$(find "$0" -type f -name rotel-agent)" "$@""#])
        .arg(repository(".tools/python/lib"));
    agent.args([
        "start",
        "--exporter",
        "blackhole",
        "--debug-log",
        "traces",
        "--debug-log-verbosity",
        "detailed",
    ]);
    agent.args(["--otlp-grpc-endpoint", &grpc, "--otlp-http-endpoint", &http_port]).env("NO_COLOR", "1");
    let mut receiver = Process::start(agent);
    receiver.until_listening(grpc.rsplit(':').next().unwrap().parse().unwrap()).await;
    (receiver, [&grpc, &http_port].map(|address| format!("http://{address}")))
}

#[tokio::test]
async fn serve_sends_its_last_spans_as_it_stops() {
    let (mut receiver, [grpc, _]) = otlp_receiver().await;
    let mut platform = Platform::embedded(&[
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &grpc),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc"),
        ("OTEL_BSP_SCHEDULE_DELAY", "3600000"),
    ])
    .await;
    let _upstream = platform.open_shop(json!({})).await;
    platform.agent("shop").run("await api.items.list()").await.value();
    assert!(platform.planes[0].process.terminate().await.success());
    receiver.until("the call's span arrives", async |process| process.log().contains("items.list")).await;
}

#[tokio::test]
async fn one_trace_spans_both_processes_and_every_named_metric_exists() {
    let ((mut receiver, endpoints), metrics) = (otlp_receiver().await, format!("127.0.0.1:{}", free_port()));
    let settings = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &*endpoints[1]),
        ("OTEL_BSP_SCHEDULE_DELAY", "50"),
        ("STATOR_LOG_FORMAT", "json"),
        ("STATOR_METRICS_LISTEN", &metrics),
    ];
    let mut platform = Platform::cluster(&settings).await;
    platform.workers[0]
        .restart(&[("OTEL_EXPORTER_OTLP_ENDPOINT", &endpoints[0]), ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc")])
        .await;
    let (upstream, trace_id) = (platform.open_shop(json!({})).await, "4bf92f3577b34da6a3ce929d0e0e4736");
    let request = platform
        .agent("shop")
        .run_message("await api.items.list()")
        .header("traceparent", format!("00-{trace_id}-00f067aa0ba902b7-01"));
    let run_id = text(&Reply::to(request).await.ok()["result"]["_meta"]["runId"]);
    let sent = upstream.take_one().header("traceparent").to_owned();
    receiver.until("four spans arrive", async |process| process.log().matches(trace_id).count() >= 4).await;

    // From the span that the API was told of, up to the client's.
    let log = receiver.log();
    let field = |span: &str, name: &str| {
        span.lines()
            .find(|line| line.trim_start().starts_with(name))
            .unwrap()
            .split_once(": ")
            .unwrap()
            .1
            .trim()
            .to_owned()
    };
    let (mut id, mut names) = (sent.split('-').nth(2).unwrap().to_owned(), Vec::new());
    while let Some(span) =
        log.split("Span #").skip(1).find(|span| field(span, "ID") == id && span.contains(trace_id))
    {
        names.push(field(span, "Name"));
        id = field(span, "Parent ID");
    }
    assert_eq!(
        (json!(names), &*id),
        (json!(["items.list", "sandbox", "run", "tools/call"]), "00f067aa0ba902b7")
    );
    assert!(
        platform.logs().lines().any(|line| serde_json::from_str::<Value>(line).unwrap()["run"] == run_id)
    );

    platform.agent("shop").search("items").await;
    let mut scraped = String::new();
    for origin in [&format!("http://{metrics}"), &platform.workers[0].url] {
        scraped += &Reply::to(http().get(format!("{origin}/metrics"))).await.text;
    }
    let shipped =
        [include_str!("../helm/files/alerts.yaml"), include_str!("../helm/files/dashboard.json")].concat();
    let named: Vec<_> = shipped
        .split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("stator_"))
        .collect();
    assert!(named.len() > 10);
    for name in named {
        assert!(
            scraped.lines().any(|line| line.split(['{', ' ']).next() == Some(name)),
            "no {name} in {scraped}"
        );
    }
    assert_eq!(
        each(&platform.get("/api/stats?hours=1").await.ok()["points"], "runs")
            .as_array()
            .unwrap()
            .iter()
            .filter_map(Value::as_u64)
            .sum::<u64>(),
        1
    );
}

#[tokio::test]
async fn every_connection_can_use_tls() {
    let certificates = Certificates::new();
    let (chain, key, authority) = (&*certificates.chain, &*certificates.key, &*certificates.authority);
    let nats =
        Nats::start(&["--tls", "--tlscert", chain, "--tlskey", key, "--user", "stator", "--pass", "p@ss"])
            .await;
    let (postgres, s3) = (
        Postgres::private(Some(&certificates)).await,
        Relay::start(&S3::shared().await.url(), Some(&certificates)).await,
    );
    let mut platform = Platform::without_workers(&[
        (
            "STATOR_DATABASE_URL",
            &format!("{}?sslmode=verify-full&sslrootcert={authority}", postgres.database().await),
        ),
        ("STATOR_NATS_URL", &format!("tls://stator:p%40ss@127.0.0.1:{}", nats.port)),
        ("AWS_ENDPOINT_URL", &format!("https://127.0.0.1:{}", s3.port)),
        ("SSL_CERT_FILE", authority),
        ("STATOR_EXTRA_CA_CERTS", authority),
        ("STATOR_GRPC_TLS_CERT_FILE", chain),
        ("STATOR_GRPC_TLS_KEY_FILE", key),
    ])
    .await;
    platform.planes[0].grpc_url.insert(4, 's');
    platform.add_worker().await;
    let _upstream = platform.open_shop(json!({})).await;
    platform.agent("shop").run("await api.items.create({})").await.value();
}

#[tokio::test]
async fn the_secret_key_and_the_worker_token_rotate_while_runs_go_on() {
    let mut platform = Platform::cluster(&[]).await;
    let upstream = platform.open_shop(json!({ "record": "all" })).await;
    let (new_key, new_token) = ("7e".repeat(32), "new-".repeat(10));
    let recorded = platform.agent("shop").run("await api.items.list()").await.run_path();
    platform.get(&recorded).await.ok();
    let swapped = [
        ("STATOR_SECRET_KEY", &*new_key),
        ("STATOR_OTHER_SECRET_KEYS", SECRET_KEY),
        ("STATOR_WORKER_TOKEN", &new_token),
        ("STATOR_OTHER_WORKER_TOKENS", WORKER_TOKEN),
    ];
    platform.planes[0].restart(&swapped).await;
    let running =
        platform.agent("shop").start("await api.items.get({ id: 'held' }); await api.items.create({})");
    upstream.until_seen(2).await;
    let mut reseal = platform.operator(&["reseal"]);
    reseal.envs(swapped);
    // The credential and the first run's recording.
    assert_mentions(succeed(reseal).await.stdout, "Sealed 2 ");
    upstream.release();
    running.await.unwrap().value();
    platform.workers[0].restart(&swapped[2..3]).await;
    platform.planes[0].restart(&[("STATOR_OTHER_SECRET_KEYS", ""), ("STATOR_OTHER_WORKER_TOKENS", "")]).await;
    platform.agent("shop").run("await api.items.list()").await.value();
    assert_eq!(platform.post(&format!("{recorded}/replay"), json!({})).await.ok()["matches"], true);
    let seen = upstream.take();
    assert_eq!(seen.len(), 4);
    assert!(seen.iter().all(|seen| seen.header("authorization").ends_with(CREDENTIAL)));
}

async fn assert_restored(platform: &Platform, upstream: &Upstream) {
    assert_eq!(each(&platform.items("/api/runs").await, "code"), json!(["'before'"]));
    platform.agent("shop").run("await api.items.list()").await.value();
    assert!(upstream.take_one().header("authorization").ends_with(CREDENTIAL));
}

#[tokio::test]
async fn a_backup_of_a_data_folder_restores() {
    let platform = Platform::embedded(&[]).await;
    let (upstream, copy) = (platform.open_shop(json!({})).await, platform.files.path("copy"));
    platform.get(&platform.agent("shop").run("'before'").await.run_path()).await.ok();
    succeed(platform.operator(&["backup", "--output", &copy])).await;
    assert_restored(&Platform::embedded(&[("STATOR_DATA_DIR", &copy)]).await, &upstream).await;
}

#[tokio::test]
async fn a_backup_of_a_cluster_restores_to_an_empty_system() {
    let (platform, s3) = (Platform::cluster(&[]).await, S3::shared().await);
    let upstream = platform.open_shop(json!({})).await;
    platform.get(&platform.agent("shop").run("'before'").await.run_path()).await.ok();
    let (dump, database, bucket) =
        (platform.files.path("dump"), Postgres::shared().await.database().await, s3.bucket().await);
    let [mut save, mut load] = ["pg_dump", "pg_restore"].map(|name| tool(postgres_program(name)));
    save.args(["--format=custom", "--file", &dump, platform.setting("STATOR_DATABASE_URL").unwrap()]);
    load.args(["--dbname", &database, &dump]);
    succeed(save).await;
    succeed(load).await;
    let key =
        format!("bundles/{}.stator", text(&platform.items("/api/sources/shop/bundles").await[0]["digest"]));
    let from =
        format!("{}/{key}", platform.setting("STATOR_BUNDLE_STORE").unwrap().trim_start_matches("s3://"));
    let copy = http().put(format!("{}/{bucket}/{key}", s3.url())).header("x-amz-copy-source", from);
    assert_eq!(Reply::to(copy).await.status, 200);
    let restored = Platform::cluster(&[
        ("STATOR_DATABASE_URL", &database),
        ("STATOR_BUNDLE_STORE", &format!("s3://{bucket}")),
    ])
    .await;
    assert_restored(&restored, &upstream).await;
}

#[tokio::test]
async fn retention_deletes_old_runs_and_unused_bundles() {
    let store = Files::new();
    let settings = [("STATOR_BUNDLE_RETENTION_DAYS", "1"), ("STATOR_BUNDLE_STORE", &store.path(""))];
    let platform = Platform::cluster(&settings).await;
    let mut files = Vec::new();
    for name in ["first", "second", "third"] {
        let file = publish_to_file(&platform, &store, name).await;
        // A fresh file is spared, since its row may be still to come.
        std::fs::File::open(&file).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        files.push(file);
    }
    platform.get(&platform.agent("shop").run("1").await.run_path()).await.ok();
    services::execute(
        platform.setting("STATOR_DATABASE_URL").unwrap(),
        "UPDATE audit SET at = 1; UPDATE bundles SET promoted_at = 1",
    )
    .await;
    let mut platform = platform;
    platform.kill_and_restart().await;
    eventually("the run is deleted", async || (platform.items("/api/runs").await == json!([])).then_some(()))
        .await;
    assert_eq!(
        each(&platform.items("/api/sources/shop/bundles").await, "status"),
        json!(["active", "superseded"])
    );
    assert_eq!(files.iter().map(|file| file.exists()).collect::<Vec<_>>(), [false, true, true]);
    assert_ne!(platform.items("/api/audit").await, json!([]));
}

/// Makes a shop with the operation `name` active, and gives its file in `store`.
async fn publish_to_file(platform: &Platform, store: &Files, name: &str) -> std::path::PathBuf {
    let id = text(&platform.publish("shop", shop(&[name]), json!({})).await["bundleId"]);
    let digest = text(&platform.get(&format!("/api/bundles/{id}")).await.ok()["digest"]);
    store.root().join(format!("bundles/{digest}.stator"))
}

#[tokio::test]
async fn a_rollback_to_a_missing_or_damaged_file_changes_nothing() {
    let store = Files::new();
    let platform = Platform::without_workers(&[("STATOR_BUNDLE_STORE", &store.path(""))]).await;
    let earlier = publish_to_file(&platform, &store, "first").await;
    publish_to_file(&platform, &store, "second").await;
    let roll_back = async || platform.post("/api/sources/shop/rollback", json!({})).await;
    let before = platform.items("/api/sources/shop/bundles").await;
    let bytes = std::fs::read(&earlier).unwrap();
    std::fs::remove_file(&earlier).unwrap();
    roll_back().await.assert_refused(503, "missing");
    std::fs::write(&earlier, "other").unwrap();
    roll_back().await.assert_refused(503, "damaged");
    assert_eq!(platform.items("/api/sources/shop/bundles").await, before);
    std::fs::write(&earlier, bytes).unwrap();
    roll_back().await.ok();
}

#[tokio::test]
async fn a_statement_that_the_database_refuses_is_not_offered_for_a_retry() {
    let platform = Platform::without_workers(&[]).await;
    let _upstream = platform.open_shop(json!({ "policy": { "approve": ["delete"] } })).await;
    let database = platform.setting("STATOR_DATABASE_URL").unwrap();
    services::execute(database, "ALTER TABLE approvals RENAME TO renamed").await;
    assert_eq!(platform.get("/api/approvals").await.status, 500);
    assert_eq!(platform.agent("shop").resume("apr_1").await.error("INTERNAL")["retryable"], false);
}
