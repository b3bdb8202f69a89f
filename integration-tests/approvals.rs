//! Calls that wait for a person.

use crate::clients::official;
use crate::mcp::{BOTH, Pipe, cancellation, hello, request, stateless};
use crate::support::services::execute;
use crate::support::*;

const WRITE_THEN_DELETE: &str =
    "/** @intent tidy up */ const { name } = await api.items.create({ name: 'lamp' });
    const luck = [Math.random(), Date.now()];
    await api.items.update({ id: luck.join(), name });
    try { await api.items.remove({ id: name }) } catch (error) { return `${error.code}: ${error.message}` }
    return name;";

fn gated() -> Value {
    json!({ "policy": { "approve": ["delete"] } })
}

async fn decide(admin: &Api, id: &str, action: &str) -> Reply {
    admin.post(&format!("/api/approvals/{id}/{action}"), json!({})).await
}

on_both_platforms!(
    a_pause_outlives_every_process_and_is_resumed_once,
    parallel_calls_are_reviewed_together_and_a_denial_can_be_caught,
    a_call_that_is_cancelled_while_a_person_is_asked_sends_nothing
);

async fn a_pause_outlives_every_process_and_is_resumed_once(mut platform: Platform) {
    let (upstream, editor) = (platform.open_shop(gated()).await, platform.issue("editor").await);
    upstream.queue([ok(json!({ "name": "lamp" }))]);
    let paused = editor.agent("shop").run(WRITE_THEN_DELETE).await;
    let (id, told) = (paused.pause(), paused.error("APPROVAL_REQUIRED"));
    assert_mentions(&told["message"], "Delete an item: DELETE /v1/items/lamp");
    assert_eq!(told["approval"]["url"], format!("{}/console/#/approvals/{id}", platform.url));
    assert_eq!(told["approval"]["calls"][0]["arguments"], json!({ "id": "lamp" }));
    assert_mentions(&paused.notes, "Writes (2 done)");
    assert_eq!(upstream.take().len(), 2);
    assert_eq!(editor.agent("shop").resume(&id).await.pause(), id);
    assert_eq!(platform.get(&paused.run_path()).await.ok()["status"], "paused");

    platform.kill_and_restart().await;
    assert_mentions(succeed(platform.cli(&["approval", "list", "--status", "pending"])).await.stdout, &id);
    assert_mentions(succeed(platform.cli(&["approval", "approve", &id])).await.stdout, "approved");
    let elsewhere = platform.replica().await.with_key(&editor.key);
    let (mut one, mut other) = (elsewhere.agent("shop"), editor.agent("shop"));
    tokio::join!(one.initialize(), other.initialize());
    let mut answers = <[Answer; 2]>::from(tokio::join!(one.resume(&id), other.resume(&id)));
    answers.sort_by_key(|answer| answer.failed);
    assert_eq!(answers[0].value(), "lamp");
    for late in [&answers[1], &one.resume(&id).await] {
        assert_mentions(&late.error("POLICY_DENIED")["message"], "already been used");
    }
    assert_eq!(upstream.take_lines(), ["DELETE /v1/items/lamp"]);
    assert_eq!(platform.get(&answers[0].run_path()).await.ok()["resumes"], paused.meta["runId"]);
}

async fn parallel_calls_are_reviewed_together_and_a_denial_can_be_caught(platform: Platform) {
    let (upstream, editor) = (platform.open_shop(gated()).await, platform.issue("editor").await);
    let agent = editor.agent("shop");
    let code = "await Promise.all(['a', 'b'].map(async id => { await api.items.get({ id }); await api.items.remove({ id }) }));
        return await api.items.remove({ id: 'c' }).catch(error => error.message)";
    let first = agent.run(code).await.pause();
    assert_eq!(
        platform.get(&format!("/api/approvals/{first}")).await.ok()["calls"].as_array().unwrap().len(),
        2
    );
    decide(&platform, &first, "approve").await.ok();
    decide(&platform, &first, "deny").await.assert_refused(409, "decided");
    let second = agent.resume(&first).await.pause();
    succeed(platform.cli(&["approval", "deny", &second, "--reason", "Keep c."])).await;
    assert_eq!(
        succeed(editor.cli(&["approval", "resume", &second, "--json"])).await.json()["value"],
        "A person denied items.remove. Keep c."
    );
    let mut lines = upstream.take_lines();
    lines.sort();
    assert_eq!(lines, ["DELETE /v1/items/a", "DELETE /v1/items/b", "GET /v1/items/a", "GET /v1/items/b"]);
}

