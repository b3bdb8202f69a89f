//! What a source's policy allows, however a script asks.

use crate::support::*;

async fn start(more: Value, settings: &Settings<'_>) -> (Platform, Upstream, Agent) {
    let platform = Platform::embedded(settings).await;
    let (upstream, agent) = (platform.open_shop(more).await, platform.issue("editor").await.agent("shop"));
    (platform, upstream, agent)
}

#[tokio::test]
async fn what_a_caller_cannot_call_is_denied_and_absent() {
    let forbid = r#"permit(principal, action, resource); forbid(principal in Role::"editor", action == Action::"delete", resource);"#;
    for policy in [
        json!({ "policy": { "exposure": "readOnly" } }),
        json!({ "policy": { "exposure": "allowlist", "allow": ["GET /*"] } }),
        json!({ "policy": { "exposure": "custom" }, "operations": { "items.remove": { "hidden": true } } }),
        json!({ "policy": { "block": ["items.rem*"] } }),
        json!({ "operations": { "DELETE /*": { "category": "admin" } } }),
        json!({ "policy": { "cedar": forbid } }),
    ] {
        let (_platform, upstream, mut agent) = start(policy.clone(), &[]).await;
        for code in [
            "api.items.remove({ id: 'a' })",
            "api.items[['rem', 'ove'].join('')]('a')",
            "api.$call('DELETE /items/{id}', { id: 'a' })",
        ] {
            agent.run(code).await.error("POLICY_DENIED");
        }
        let instructions = text(&agent.initialize().await["instructions"]);
        let shown = [
            instructions,
            agent.search("delete an item").await.first,
            agent.run("api.items.remov()").await.first,
            agent.run("Object.keys(api.items)").await.first,
        ];
        assert!(
            shown.iter().all(|text| !text.contains("remove")) && upstream.take().is_empty(),
            "{policy}: {shown:?}"
        );
    }
}

#[tokio::test]
async fn cedar_sees_resolved_arguments_on_calls_pages_and_redirects_and_fails_closed() {
    let cedar = r#"permit(principal, action, resource) when { context.environment == "production" && principal.name == "editor" };
        @id("dear") forbid(principal, action == Action::"write", resource) when { context.arguments.price > 100 };
        forbid(principal, action, resource) when { context.arguments has id && context.arguments.id == "secret" };
        forbid(principal, action, resource) when { context.arguments has cursor && context.arguments.cursor == "deep" };"#;
    let (platform, upstream, agent) = start(json!({ "policy": { "cedar": cedar } }), &[]).await;
    agent.run("await api.items.create({ price: 100 })").await.value();
    upstream.take_one();
    assert_mentions(
        agent.run("await api.items.create({ price: 101 })").await.error("POLICY_DENIED"),
        "`dear`",
    );
    for code in [
        "create({ $body: { price: 101 } })",
        "create({ $query: { price: 1 }, body: { price: 101 } })",
        "create({ price: '101' })",
        "create({ price: 100.5 })",
        "create({})",
        "get('secret')",
        "get({ $path: { id: 'secret' } })",
    ] {
        agent.run(&format!("await api.items.{code}")).await.error("POLICY_DENIED");
    }
    platform.agent("shop").run("await api.items.list()").await.error("POLICY_DENIED");
    assert!(upstream.take().is_empty());
    upstream.queue([
        reply(302, &[("location", "/v1/items/secret")], ""),
        ok(json!({ "data": [1], "next_cursor": "deep" })),
    ]);
    agent.run("await api.items.get('plain')").await.error("POLICY_DENIED");
    agent.run("await api.items.list().all()").await.error("POLICY_DENIED");
    assert_eq!(upstream.take_lines(), ["GET /v1/items/plain", "GET /v1/items"]);

    for (cedar, cause) in [
        ("permit(principal, action", "policy.cedar"),
        ("permit(principal, action, resource) when { principal.rol == \"a\" };", "`role`"),
        ("permit(principal, action == Action::\"remove\", resource);", "remove"),
        (&format!("permit(principal, action, resource) when {{ {} }};", "(".repeat(5000)), "limits"),
    ] {
        platform.upload(&json!({ "source": "shop", "openapi": shop(&[]), "manifest": { "policy": { "cedar": cedar } } })).await.assert_refused(422, cause);
    }
}

