//! Recordings, and running a script against its own.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::support::*;

async fn replay(api: &Api, answer: &Answer) -> Reply {
    api.post(&format!("{}/replay", answer.run_path()), json!({})).await
}

/// Each observes something that differs from run to run.
const STEPS: [&str; 9] = [
    "seen.push(await Promise.race([get(), get(), sleep(#).then(() => 'late')]))",
    "await Promise.all([1, 2, 3].map(n => get().then(item => seen.push([n, item]))))",
    "get().then(item => seen.push(item))",
    "setTimeout(() => seen.push(Date.now()), #); await sleep(#)",
    "{ const tick = setInterval(() => seen.push('tick'), 1 + #); await get(); clearInterval(tick) }",
    "seen.push(Math.random(), crypto.randomUUID(), new Date().toISOString())",
    "for await (const item of api.items.list()) seen.push(item, await Promise.any([get(), get()]))",
    "{ const until = Date.now() + 2; let turns = 0; while (Date.now() < until) turns++; seen.push(turns) }",
    "seen.push(await api.items.update({ id: String(Math.random()), name: 'x' }), call_tool('shop', 'items.get', { id: 'sync' }))",
];

#[tokio::test]
async fn scripts_replay_to_the_same_value_whatever_the_order_of_responses() {
    let (platform, requests) = (
        Platform::embedded(&[]).await,
        std::sync::Arc::new(parking_lot::Mutex::new((0, StdRng::seed_from_u64(9)))),
    );
    let counted = requests.clone();
    let shuffling = async move |uri: axum::http::Uri| {
        let (count, delay) = {
            let (count, random) = &mut *counted.lock();
            *count += 1;
            (*count, random.random_range(0..12))
        };
        tokio::time::sleep(std::time::Duration::from_millis(delay)).await;
        ok(
            json!({ "name": count, "data": [{ "name": count }], "next_cursor": uri.query().is_none().then_some("more") }),
        )
    };
    let (origin, _server) = serve(axum::Router::new().fallback(shuffling)).await;
    platform.publish("shop", shop(&[]), json!({ "baseUrl": origin, "record": "all" })).await;
    for seed in 0..40 {
        let mut random = StdRng::seed_from_u64(seed);
        let steps: Vec<_> = (0..6)
            .map(|_| STEPS.choose(&mut random).unwrap().replace('#', &random.random_range(0..10).to_string()))
            .collect();
        let code = format!(
            "const seen = [], sleep = ms => new Promise(wake => setTimeout(wake, ms)), get = async () => (await api.items.get({{ id: 'a' }})).name;\n{};\nreturn seen",
            steps.join(";\n")
        );
        let answer = platform.agent("shop").run(&code).await;
        let sent = requests.lock().0;
        let replayed = replay(&platform, &answer).await.ok();
        assert_eq!(
            (&replayed["value"], &replayed["matches"], requests.lock().0),
            (&answer.value(), &json!(true), sent),
            "{code}\n{replayed}"
        );
    }
}

on_both_platforms!(a_failed_run_is_kept_without_secrets_and_replays_for_its_caller);

async fn a_failed_run_is_kept_without_secrets_and_replays_for_its_caller(platform: Platform) {
    let upstream = platform.open_shop(json!({ "policy": { "blockedFields": ["ssn"] } })).await;
    let editor = platform.issue("editor").await;
    upstream.queue([ok(json!({ "name": CREDENTIAL, "ssn": "078" })), reply(409, &[], r#"{"why":"taken"}"#)]);
    let failed = editor
        .agent("shop")
        .run("console.log(await api.items.get({ id: 'a' }));\nawait api.items.create({})")
        .await;
    let replayed =
        succeed(editor.cli(&["run", "replay", &text(&failed.meta["runId"]), "--json"])).await.json();
    assert_eq!(
        (&replayed["error"]["body"], &replayed["error"]["line"]),
        (&failed.error("API_ERROR")["body"], &json!(2))
    );
    let log = text(&replayed["logs"][0]);
    assert!(log.contains("name") && !log.contains(CREDENTIAL) && !log.contains("078"), "{log}");
    assert_eq!(upstream.take().len(), 2);
    replay(&platform.issue("editor").await, &failed).await.assert_refused(403, "admin");
    assert_eq!(replay(&platform, &failed).await.ok()["matches"], true);

    replay(&editor, &editor.agent("shop").run("1").await).await.assert_refused(404, "no recording");
    platform.publish("shop", shop(&[]), upstream.manifest(json!({ "record": "paused" }))).await;
    replay(&editor, &editor.agent("shop").run("null.x").await).await.assert_refused(404, "no recording");
}

#[tokio::test]
async fn a_divergence_is_reported_with_its_place() {
    let platform = Platform::embedded(&[]).await;
    let upstream = platform.open_shop(json!({ "record": "all" })).await;
    let answer = platform
        .agent("shop")
        .run("await api.items.list(); await api.items.get({ id: String(Object.keys(api.items).length) })")
        .await;
    let other = platform.upload(&json!({ "source": "shop", "openapi": shop(&["more"]), "manifest": upstream.manifest(json!({})) })).await.ok();
    let ended = run(platform.cli(&[
        "run",
        "replay",
        &text(&answer.meta["runId"]),
        "--bundle",
        &text(&other["bundleId"]),
    ]))
    .await;
    assert!(
        ended.code == Some(1)
            && ended.stdout.contains("diverged at call 2, items.get: the recording has other arguments"),
        "{ended:?}"
    );
    assert_eq!(upstream.take().len(), 2);
}