#[tokio::test]
async fn an_approval_covers_one_caller_and_bundle_for_a_time() {
    let mut platform = Platform::cluster(&[]).await;
    let (upstream, admin, database) = (
        platform.open_shop(gated()).await,
        platform.issue("admin").await,
        platform.setting("STATOR_DATABASE_URL").unwrap().to_owned(),
    );
    let (owner, agent) = (Api::clone(&platform), admin.agent("shop"));
    let approved = async || {
        let id = agent.run("api.items.remove({ id: 'x' })").await.pause();
        decide(&admin, &id, "approve").await.assert_refused(403, "ran the script");
        decide(&owner, &id, "approve").await.ok();
        id
    };
    let refuses = async |id: &str, code: &str, naming: &str| {
        assert_mentions(&agent.resume(id).await.error(code)["message"], naming)
    };

    let id = approved().await;
    assert_mentions(
        &owner.agent("shop").resume(&id).await.error("POLICY_DENIED")["message"],
        "another caller",
    );
    owner.issue("editor").await.agent("shop").resume(&id).await.error("INVALID_ARGUMENTS");
    execute(&database, "UPDATE approvals SET expires_at = 1").await;
    refuses(&id, "POLICY_DENIED", "expired").await;
    assert_eq!(owner.items("/api/approvals?status=expired").await[0]["id"], id);

    let id = approved().await;
    execute(&database, "UPDATE recordings SET sealed = sealed || 'x'::bytea WHERE id LIKE 'run%'").await;
    refuses(&id, "REPLAY_DIVERGED", "damaged").await;

    let (id, open) = (approved().await, agent.run("api.items.remove({ id: 'x' })").await.pause());
    owner.publish("shop", shop(&["more"]), upstream.manifest(gated())).await;
    decide(&owner, &open, "approve").await.assert_refused(409, "no longer active");
    refuses(&id, "POLICY_DENIED", "no longer active").await;

    upstream.queue([ok(json!({ "name": "x".repeat(9 << 20) }))]);
    let large = agent.run("await api.items.get({ id: 'large' }); api.items.remove({ id: 'x' })").await;
    assert_mentions(&large.error("LIMIT_EXCEEDED")["message"], "too large");

    let (id, revoked) = (approved().await, approved().await);
    platform.workers[0].process.terminate().await;
    refuses(&id, "AT_CAPACITY", "still holds").await;
    assert_eq!(upstream.take_lines(), ["GET /v1/items/large"]);
    platform.add_worker().await;
    agent.resume(&id).await.value();
    owner.delete(&format!("/api/keys/{}", admin.key_id())).await.ok();
    admin.post(&format!("/api/approvals/{revoked}/resume"), json!({})).await.assert_refused(401, "revoked");
    assert_eq!(upstream.take_lines(), ["DELETE /v1/items/x"]);
}

#[tokio::test]
async fn a_refused_resume_names_the_earlier_writes_and_the_approval() {
    let platform = Platform::embedded(&[]).await;
    let (_upstream, agent) =
        (platform.open_shop(gated()).await, platform.issue("editor").await.agent("shop"));
    let id = agent.run("await api.items.create({ name: 'a' }); api.items.remove({ id: 'x' })").await.pause();
    decide(&platform, &id, "approve").await.ok();
    platform.send(reqwest::Method::PATCH, "/api/sources/shop", json!({ "executeDisabled": true })).await.ok();
    let refused = agent.resume(&id).await;
    assert_mentions(&refused.error("EXECUTE_DISABLED")["message"], &format!("resume_script with {id}"));
    assert_mentions(&refused.notes, "had sent 1 write(s): items.create");
}

#[tokio::test]
async fn a_run_pauses_and_resumes_whatever_else_it_is_doing() {
    let platform = Platform::embedded(&[]).await;
    let (upstream, agent) = (platform.open_shop(gated()).await, platform.issue("editor").await.agent("shop"));
    let remove = "api.items.remove({ id: 'x' })";
    for code in [
        format!("let done; {remove}.then(() => done = true); while (!done) await api.items.list(); return 1"),
        format!("const tick = setInterval(() => {{}}, 1); await {remove}; clearInterval(tick); return 1"),
        "const all = Promise.all(Array.from({ length: 40 }, () => api.items.list())); await null; await null;
            call_tool('shop', 'items.remove', { id: 'x' }); await all; return 1".into(),
        "const slow = api.items.update({ id: 'held' }); await api.items.list(); call_tool('shop', 'items.remove', { id: 'x' }); await slow; return 1".into(),
    ] {
        let running = agent.start(&code);
        if code.contains("held") {
            upstream.until_seen(2).await;
            upstream.release();
        }
        let id = running.await.unwrap().pause();
        decide(&platform, &id, "approve").await.ok();
        let resumed = agent.resume(&id).await;
        assert_eq!((resumed.value(), resumed.notes.contains("had sent 1 write(s): items.update")), (json!(1), code.contains("held")), "{code}");
        let writes: Vec<_> = upstream.take_lines().into_iter().filter(|line| !line.starts_with("GET")).collect();
        assert_eq!(writes, ["PUT /v1/items/held", "DELETE /v1/items/x"][usize::from(!code.contains("held"))..]);
    }
}