#[tokio::test]
async fn blocked_fields_are_never_seen_or_sent() {
    let (platform, upstream, agent) =
        start(json!({ "policy": { "blockedFields": ["Person.name", "ssn"] } }), &[]).await;
    let item = r#"{"name":"lamp","n":9007199254740993,"owner":{"name":"hidden","\u0073sn":"hidden"},"more":[{"SSN":"hidden","name":"hidden"}]}"#;
    upstream.queue([
        reply(200, &[("ssn", "hidden")], item),
        reply(409, &[], item),
        reply(200, &[("content-type", "text/csv")], "ssn\nhidden"),
    ]);
    let whole = agent.run("await api.items.get('a').withResponse()").await;
    assert_eq!(
        whole.value()["data"],
        json!({ "name": "lamp", "n": "9007199254740993", "owner": {}, "more": [{}] })
    );
    let (refused, table) =
        (agent.run("await api.items.get('a')").await, agent.run("await api.items.get('a')").await);
    assert_eq!(
        (&refused.error("API_ERROR")["status"], &table.error("POLICY_DENIED")["retryable"]),
        (&json!(409), &json!(false))
    );
    assert!([whole, refused, table].iter().all(|answer| !answer.first.contains("hidden")));
    assert!(!agent.search("items.get").await.first.contains("ssn"));
    upstream.take();
    for arguments in [
        "{ owner: { name: 'x' } }",
        "{ $body: { deep: [{ ssn: 1 }] } }",
        "{ $query: { ssn: 1 } }",
        "{ $body: '{\"ssn\":1}' }",
    ] {
        agent.run(&format!("await api.items.create({arguments})")).await.error("POLICY_DENIED");
    }
    agent.run("await api.items.create({ name: 'lamp' })").await.value();
    upstream.take_one();
    let typo = json!({ "source": "shop", "openapi": shop(&[]), "manifest": { "policy": { "blockedFields": ["Preson.name"] } } });
    platform.upload(&typo).await.assert_refused(422, "`Person`");
}

#[tokio::test]
async fn the_read_only_tool_cannot_write_for_anyone() {
    let (platform, upstream, _) =
        start(json!({ "tools": ["execute_readonly_script", "execute_script"] }), &[]).await;
    let owner = platform.agent("shop");
    assert_eq!(owner.tools().await[0]["annotations"]["readOnlyHint"], true);
    let code = json!({ "code": "await api.items.list(); await api.items.create({})" });
    owner.call("execute_readonly_script", code).await.error("POLICY_DENIED");
    assert_eq!(upstream.take_lines(), ["GET /v1/items"]);
}

fn validated() -> Value {
    json!({ "tools": ["describe_schema", "validate_code", "execute_code"], "policy": { "autoApprove": "medium", "block": ["items.update"] } })
}

#[tokio::test]
async fn a_token_covers_one_script_in_one_context_and_writes_once() {
    let mut platform = Platform::cluster(&[]).await;
    let (upstream, replica, editor) =
        (platform.open_shop(validated()).await, platform.replica().await, platform.issue("editor").await);
    let mut agent = editor.agent("shop");
    agent.initialize().await;
    let schema = agent.call("describe_schema", json!({})).await.first;
    assert!(schema.contains("remove:") && !schema.contains("update:"), "{schema}");
    let validate = async |code: &str| {
        agent.call("validate_code", json!({ "code": code, "input": { "a": 1, "b": 2 } })).await
    };
    validate("await api.items.update({ id: 'a' })").await.error("POLICY_DENIED");
    let risks = [validate("api.items.list()").await, validate("api.$call('DELETE /items/{id}', 'a')").await]
        .map(|report| json!([report.value()["risk"], report.value()["autoApproved"]]));
    assert_eq!(risks, [json!(["low", true]), json!(["high", false])]);

    let code = "await api.items.create({}); await api.items['rem' + 'ove']('a').catch(error => error.code)";
    let report = validate(code).await.value();
    assert_mentions(&report["explanation"], "creates or changes with items.create");
    let good = json!({ "code": code, "input": { "b": 2, "a": 1 }, "token": report["token"] });
    let changed = |field: &str, value: Value| {
        json!(
            good.as_object()
                .unwrap()
                .iter()
                .map(|(name, own)| (name.clone(), if name == field { value.clone() } else { own.clone() }))
                .collect::<serde_json::Map<_, _>>()
        )
    };
    let in_session = |api: &Api| {
        let mut other = api.agent("shop");
        other.session.clone_from(&agent.session);
        other
    };
    for (who, arguments) in [
        (agent.clone(), changed("code", json!(format!("{code};")))),
        (agent.clone(), changed("input", json!({ "a": 1 }))),
        (agent.clone(), changed("token", json!(text(&report["token"]).replacen('e', "f", 1)))),
        (editor.agent("shop"), good.clone()),
        (in_session(&platform.issue("editor").await), good.clone()),
    ] {
        who.call("execute_code", arguments).await.error("POLICY_DENIED");
    }
    platform.publish("shop", shop(&["more"]), upstream.manifest(validated())).await;
    agent.call("execute_code", good.clone()).await.error("POLICY_DENIED");
    platform.post("/api/sources/shop/rollback", json!({})).await.ok();
    editor.post("/api/sources/shop/runs", json!({ "code": code })).await.assert_refused(403, "no tool");

    assert_eq!(
        in_session(&replica.with_key(&editor.key)).call("execute_code", good.clone()).await.value(),
        "POLICY_DENIED"
    );
    assert_mentions(agent.call("execute_code", good).await.error("POLICY_DENIED"), "has been used");
    assert_eq!(upstream.take_lines(), ["POST /v1/items"]);
}

