//! What an agent is told of its writes and of the API's reasons, and what the record keeps of them.

use crate::support::*;

on_both_platforms!(
    a_reason_reaches_the_agent_and_stays_out_of_the_record,
    writes_that_are_not_plainly_done_are_named
);

async fn a_reason_reaches_the_agent_and_stays_out_of_the_record(platform: Platform) {
    let upstream = platform.open_shop(json!({ "policy": { "blockedFields": ["detail"] } })).await;
    let create = "api.items.create({ name: 'lamp' })";
    for code in [
        format!("await {create}"),
        format!("return Promise.allSettled([{create}])"),
        format!("return {create}.catch((error) => error)"),
        format!(
            "await {create}.catch((error) => {{ throw new Error(`Stopped: ${{JSON.stringify(error.message)}}`) }})"
        ),
    ] {
        let body = json!({ "errors": [{ "detail": "hidden words" }], "message": format!("lamp is taken by {CREDENTIAL}") });
        upstream.queue([reply(422, &[], body.to_string())]);
        let answer = platform.agent("shop").run(&code).await;
        assert_mentions(&answer.first, "The API said: lamp is taken by [redacted]");
        assert_mentions(&answer.notes, "failed: items.create (POST /v1/items) 422: lamp is taken");
        assert!(!format!("{answer:?}").contains("hidden words"), "{answer:?}");
        let record = platform.get(&answer.run_path()).await.ok().to_string();
        assert!(!record.contains("is taken"), "{record}");
    }
}

async fn writes_that_are_not_plainly_done_are_named(platform: Platform) {
    let upstream = platform.open_shop(json!({})).await;
    upstream.queue([
        ok(json!({ "ok": false, "error": "not_in_channel" })),
        reply(202, &[("location", "/v1/jobs/j7")], ""),
        ok(json!({ "id": 3, "status": "failed" })),
    ]);
    let code = "for (const name of ['a', 'b', 'c']) await api.items.create({ name });
        await api.items.remove({ id: ['..'].join() }).catch(() => {});
        return 1";
    let answer = platform.agent("shop").run(code).await;
    let lines: Vec<_> = answer.notes.lines().collect();
    assert_eq!(lines[0], "Writes (1 done, 1 accepted, 1 failed, 1 not sent):");
    assert_eq!(lines[1], "failed: items.create (POST /v1/items) 200 [#1 name a]: ok: false, not_in_channel");
    assert!(
        lines[2].starts_with("not sent: items.remove (DELETE /items/..): `id` has a dot segment"),
        "{lines:?}"
    );
    assert_eq!(lines[3], "accepted: items.create (POST /v1/items) 202 [at /v1/jobs/j7]");
    let record = platform.get(&answer.run_path()).await.ok();
    assert_eq!(each(&record["calls"], "outcome"), json!(["failed", "done", "done"]));
}

#[tokio::test]
async fn writes_that_still_waited_their_turn_are_not_sent() {
    let (_platform, upstream, agent) = shop_with(&[("STATOR_MAX_CALLS_IN_FLIGHT", "1")]).await;
    let code = "const first = api.items.get({ id: 'held' });
        for (let id = 1; id <= 40; id++) api.items.remove({ id });
        await new Promise((wake) => setTimeout(wake, 1));
        throw new Error('stop')";
    let answer = agent.run(code).await;
    assert_eq!(
        answer.notes,
        "Writes (40 not sent):\nnot sent: items.remove ×40 (DELETE /items/…) [1–40]: the run ended first"
    );
    assert!(upstream.take().iter().all(|seen| seen.line.starts_with("GET")));
}

#[tokio::test]
async fn a_timeout_gives_what_the_run_made_and_the_limit_is_told_beforehand() {
    let (_platform, upstream, agent) = shop_with(&[("STATOR_TIMEOUT_MS", "2500")]).await;
    assert_mentions(agent.tools().await, "A run may take 2.5 s");
    upstream.queue([reply(201, &[], r#"{"job": {"id": "job-4711"}}"#)]);
    let answer =
        agent.run("await api.items.create({ name: 'report' }); await api.items.get({ id: 'held' })").await;
    answer.error("TIMEOUT");
    assert_mentions(answer.notes, "done: items.create (POST /v1/items) 201 [id job-4711]");
}