#[tokio::test]
async fn the_official_clients_decide_by_elicitation_where_the_source_allows_it() {
    let platform = Platform::embedded(&[]).await;
    let upstream = platform.open_shop(gated()).await;
    let remove = |id: &str| json!(["execute_script", { "code": format!("await api.items.create({{}}); api.items.remove({{ id: '{id}' }}).then(() => 'sent', error => error.code)") }]);
    for elicit in [false, true] {
        platform
            .publish(
                "shop",
                shop(&[]),
                upstream.manifest(json!({ "policy": { "approve": ["items.remove"], "elicit": elicit } })),
            )
            .await;
        for client in ["client.mjs", "client.py"] {
            let seen = official(
                client,
                &platform,
                "/product-mcp/shop",
                json!([remove("accept"), remove("decline"), remove("cancel")]),
            )
            .await;
            let [accepted, declined, dismissed] = [0, 1, 2].map(|at| Answer::of(&seen["results"][at]));
            let deletes: Vec<_> =
                upstream.take_lines().into_iter().filter(|line| line != "POST /v1/items").collect();
            dismissed.pause();
            if elicit {
                assert_eq!(
                    (accepted.value(), declined.value(), deletes),
                    (json!("sent"), json!("POLICY_DENIED"), vec!["DELETE /v1/items/accept".to_owned()])
                );
            } else {
                assert!(accepted.pause() != declined.pause() && deletes.is_empty());
            }
        }
    }
}

#[tokio::test]
async fn a_person_decides_in_the_console() {
    crate::operations::in_the_console(&Platform::embedded(&[]).await, "approvals.mjs").await;
}

fn asking() -> Value {
    let tools = ["search_sdk", "execute_script", "execute_readonly_script"];
    json!({ "tools": tools, "policy": { "approve": ["delete"], "elicit": true } })
}

fn removal() -> Value {
    let arguments = json!({ "code": "await api.items.remove({ id: 'x' }); return 'sent'" });
    json!({ "name": "execute_script", "arguments": arguments, "_meta": { "progressToken": "p" } })
}

fn yes() -> Value {
    json!({ "action": "accept", "content": { "approve": true } })
}

/// The events of a response, as they come.
struct Events(reqwest::Response, String);

impl Events {
    /// The next message that has that method, or with `None` the answer.
    async fn until(&mut self, method: Option<&str>) -> Value {
        loop {
            let Some((event, rest)) = self.1.split_once("\n\n") else {
                self.1 += std::str::from_utf8(&self.0.chunk().await.unwrap().unwrap()).unwrap();
                continue;
            };
            let message: Value = serde_json::from_str(event.trim_start_matches("data: ")).unwrap();
            self.1 = rest.to_owned();
            if message["method"].as_str() == method {
                return message;
            }
        }
    }
}

async fn a_call_that_is_cancelled_while_a_person_is_asked_sends_nothing(platform: Platform) {
    let (upstream, mut agent) = (platform.open_shop(asking()).await, platform.agent("shop"));
    let greeted = Reply::to(agent.post(&hello("2025-11-25"))).await;
    agent.session = Some(greeted.headers["mcp-session-id"].to_str().unwrap().into());
    let mut read_by_rmcp = removal();
    read_by_rmcp["task"] = json!({});
    for (id, call, cancels) in
        [(1, removal(), true), (2, read_by_rmcp.clone(), true), (3, read_by_rmcp, false)]
    {
        let response = agent.post(&request(id, "tools/call", call)).header("accept", BOTH).send().await;
        let mut events = Events(response.unwrap(), String::new());
        let question = events.until(Some("elicitation/create")).await;
        events.until(Some("notifications/progress")).await;
        if cancels {
            Reply::to(agent.post(&cancellation(id))).await.ok();
            assert_eq!(
                events.until(Some("notifications/cancelled")).await["params"]["requestId"],
                question["id"]
            );
        }
        Reply::to(agent.post(&json!({ "jsonrpc": "2.0", "id": question["id"], "result": yes() }))).await.ok();
        let answer = Answer::of(&events.until(None).await["result"]);
        if cancels {
            let approval = platform.get(&format!("/api/approvals/{}", answer.pause())).await.ok();
            assert_eq!(approval["status"], "pending");
        }
        assert_eq!(upstream.take().len(), usize::from(!cancels));
    }
}