#[tokio::test]
async fn a_token_expires() {
    let (_platform, _upstream, agent) =
        start(validated(), &[("STATOR_VALIDATION_LIFETIME_MS", "1000")]).await;
    let token = agent.call("validate_code", json!({ "code": "1" })).await.value()["token"].take();
    let attempt = async || {
        Some(agent.call("execute_code", json!({ "code": "1", "token": token })).await)
            .filter(|answer| answer.failed)
    };
    assert_mentions(eventually("the token expires", attempt).await.first, "expired");
}

#[tokio::test]
async fn one_caller_s_limit_is_not_another_s() {
    let (platform, _upstream, agent) =
        start(json!({}), &[("STATOR_CALLER_RUNS_PER_MINUTE", "1"), ("STATOR_CALLER_BURST", "1")]).await;
    agent.run("1").await.value();
    let refusal = agent.run("1").await.error("RATE_LIMITED");
    assert!(refusal["retryable"] == true && refusal["retryAfterMs"].as_u64() > Some(1000), "{refusal}");
    platform.agent("shop").run("1").await.value();
}

#[tokio::test]
async fn the_kill_switches_stop_scripts_and_not_search() {
    let (mut platform, _upstream, agent) = start(json!({}), &[]).await;
    succeed(platform.cli(&["source", "disable", "shop"])).await;
    agent.run("1").await.error("EXECUTE_DISABLED");
    succeed(platform.cli(&["source", "enable", "shop"])).await;
    agent.run("1").await.value();
    platform.planes[0].restart(&[("STATOR_EXECUTE_DISABLED", "true")]).await;
    agent.run("1").await.error("EXECUTE_DISABLED");
    assert!(!agent.search("items").await.failed);
}

#[tokio::test]
async fn the_egress_policy_lists_what_active_bundles_need() {
    let (platform, upstream, _) = start(json!({ "extraOrigins": ["https://127.0.0.2"] }), &[]).await;
    platform.upload(&json!({ "source": "shop", "openapi": shop(&[]), "manifest": { "baseUrl": "https://unpromoted.example" } })).await.ok();
    let print = async |format| succeed(platform.cli(&["print-egress-policy", "--format", format])).await;
    let listed = print("json").await.json();
    assert_eq!(listed["origins"], json!([upstream.origin, "https://127.0.0.2"]));
    assert_eq!(succeed(platform.operator(&["print-egress-policy"])).await.json(), listed);
    assert_eq!(print("srt").await.json()["network"]["allowedDomains"], json!(["127.0.0.1", "127.0.0.2"]));
    let policy = print("networkpolicy").await;
    assert_eq!(
        policy.json()["spec"]["egress"][1],
        json!({ "to": [{ "ipBlock": { "cidr": "127.0.0.2/32" } }], "ports": [{ "protocol": "TCP", "port": 443 }] })
    );
    let mut validate = tool("kubernetes-validate");
    validate.args(["--strict", &platform.files.write("policy.yaml", policy.stdout)]);
    succeed(validate).await;
}

#[tokio::test]
async fn a_planted_credential_is_in_no_reply_log_message_or_row() {
    let platform = Platform::cluster(&[]).await;
    let nats = async_nats::connect(platform.nats.as_ref().unwrap().url()).await.unwrap();
    let mut messages = nats.subscribe(">").await.unwrap();
    let upstream = Upstream::answering(|seen| {
        reply(
            seen.header("x-status").parse().unwrap_or(200),
            &[("location", &format!("http://127.0.0.2/{}", seen.line.replace(' ', "")))],
            json!([seen.line]).to_string(),
        )
    })
    .await;
    let auth = json!({ "type": "apiKey", "in": "query", "name": "key", "secret": "TOKEN" });
    let mut seen = String::new();
    for base_url in [upstream.url(), format!("http://127.0.0.1:{}", free_port())] {
        platform.publish("shop", shop(&[]), json!({ "baseUrl": base_url, "auth": auth })).await;
        platform.set_secret("shop", "TOKEN", CREDENTIAL).await;
        for status in [200, 302, 400, 500] {
            let code = format!(
                "const call = api.items.create({{ $headers: {{ 'x-status': {status} }} }}); console.log(await call.withResponse().catch(e => [e, e.headers])); await call"
            );
            seen += &format!("{:?}", platform.agent("shop").run(&code).await);
        }
    }
    assert_mentions(&upstream.take()[0].line, CREDENTIAL);
    nats.publish("end", "".into()).await.unwrap();
    while let Some(message) =
        futures_util::StreamExt::next(&mut messages).await.filter(|message| &*message.subject != "end")
    {
        seen += &String::from_utf8_lossy(&message.payload);
    }
    seen += &(platform.get("/api/runs").await.text
        + &platform.get("/api/sources/shop/secrets").await.text
        + &platform.logs());
    let mut dump = tool(services::postgres_program("pg_dump"));
    dump.arg(platform.setting("STATOR_DATABASE_URL").unwrap());
    seen += &succeed(dump).await.stdout;
    assert!(seen.contains("[redacted]") && seen.contains("COPY public.secrets"));
    assert!(
        [CREDENTIAL, &hex::encode(CREDENTIAL), OWNER_KEY, WORKER_TOKEN]
            .iter()
            .all(|secret| !seen.contains(secret))
    );
}

