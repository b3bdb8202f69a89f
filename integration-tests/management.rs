//! The management endpoint.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::back_ends::mcp_servers::{catalogue_server, tool_named};
use crate::clients::official;
use crate::support::services::execute;
use crate::support::*;
use crate::workflows::save;

#[tokio::test]
async fn each_role_is_listed_and_allowed_just_its_tools() {
    let tools = Arc::new(Mutex::new(json!([
        tool_named("get_note", json!({})),
        tool_named("add_note", json!({})),
        tool_named("list_notes", json!({}))
    ])));
    let (platform, server) = tokio::join!(Platform::cluster(&[]), catalogue_server(tools));
    let bundle = platform.adopt("notes", "mcp", server.manifest(json!({}))).await["bundleId"].take();
    let (agent, viewer) = (platform.agent("notes"), platform.issue("viewer").await);
    let (read, wrote) = (
        agent.run("api.tools.getNote({})").await.meta["runId"].take(),
        agent.run("api.tools.addNote({})").await.meta["runId"].take(),
    );
    save(&platform, "notes", "reads", json!({ "code": "api.tools.getNote({})" })).await;
    for (rank, role) in ["viewer", "editor", "admin", "owner"].into_iter().enumerate() {
        let patch = json!({ "source": "notes", "name": "reads", "patch": { "description": role } });
        let proposal =
            viewer.agent_at("/mcp").call("propose_workflow_patch", patch.clone()).await.value()["id"].take();
        execute(platform.setting("STATOR_DATABASE_URL").unwrap(), "DELETE FROM syncs").await;
        let table = [
            (2, "sync_mcp_server_capabilities", json!({ "source": "notes" }), "apiDiff"),
            (0, "list_sources", json!({}), "notes"),
            (0, "get_source", json!({ "source": "notes" }), "activeBundleId"),
            (0, "list_bundles", json!({ "source": "notes", "limit": 5 }), "active"),
            (0, "get_bundle", json!({ "bundleId": bundle }), "digest"),
            (0, "get_diff", json!({ "bundleId": bundle }), "signatureChanged"),
            (0, "get_impact", json!({ "bundleId": bundle }), "unchecked"),
            (
                0,
                "list_runs",
                json!({ "source": "notes", "since": "2020-01-01T00:00:00+01:00" }),
                "tools.addNote",
            ),
            (0, "get_run", json!({ "runId": read }), "tools.getNote"),
            (0, "compare_runs", json!({ "runId": read, "against": wrote }), "/calls/0"),
            (0, "list_workflows", json!({ "source": "notes" }), "reads"),
            (0, "get_workflow", json!({ "source": "notes", "name": "reads" }), "getNote"),
            (0, "propose_workflow_patch", patch, r#""valid":true"#),
            (0, "draft_regression_workflow_from_run", json!({ "runId": wrote, "name": "writes" }), "addNote"),
            (
                1,
                "apply_workflow_change",
                json!({ "proposalId": proposal }),
                &format!(r#""description":"{role}""#),
            ),
            (1, "run_workflow_now", json!({ "source": "notes", "name": "reads" }), r#""passed":true"#),
        ];
        let others = [
            json!(["listPrompts", {}]),
            json!(["getPrompt", { "name": "review_release", "arguments": { "bundleId": bundle } }]),
            json!(["listResources", {}]),
            json!(["readResource", { "uri": "stator://sources/notes/coverage" }]),
            json!(["readResource", { "uri": format!("stator://proposals/{}", text(&proposal)) }]),
            json!(["readResource", { "uri": "stator://keys" }]),
        ];
        let calls =
            table.iter().map(|(_, tool, arguments, _)| json!([tool, arguments])).chain(others).collect();
        let seen = official("client.mjs", &platform.issue(role).await, "/mcp", calls).await;
        let listed = seen["tools"].as_array().unwrap();
        assert_eq!(listed.len(), table.iter().filter(|(least, ..)| *least <= rank).count());
        for ((least, tool, _, naming), result) in table.iter().zip(seen["results"].as_array().unwrap()) {
            let (answer, allowed) = (Answer::of(result), *least <= rank);
            assert_eq!(
                (listed.contains(&json!(tool)), answer.failed),
                (allowed, !allowed),
                "{tool} for {role}: {result}"
            );
            assert_mentions(answer.first, if allowed { naming } else { "FORBIDDEN" });
        }
        let rest = &seen["results"].as_array().unwrap()[table.len()..];
        assert_eq!(each(&rest[0]["prompts"], "name"), json!(["investigate_failed_run", "review_release"]));
        assert_mentions(&rest[1]["messages"], &text(&bundle));
        assert_eq!(
            each(&rest[2]["resources"], "uri"),
            json!(["stator://sources/notes/coverage", "stator://sources/notes/proposals"])
        );
        let coverage: Value = serde_json::from_str(&text(&rest[3]["contents"][0]["text"])).unwrap();
        let expected =
            [json!({ "tools.getNote": ["reads"] }), json!(["tools.addNote"]), json!(["tools.listNotes"])];
        assert_eq!(["covered", "usedNotCovered", "neither"].map(|part| coverage[part].clone()), expected);
        assert_mentions(&rest[4]["contents"], "baseVersion");
        assert!(rest[5]["refused"].is_object());
    }
    let seen = official("client.py", &viewer, "/mcp", json!([["get_source", { "source": "../keys" }]])).await;
    Answer::of(&seen["results"][0]).error("NOT_FOUND");
    assert_eq!(
        Reply::to(platform.with_key("").agent_at("/mcp").message("tools/list", json!({}))).await.status,
        401
    );
}

#[tokio::test]
async fn a_proposal_is_validated_against_a_fresh_catalogue_and_refused_once_outdated() {
    let tools = Arc::new(Mutex::new(json!([tool_named("get_note", json!({}))])));
    let (platform, server) = tokio::join!(Platform::cluster(&[]), catalogue_server(tools.clone()));
    platform.adopt("notes", "mcp", server.manifest(json!({}))).await;
    let (viewer, owner) = (platform.issue("viewer").await.agent_at("/mcp"), platform.agent_at("/mcp"));
    let propose = async |code: &str| {
        viewer
            .call(
                "propose_workflow_patch",
                json!({ "source": "notes", "name": "w", "patch": { "code": code } }),
            )
            .await
            .value()
    };
    let apply = async |proposal: &Value| {
        owner.call("apply_workflow_change", json!({ "proposalId": proposal["id"] })).await
    };
    let five_minutes_pass = async || {
        execute(
            platform.setting("STATOR_DATABASE_URL").unwrap(),
            "UPDATE syncs SET tried_at = tried_at - 300000",
        )
        .await
    };
    tools.lock().as_array_mut().unwrap().push(tool_named("add_note", json!({})));
    server.take();

    let early = propose("api.tools.addNote({})").await;
    assert_eq!((each(&early["errors"], "code"), server.take().len()), (json!(["UNKNOWN_OPERATION"]), 0));
    assert_mentions(apply(&early).await.first, "not valid");
    five_minutes_pass().await;
    let fresh = propose("api.tools.addNote({})").await;
    assert_eq!((&fresh["valid"], &fresh["warnings"]), (&json!(true), &json!([])));
    assert_mentions(server.take_one().text(), "tools/list");
    let syncs = platform
        .items("/api/audit")
        .await
        .as_array()
        .unwrap()
        .iter()
        .filter(|entry| entry["action"] == "source.sync")
        .cloned()
        .collect();
    assert_eq!(each(&each(&syncs, "caller"), "role"), json!(["viewer", "owner"]));
    owner.call("sync_mcp_server_capabilities", json!({ "source": "notes" })).await.error("RATE_LIMITED");
    platform.agent("notes").run("api.tools.addNote({})").await.error("UNKNOWN_OPERATION");

    *tools.lock() = Value::Null;
    five_minutes_pass().await;
    let stale = propose("api.tools.addNote({ id: 'a' })").await;
    assert_eq!(
        (&stale["valid"], each(&stale["warnings"], "code")),
        (&json!(true), json!(["catalog_stale_sync_failed"]))
    );
    assert_eq!(platform.items("/api/sources/notes/workflows").await, json!([]));
    assert_eq!(apply(&fresh).await.value()["version"], 1);
    assert_mentions(&apply(&stale).await.error("CONFLICT")["message"], "at version 1");
}