#[tokio::test]
async fn a_cancelled_call_on_stdio_withdraws_its_question() {
    let upstream = Upstream::start().await;
    let mut pipe = Pipe::open(upstream.manifest(asking()), "2025-11-25").await;
    for (id, cancels) in [(1, true), (2, false)] {
        pipe.send(request(id, "tools/call", removal())).await;
        let question = pipe.until("elicitation/create").await;
        pipe.until("notifications/progress").await;
        if cancels {
            pipe.send(cancellation(id)).await;
            assert_eq!(pipe.until("notifications/cancelled").await["params"]["requestId"], question["id"]);
        }
        pipe.send(json!({ "jsonrpc": "2.0", "id": question["id"], "result": yes() })).await;
    }
    while pipe.next().await["id"] != 2 {}
    assert_eq!(upstream.take_lines(), ["DELETE /v1/items/x"]);
}

#[tokio::test]
async fn a_client_s_name_does_not_get_it_a_form() {
    let platform = Platform::embedded(&[]).await;
    let (_upstream, mut agent) = (platform.open_shop(asking()).await, platform.agent("shop"));
    let mut greeting = hello("2025-11-25");
    greeting["params"]["capabilities"] = json!({});
    greeting["params"]["clientInfo"]["name"] = "Editor++.Agent".into();
    let greeted = Reply::to(agent.post(&greeting)).await;
    agent.session = Some(greeted.headers["mcp-session-id"].to_str().unwrap().into());
    let reply = Reply::to(agent.run_message("api.items.remove({ id: 'x' })").header("accept", BOTH)).await;
    Answer::of(&reply.ok()["result"]).pause();
}

#[tokio::test]
async fn a_request_state_serves_only_the_call_that_it_was_given_for() {
    let platform = Platform::embedded(&[]).await;
    let (upstream, agent) = (platform.open_shop(asking()).await, platform.agent("shop"));
    let ask = async |call: Value| {
        let name = text(&call["name"]);
        Reply::to(stateless(&agent, "tools/call", call).header("mcp-name", name)).await.ok()["result"].take()
    };
    let mut retry = removal();
    retry["requestState"] = ask(removal()).await["requestState"].take();
    let again = ask(retry.clone()).await;
    assert_eq!(
        (&again["resultType"], &again["requestState"]),
        (&json!("input_required"), &retry["requestState"])
    );

    retry["inputResponses"] = json!({ "approval": yes() });
    for (name, arguments) in [
        ("execute_readonly_script", removal()["arguments"].take()),
        ("execute_script", json!({ "code": "1" })),
        ("search_sdk", json!({ "query": "items" })),
    ] {
        let mut other = retry.clone();
        (other["name"], other["arguments"]) = (name.into(), arguments);
        assert_mentions(Answer::of(&ask(other).await).error("INVALID_ARGUMENTS"), "requestState");
    }
    assert!(upstream.take().is_empty());
    assert_eq!(Answer::of(&ask(retry).await).value(), "sent");
    assert_eq!(upstream.take_lines(), ["DELETE /v1/items/x"]);
}

#[tokio::test]
async fn a_refused_run_does_not_spend_its_validation_token() {
    let mut platform =
        Platform::embedded(&[("STATOR_CALLER_RUNS_PER_MINUTE", "1"), ("STATOR_CALLER_BURST", "1")]).await;
    let upstream = platform.open_shop(json!({ "tools": ["validate_code", "execute_code"] })).await;
    let agent = platform.agent("shop");
    agent.validate_and_run(json!({ "code": "1" })).await.1.value();
    let mut arguments = json!({ "code": "await api.items.create({ name: 'a' }); return 1" });
    let (report, refused) = agent.validate_and_run(arguments.clone()).await;
    refused.error("RATE_LIMITED");
    arguments["token"] = report["token"].clone();
    let switch = async |platform: &Platform, off: bool| {
        platform
            .send(reqwest::Method::PATCH, "/api/sources/shop", json!({ "executeDisabled": off }))
            .await
            .ok()
    };
    switch(&platform, true).await;
    agent.call("execute_code", arguments.clone()).await.error("EXECUTE_DISABLED");
    switch(&platform, false).await;
    // A restart forgets the caller's rate.
    platform.planes[0].restart(&[]).await;
    agent.call("execute_code", arguments.clone()).await.value();
    assert_mentions(agent.call("execute_code", arguments).await.error("POLICY_DENIED"), "has been used");
    assert_eq!(upstream.take_lines(), ["POST /v1/items"]);
}