#[tokio::test]
async fn a_value_that_spells_another_route_meets_its_rules() {
    let (platform, upstream) = tokio::join!(Platform::embedded(&[]), Upstream::start());
    let mut spec = shop(&["items/export", "items/reset", "items/latest"]);
    for path in ["/items/all", "/items/{id}:purge"] {
        spec["paths"][path] = json!({ "delete": { "responses": {} } });
    }
    let operations =
        json!({ "GET /items/export": { "category": "admin" }, "GET /items/reset": { "category": "write" } });
    let policy = json!({ "block": ["DELETE /items/*:purge"], "approve": ["DELETE /items/all"] });
    platform
        .publish("shop", spec, upstream.manifest(json!({ "operations": operations, "policy": policy })))
        .await;
    let (editor, viewer) =
        (platform.issue("editor").await.agent("shop"), platform.issue("viewer").await.agent("shop"));
    editor.run("api.items.remove({ id: 'all' })").await.pause();
    editor.run("api.items.remove({ id: '1:purge' })").await.error("POLICY_DENIED");
    editor.run("api.items.get({ id: 'Export' })").await.error("POLICY_DENIED");
    viewer.run("api.items.get({ id: 'reset' })").await.error("POLICY_DENIED");
    viewer.run("api.items.get({ id: 'latest' })").await.value();
    assert_mentions(editor.run("api.items.get({ id: 'reset' })").await.notes, "Writes (1 done)");
    assert_eq!(upstream.take_lines(), ["GET /v1/items/latest", "GET /v1/items/reset"]);
}

#[tokio::test]
async fn routes_are_told_apart_as_a_router_does_with_their_own_fields_and_arguments() {
    let (platform, upstream) =
        tokio::join!(Platform::embedded(&[]), Upstream::answering(|_| ok(json!({ "email": "a@b" }))));
    let mut spec = json!({ "openapi": "3.1.0", "info": { "title": "T", "version": "1" } });
    for (id, path, kind) in [
        ("any", "/{proxy+}", "Public"),
        ("post", "/users/{id}/posts/{post}", "Public"),
        ("user", "/users/{id}", "Public"),
        ("me", "/users/me", "Me"),
        ("purge", "/users/{id}:purge", "Public"),
        ("pull", "/pulls/{id}", "Public"),
        ("patch", "/pulls/{id}.{format}", "Public"),
        ("file", "/files/{path+}", "Public"),
        ("share", "/files/{id}/shares/{share}", "Public"),
    ] {
        let schema = json!({ "$ref": format!("#/components/schemas/{kind}") });
        spec["components"]["schemas"][kind] = json!({ "type": "object", "properties": { "email": {} } });
        spec["paths"][path]["get"] = json!({ "operationId": id, "tags": ["t"], "responses": { "200": { "content": { "application/json": { "schema": schema } } } } });
    }
    let cedar = r#"permit(principal, action, resource); forbid(principal, action, resource) when { context.arguments has id && context.arguments.id == "prod" };"#;
    let policy =
        json!({ "block": ["t.any", "t.patch", "t.share"], "blockedFields": ["Me.email"], "cedar": cedar });
    platform.publish("t", spec, upstream.manifest(json!({ "policy": policy }))).await;
    let agent = platform.agent("t");
    for call in
        ["post({ id: '1', post: '2' })", "user({ id: '1' })", "pull({ id: '1' })", "file({ path: 'a/b/c' })"]
    {
        assert_eq!(agent.run(&format!("api.t.{call}")).await.value()["email"], "a@b", "{call}");
    }
    for call in ["pull({ id: '1.patch' })", "file({ path: '1/shares/2' })", "user({ id: 'prod:purge' })"] {
        agent.run(&format!("api.t.{call}")).await.error("POLICY_DENIED");
    }
    assert_eq!(agent.run("api.t.user({ id: 'me' })").await.value(), json!({}));
}
