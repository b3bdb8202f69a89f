//! Every route and tool, by everyone who must be kept out. The routes come from the router's own
//! OpenAPI document, so one without an entry here fails.

use std::cell::Cell;

use reqwest::Method;

use crate::support::*;
use crate::workflows::save;

on_both_platforms!(every_route_and_tool_keeps_out_whom_it_should);

const ROLES: [&str; 4] = ["viewer", "editor", "admin", "owner"];
/// Its call waits for approval. It is a read, so that a viewer can have approvals too.
const PAUSES: &str = "await api.items.get({ id: 'a' })";
const WRITES: &str = "await api.items.create({})";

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
        // Of one's own approvals. `approvals.rs` has the rest.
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

/// The shop, and those who must be kept from it.
struct Sweep {
    platform: Platform,
    upstream: Upstream,
    manifest: Value,
    /// One for each of `ROLES`.
    members: Vec<Api>,
    nobody: Api,
    /// An owner of another source.
    limited: Api,
    /// The owner of another organization.
    foreign: Api,
    names: Cell<u32>,
}

impl Sweep {
    async fn open(platform: Platform) -> Self {
        let tools = json!([
            "search_sdk",
            "execute_script",
            "execute_readonly_script",
            "describe_schema",
            "validate_code",
            "execute_code",
            "code_execution"
        ]);
        let rules = json!({ "tools": tools, "record": "all", "policy": { "approve": ["items.get"] } });
        let upstream = platform.open_shop(rules.clone()).await;
        platform.post("/api/sources", json!({ "slug": "other" })).await.ok();
        let founded = succeed(platform.operator(&["org", "create", "foreign", "--json"])).await.json();
        let mut members = Vec::new();
        for role in ROLES {
            members.push(platform.issue(role).await);
        }
        Self {
            manifest: upstream.manifest(rules),
            upstream,
            members,
            nobody: platform.with_key(""),
            limited: platform
                .grant(json!({ "name": "limited", "role": "owner", "sources": ["other"] }))
                .await,
            foreign: platform.with_key(&text(&founded["key"])),
            names: Cell::new(0),
            platform,
        }
    }

    fn new_name(&self) -> String {
        self.names.set(self.names.get() + 1);
        format!("swept{}", self.names.get())
    }

    async fn approved(&self, author: &Api, code: &str) -> String {
        let id = author.agent("shop").run(code).await.pause();
        self.platform.post(&format!("/api/approvals/{id}/approve"), json!({})).await.ok();
        id
    }

    /// A new thing for the route's `{id}`. Any approval that its caller must own is `author`'s.
    async fn subject(&self, operation: &str, template: &str, author: &Api) -> String {
        let owner = &self.platform;
        match (template.split('/').nth(2).unwrap(), operation) {
            ("bundles", _) => text(&owner.items("/api/sources/shop/bundles").await[0]["id"]),
            ("runs", _) => text(&owner.agent("shop").run("1").await.meta["runId"]),
            ("keys", _) => owner.issue("viewer").await.key_id().to_owned(),
            ("proposals", _) => {
                let proposal = json!({ "name": self.new_name(), "patch": { "code": "1" } });
                text(&owner.post("/api/sources/shop/proposals", proposal).await.ok()["id"])
            }
            ("approvals", "resumeRun") => self.approved(author, PAUSES).await,
            ("approvals", "getApproval") => author.agent("shop").run(PAUSES).await.pause(),
            ("approvals", _) => owner.agent("shop").run(PAUSES).await.pause(),
            _ => panic!("{template} has no subject in the sweep"),
        }
    }

    /// Sends a request that only the caller's rights can make fail.
    async fn ask(&self, caller: &Api, operation: &str, method: &Method, template: &str) -> Reply {
        let name = self.new_name();
        let is_member = self.members.iter().any(|member| member.key == caller.key);
        let author = if is_member { caller } else { &self.members[0] };
        let id = if template.contains("{id}") {
            self.subject(operation, template, author).await
        } else {
            String::new()
        };
        let mut path = template.replace("{slug}", "shop").replace("{id}", &id).replace("{name}", &name);
        path += "?source=shop&query=items";
        match operation {
            "uploadBundle" => {
                let upload = json!({ "source": "shop", "openapi": shop(&[]), "manifest": self.manifest });
                return caller.upload(&upload).await;
            }
            "compareRuns" => path += &format!("&against={id}"),
            "deleteSecret" => self.platform.set_secret("shop", &name, "swept").await,
            "rollBack" => drop(self.platform.publish("shop", shop(&[&name]), self.manifest.clone()).await),
            "getWorkflow" | "runWorkflow" | "deleteWorkflow" => {
                save(&self.platform, "shop", &name, json!({ "code": "1" })).await;
            }
            _ => {}
        }
        let body = match operation {
            "createSource" => json!({ "slug": name }),
            "createKey" => json!({ "name": name, "role": "viewer" }),
            "runScript" | "saveWorkflow" => json!({ "code": "1" }),
            "draftWorkflow" => json!({ "name": name }),
            "proposeWorkflowPatch" => json!({ "name": name, "patch": { "code": "1" } }),
            "setSecret" => json!({ "value": "swept" }),
            "updateSource" => json!({ "executeDisabled": false }),
            _ => json!({}),
        };
        caller.send(method.clone(), &path, body).await
    }

