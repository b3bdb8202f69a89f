//! Workers that are missing, full or lost.

use crate::support::*;

#[tokio::test]
async fn with_no_worker_a_run_is_refused_and_search_works() {
    let mut platform = Platform::without_workers(&[]).await;
    let (_upstream, agent) = (platform.open_shop(json!({})).await, platform.agent("shop"));
    let refusal = agent.run("1").await.error("AT_CAPACITY");
    assert!(refusal["retryable"] == true && text(&refusal["message"]).contains("no worker"), "{refusal}");
    assert_eq!(agent.search("delete an item").await.meta["operations"][0], "DELETE /items/{id}");
    platform.add_worker().await;
    assert_eq!(agent.run("1").await.value(), 1);
}

#[tokio::test]
async fn a_run_that_only_read_finishes_on_another_worker() {
    let mut platform = Platform::cluster(&[]).await;
    let upstream = platform.open_shop(json!({})).await;
    let running = platform
        .agent("shop")
        .start("await api.items.get({ id: 'held' }); await api.items.create({}); return 'done'");
    upstream.until_seen(1).await;
    platform.add_worker().await;
    platform.workers[0].process.kill();
    upstream.release();
    assert_eq!(running.await.unwrap().value(), "done");
    assert_eq!(upstream.take_lines(), ["GET /v1/items/held", "GET /v1/items/held", "POST /v1/items"]);
}

#[tokio::test]
async fn a_run_that_wrote_reports_its_writes_and_is_not_repeated() {
    let mut platform = Platform::cluster(&[]).await;
    let upstream = platform.open_shop(json!({})).await;
    upstream.queue([ok(json!({})), reply(409, &[], "{}")]);
    let code = "await api.items.create({}); await api.items.remove({ id: 'gone' }).catch(() => {}); await api.items.update({ id: 'held' })";
    let running = platform.agent("shop").start(code);
    upstream.until_seen(3).await;
    platform.add_worker().await;
    platform.workers[0].process.kill();
    let answer = running.await.unwrap();
    let error = answer.error("WORKER_LOST");
    assert_eq!(
        (&error["retryable"], each(&error["writes"], "outcome")),
        (&json!(false), json!(["done", "failed", "unknown"]))
    );
    assert_mentions(&answer.notes, "unknown: items.update");
    assert_eq!(upstream.take_lines(), ["POST /v1/items", "DELETE /v1/items/gone", "PUT /v1/items/held"]);
    assert_eq!(platform.get(&answer.run_path()).await.ok()["calls"], error["writes"]);
}

#[tokio::test]
async fn a_worker_that_comes_back_cannot_write_for_a_run_that_moved_on() {
    let mut platform = Platform::cluster(&[]).await;
    let upstream = platform.open_shop(json!({})).await;
    let relay = Relay::start(&platform.nats.as_ref().unwrap().url(), None).await;
    platform.workers[0].restart(&[("STATOR_NATS_URL", &format!("nats://127.0.0.1:{}", relay.port))]).await;
    let running =
        platform.agent("shop").start("await api.items.get({ id: 'held' }); await api.items.create({})");
    upstream.until_seen(1).await;
    platform.add_worker().await;
    // Cut off from NATS, it hears no cancellation, so only the fence can stop its write.
    drop(relay);
    upstream.until_seen(2).await;
    upstream.release();
    running.await.unwrap().value();
    // It finishes its run before it exits.
    assert!(platform.workers[0].process.terminate().await.success());
    assert_eq!(upstream.take_lines(), ["GET /v1/items/held", "GET /v1/items/held", "POST /v1/items"]);
}

#[tokio::test]
async fn a_full_worker_queues_and_then_declines() {
    let platform = Platform::cluster(&[("STATOR_MAX_RUNS", "1"), ("STATOR_MAX_QUEUED", "1")]).await;
    let (upstream, agent) = (platform.open_shop(json!({})).await, platform.agent("shop"));
    let first = agent.start("await api.items.get({ id: 'held' })");
    upstream.until_seen(1).await;
    let (refused, _, mut queued) =
        futures_util::future::select_all([agent.start("2"), agent.start("2")]).await;
    assert_eq!(refused.unwrap().error("AT_CAPACITY")["retryable"], true);
    upstream.release();
    first.await.unwrap().value();
    assert_eq!(queued.remove(0).await.unwrap().value(), 2);
}

#[tokio::test]
async fn a_worker_with_another_token_is_turned_away() {
    let platform = Platform::without_workers(&[]).await;
    let mut worker = platform.operator(&[
        "worker",
        "--listen",
        "127.0.0.1:0",
        "--control-plane-url",
        &platform.planes[0].grpc_url,
    ]);
    worker.env("STATOR_WORKER_TOKEN", "x".repeat(40));
    run(worker).await.assert_fails(2, "STATOR_WORKER_TOKEN");
}
