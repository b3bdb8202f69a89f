//! Every route and tool, by everyone who must be kept out. The routes come from the router's own
//! OpenAPI document, so one without an entry here fails.

use reqwest::Method;

use crate::support::*;

const ROLES: [&str; 4] = ["viewer", "editor", "admin", "owner"];

/// The least role, and whether the route is about one source's things.
fn entry(operation_id: &str) -> (&'static str, bool) {
    match operation_id {
        "getMe" | "listSources" => ("viewer", false),
        "getSource" | "listBundles" | "getBundle" | "diffBundle" | "searchSdk" | "runScript" | "listRuns"
        | "getRun" | "getStats" => ("viewer", true),
        "getImpact"
        | "compareRuns"
        | "listApprovals"
        | "listWorkflows"
        | "getWorkflow"
        | "getCoverage"
        | "listProposals"
        | "getProposal"
        | "proposeWorkflowPatch"
        | "draftWorkflow" => ("viewer", true),
        // Another caller's approval is not found, and so not forbidden either. `approvals.rs` has the rest.
        "getApproval" | "resumeRun" => ("viewer", true),
        "uploadBundle" | "saveWorkflow" | "deleteWorkflow" | "runWorkflow" | "applyProposal" => {
            ("editor", true)
        }
        "syncSource" | "approve" | "deny" | "replayRun" => ("admin", true),
        "createSource" | "createKey" | "listKeys" | "getEgressPolicy" => ("admin", false),
        "updateSource" | "promoteBundle" | "rollBack" | "setSecret" | "deleteSecret" | "listSecrets"
        | "revokeKey" => ("admin", true),
        "listAuditRecords" | "exportAuditRecords" => ("admin", true),
        other => panic!("{other} has no entry in the sweep"),
    }
}

#[tokio::test]
async fn every_route_and_tool_keeps_out_whom_it_should() {
    let platform = Platform::embedded(&[]).await;
    let tools = json!([
        "search_sdk",
        "execute_script",
        "execute_readonly_script",
        "describe_schema",
        "validate_code",
        "execute_code",
        "code_execution"
    ]);
    let upstream = platform.open_shop(json!({ "tools": tools, "policy": { "approve": ["delete"] } })).await;
    platform.post("/api/sources", json!({ "slug": "other" })).await.ok();
    let limited = platform.grant(json!({ "name": "limited", "role": "owner", "sources": ["other"] })).await;
    let foreign = platform.with_key(&text(
        &succeed(platform.operator(&["org", "create", "foreign", "--json"])).await.json()["key"],
    ));
    let (nobody, mut callers) = (platform.with_key(""), Vec::new());
    for role in ROLES {
        callers.push(platform.issue(role).await);
    }
    let ids = [
        ("/api/bundles/", text(&platform.items("/api/sources/shop/bundles").await[0]["id"])),
        ("/api/runs/", text(&platform.agent("shop").run("1").await.meta["runId"])),
        ("/api/approvals/", callers[2].agent("shop").run("api.items.remove({ id: 'a' })").await.pause()),
        (
            "/api/proposals/",
            text(
                &platform
                    .post("/api/sources/shop/proposals", json!({ "name": "a", "patch": { "code": "1" } }))
                    .await
                    .ok()["id"],
            ),
        ),
        ("/api/keys/", platform.issue("viewer").await.key_id().to_owned()),
    ];

    let document = nobody.get("/api/openapi.json").await.ok();
    for (template, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let (name, method) =
                (text(&operation["operationId"]), method.to_uppercase().parse::<Method>().unwrap());
            let id = ids.iter().find(|(prefix, _)| template.starts_with(prefix)).map_or("", |(_, id)| id);
            let path = template.replace("{slug}", "shop").replace("{id}", id).replace("{name}", "swept")
                + &format!(
                    "?source=shop&query=items{}",
                    if name == "compareRuns" { format!("&against={id}") } else { String::new() }
                );
            let body = match name.as_str() {
                "runScript" | "saveWorkflow" => json!({ "code": "1" }),
                "draftWorkflow" => json!({ "name": "swept" }),
                "proposeWorkflowPatch" => json!({ "name": "swept", "patch": { "code": "1" } }),
                "setSecret" => json!({ "value": "swept" }),
                "updateSource" => json!({ "executeDisabled": false }),
                _ => json!({}),
            };
            let status = async |api: &Api| match name.as_str() {
                "uploadBundle" => api.upload(&json!({ "source": "shop", "openapi": shop(&[]) })).await.status,
                _ => api.send(method.clone(), &path, body.clone()).await.status,
            };
            let (least, is_about_source) = entry(&name);
            assert_eq!(status(&nobody).await, 401, "{name}");
            if is_about_source {
                assert_eq!(status(&foreign).await, 404, "{name} for another organization");
                assert!(matches!(status(&limited).await, 403 | 404), "{name} for a key of another source");
            }
            for (at, caller) in callers.iter().enumerate() {
                // The admin's own approval: the admin may not approve it.
                if name == "approve" && at == 2 {
                    assert_eq!(status(caller).await, 403, "{name}");
                    continue;
                }
                let status = status(caller).await;
                // Once it is decided, the owner finds it, and may not resume it.
                if name == "resumeRun" && at == 3 {
                    assert!(matches!(status, 403 | 409), "{name}: {status}");
                    continue;
                }
                assert_eq!(
                    matches!(status, 401 | 403),
                    !ROLES[..=at].contains(&least),
                    "{name} for {}: {status}",
                    ROLES[at]
                );
            }
        }
    }
    assert_eq!([nobody.get("/metrics").await.status, callers[1].get("/metrics").await.status], [401, 403]);

    upstream.take();
    for tool in each(&platform.agent("shop").tools().await, "name").as_array().unwrap() {
        let call = json!({ "name": tool, "arguments": { "code": "await api.items.create({})" } });
        for (api, status) in [(&nobody, 401), (&limited, 403), (&foreign, 404)] {
            assert_eq!(
                Reply::to(api.agent("shop").message("tools/call", call.clone())).await.status,
                status,
                "{tool}"
            );
        }
        let answer = Reply::to(callers[0].agent("shop").message("tools/call", call)).await.text;
        assert!(upstream.take().is_empty(), "{tool} wrote for a viewer: {answer}");
    }
}