    async fn route(&self, method: Method, template: &str, operation: &Value) {
        let name = text(&operation["operationId"]);
        let (least, is_about_source) = entry(&name);
        let mut documented = operation["responses"].as_object().unwrap().keys();
        let success: u16 = match name.as_str() {
            // The shop has no catalogue to read. `management.rs` syncs a source that has.
            "syncSource" => 400,
            _ => documented.find(|status| status.starts_with('2')).unwrap().parse().unwrap(),
        };
        let mut expected = vec![("nobody", &self.nobody, 401)];
        if is_about_source {
            // An approval is looked for only among the caller's sources.
            let hidden = if template.starts_with("/api/approvals/") { 404 } else { 403 };
            expected.push(("a key of another source", &self.limited, hidden));
            expected.push(("another organization", &self.foreign, 404));
        }
        for (rank, member) in self.members.iter().enumerate() {
            expected.push((ROLES[rank], member, if ROLES[..=rank].contains(&least) { success } else { 403 }));
        }
        for (who, caller, status) in expected {
            let reply = self.ask(caller, &name, &method, template).await;
            assert_eq!(reply.status, status, "{name} for {who}: {}", reply.text);
        }
    }

    /// Arguments with which `tool` writes for `caller`, if it can write at all.
    async fn arguments(&self, tool: &str, caller: &Api) -> Value {
        match tool {
            "search_sdk" => json!({ "query": "items" }),
            "describe_schema" => json!({ "name": "Item" }),
            "execute_script" | "execute_readonly_script" | "code_execution" | "validate_code" => {
                json!({ "code": WRITES })
            }
            // A viewer is given no token for a write, and so tries an editor's.
            "execute_code" => {
                let report =
                    self.members[1].agent("shop").call("validate_code", json!({ "code": WRITES })).await;
                json!({ "code": WRITES, "token": report.value()["token"] })
            }
            "resume_script" => {
                json!({ "approvalId": self.approved(caller, &format!("{PAUSES}; {WRITES}")).await })
            }
            other => panic!("{other} has no arguments in the sweep"),
        }
    }

    fn take_writes(&self) -> usize {
        self.upstream.take_lines().iter().filter(|line| !line.starts_with("GET ")).count()
    }

    async fn tool(&self, tool: &str) {
        let [viewer, editor, ..] = &self.members[..] else { unreachable!() };
        let arguments = self.arguments(tool, editor).await;
        let call = json!({ "name": tool, "arguments": arguments });
        for (outsider, status) in [(&self.nobody, 401), (&self.limited, 403), (&self.foreign, 404)] {
            let reply = Reply::to(outsider.agent("shop").message("tools/call", call.clone())).await;
            assert_eq!(reply.status, status, "{tool}");
        }
        let answer = viewer.agent("shop").call(tool, self.arguments(tool, viewer).await).await;
        if matches!(tool, "search_sdk" | "describe_schema") {
            assert!(!answer.failed, "{tool}: {answer:?}");
        } else {
            assert_mentions(format!("{tool}: {}", answer.first), "POLICY_DENIED");
        }
        assert_eq!(self.take_writes(), 0, "{tool} wrote for one who may not");

        // The same call works for an editor, so the others were refused for who they are.
        let answer = editor.agent("shop").call(tool, arguments).await;
        assert_eq!(answer.failed, tool == "execute_readonly_script", "{tool}: {answer:?}");
        let writes = matches!(tool, "execute_script" | "execute_code" | "code_execution" | "resume_script");
        assert_eq!(self.take_writes(), usize::from(writes), "{tool} for an editor");
    }
}

async fn every_route_and_tool_keeps_out_whom_it_should(platform: Platform) {
    let sweep = Sweep::open(platform).await;
    let document = sweep.nobody.get("/api/openapi.json").await.ok();
    for (template, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            sweep.route(method.to_uppercase().parse().unwrap(), template, operation).await;
        }
    }
    for (caller, status) in [(&sweep.nobody, 401), (&sweep.members[1], 403), (&sweep.members[2], 200)] {
        assert_eq!(caller.get("/metrics").await.status, status);
    }
    for tool in sweep.platform.agent("shop").tools().await.as_array().unwrap() {
        sweep.tool(&text(&tool["name"])).await;
    }
}
