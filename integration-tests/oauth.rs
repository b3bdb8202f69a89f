//! OAuth tokens, and calling an API as the caller.

use std::sync::Arc;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use parking_lot::Mutex;
use reqwest::Method;

use crate::support::*;

fn claims_of(token: &str) -> Value {
    serde_json::from_slice(&BASE64.decode(token.split('.').nth(1).unwrap()).unwrap()).unwrap()
}

async fn trust(platform: &mut Platform, issuer: &str, more: &Settings<'_>) {
    let url = platform.url.clone();
    platform.planes[0]
        .restart(&[&[("STATOR_OAUTH_ISSUER", issuer), ("STATOR_PUBLIC_URL", &url)], more].concat())
        .await;
}

#[tokio::test]
async fn two_people_sign_in_with_the_official_client_and_each_reaches_the_api_as_themselves() {
    let (port, mut server) = (free_port(), node("clients/issuer.mjs"));
    server.arg(port.to_string());
    let (mut provider, issuer) = (Process::start(server), format!("http://127.0.0.1:{port}"));
    let (mut platform, ()) = tokio::join!(Platform::cluster(&[]), provider.until_listening(port));
    trust(&mut platform, &issuer, &[]).await;
    let upstream = Upstream::answering(|seen| ok(claims_of(seen.header("authorization")))).await;
    let auth = json!({ "type": "tokenExchange", "secret": "CLIENT", "tokenUrl": format!("{issuer}/token"), "audience": "https://shop.example" });
    platform.publish("shop", shop(&[]), upstream.manifest(json!({ "auth": auth }))).await;
    platform.set_secret("shop", "CLIENT", "stator:client-secret").await;

    let login = async |account: &str| {
        let mut client = node("clients/login.mjs");
        client.args([
            &format!("{}/product-mcp/shop", platform.url),
            account,
            "await api.items.get({ id: 'held' }); await api.items.create({})",
        ]);
        succeed(client).await.json()
    };
    let both_waiting = async {
        upstream.until_seen(2).await;
        upstream.release();
    };
    let (first, second, ()) = tokio::join!(login("first"), login("second"), both_waiting);
    let seen = upstream.take();
    for (account, login) in [("first", first), ("second", second)] {
        let answer = Answer::of(&login["result"]);
        assert_eq!(
            (&answer.value()["sub"], &answer.value()["aud"]),
            (&json!(account), &json!("https://shop.example"))
        );
        assert_eq!(platform.get(&answer.run_path()).await.ok()["caller"]["id"], format!("oauth:{account}"));
        assert!(seen.iter().all(|request| !request.header("authorization").contains(&text(&login["token"]))));
    }
    assert_eq!(
        seen.iter()
            .map(|request| request.header("authorization"))
            .collect::<std::collections::HashSet<_>>()
            .len(),
        2,
        "one exchange each"
    );
    assert_mentions(platform.agent("shop").run("await api.items.list()").await.first, "sign in with OAuth");
}

struct Issuer {
    server: Upstream,
    key: Arc<Mutex<(u32, Ed25519KeyPair)>>,
}

impl Issuer {
    async fn start() -> Self {
        let key = Arc::new(Mutex::new((0, Ed25519KeyPair::generate().unwrap())));
        let listed = key.clone();
        let server = Upstream::answering(move |seen| {
            let (origin, (id, key)) = (format!("http://{}", seen.header("host")), &*listed.lock());
            let key = json!({ "kty": "OKP", "crv": "Ed25519", "kid": id.to_string(), "x": BASE64.encode(key.public_key()) });
            ok(json!({ "issuer": origin, "jwks_uri": format!("{origin}/keys"), "keys": [key] }))
        });
        Self { server: server.await, key }
    }

    fn token(&self, algorithm: &str, audience: &str, more: Value) -> String {
        let (id, key) = &*self.key.lock();
        let mut claims = json!({ "iss": self.server.origin, "aud": audience, "sub": "someone", "exp": now() + 60, "scope": "stator:viewer" });
        claims.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let signed = [json!({ "alg": algorithm, "kid": id.to_string() }), claims]
            .map(|part| BASE64.encode(part.to_string()))
            .join(".");
        format!(
            "{signed}.{}",
            if algorithm == "none" { String::new() } else { BASE64.encode(key.sign(signed.as_bytes())) }
        )
    }
}

#[tokio::test]
async fn bad_tokens_are_refused_and_a_rotated_key_is_picked_up() {
    let (issuer, mut platform) = tokio::join!(Issuer::start(), Platform::embedded(&[]));
    assert_eq!(platform.get("/.well-known/oauth-protected-resource").await.status, 404);
    assert_eq!(platform.with_key("").get("/api/me").await.headers["www-authenticate"], "Bearer");
    trust(&mut platform, &issuer.server.origin, &[]).await;
    let me = async |token: &str| platform.with_key(token).get("/api/me").await;
    let good = issuer.token("EdDSA", &platform.url, json!({}));
    assert_eq!(me(&good).await.ok()["role"], "viewer");
    for (algorithm, more, cause) in [
        ("EdDSA", json!({ "exp": now() - 60 }), "expired"),
        ("EdDSA", json!({ "nbf": now() + 60 }), "not valid"),
        ("EdDSA", json!({ "aud": format!("{}.example", platform.url) }), "audience"),
        ("EdDSA", json!({ "iss": "https://other.example" }), "issuer"),
        ("EdDSA", json!({ "sub": "" }), "`sub`"),
        ("EdDSA", json!({ "at_hash": "aGFzaA" }), "an ID token"),
        ("EdDSA", json!({ "cnf": { "jkt": "a2V5" } }), "bound to a key"),
        ("RS256", json!({}), "signature"),
        ("ES512", json!({}), "signature"),
        ("none", json!({}), "signed"),
        ("HS256", json!({}), "algorithm"),
    ] {
        let refusal = me(&issuer.token(algorithm, &platform.url, more)).await;
        refusal.assert_refused(401, cause);
        assert_mentions(refusal.headers["www-authenticate"].to_str().unwrap(), "invalid_token");
    }
    me(&issuer.token("Ed25519", &platform.url, json!({ "nbf": now() + 20 }))).await.ok();
    let (_, signature) = good.rsplit_once('.').unwrap();
    let raised = issuer.token("EdDSA", &platform.url, json!({ "scope": "stator:owner" }));
    me(&format!("{}.{signature}", raised.rsplit_once('.').unwrap().0)).await.assert_refused(401, "signature");
    let step_up = platform.with_key(&good).get("/api/keys").await;
    assert_mentions(
        step_up.headers["www-authenticate"].to_str().unwrap(),
        r#"error="insufficient_scope", scope="stator:admin""#,
    );

    *issuer.key.lock() = (1, Ed25519KeyPair::generate().unwrap());
    me(&issuer.token("EdDSA", &platform.url, json!({}))).await.ok();
    me(&good).await.assert_refused(401, "does not list");
}

#[tokio::test]
async fn claims_scopes_and_the_audience_each_narrow_the_caller() {
    let (issuer, mut platform) = tokio::join!(Issuer::start(), Platform::embedded(&[]));
    let mapping = [
        ("STATOR_OAUTH_ROLE_CLAIM", "access.roles"),
        ("STATOR_OAUTH_SOURCES_CLAIM", "apis"),
        ("STATOR_OAUTH_ORG_CLAIM", "team"),
    ];
    trust(&mut platform, &issuer.server.origin, &mapping).await;
    let me = async |audience: &str, team: &str, scope: &str| {
        let claims = json!({ "access": { "roles": ["Product owner", "editor"] }, "apis": ["one", "two"], "team": team, "scope": scope });
        platform
            .with_key(&issuer.token("EdDSA", &format!("{}{audience}", platform.url), claims))
            .get("/api/me")
            .await
    };
    let rights = |reply: Reply| json!([reply.ok()["role"], reply.ok()["sources"]]);
    assert_eq!(rights(me("", "default", "stator:owner").await), json!(["editor", ["one", "two"]]));
    assert_eq!(
        rights(me("", "default", "stator:viewer stator:source:two stator:source:three").await),
        json!(["viewer", ["two"]])
    );
    assert_eq!(rights(me("/product-mcp/one", "default", "").await), json!(["editor", ["one"]]));
    me("", "unknown", "").await.assert_refused(403, "organization");
}

#[tokio::test]
async fn a_token_for_one_environment_reaches_no_other() {
    let (issuer, mut platform) = tokio::join!(Issuer::start(), Platform::embedded(&[]));
    trust(&mut platform, &issuer.server.origin, &[]).await;
    let upstream = platform.open_shop(json!({ "policy": { "approve": ["delete"] } })).await;
    let manifest = upstream.manifest(json!({ "policy": { "approve": ["delete"] } }));
    let upload = json!({ "source": "shop", "environment": "staging", "openapi": shop(&[]), "manifest": manifest, "promote": true });
    platform.upload(&upload).await.ok();
    let sign_in = async |path: &str| {
        let refusal = platform.with_key("").post(path, json!({})).await;
        let place = refusal.headers["www-authenticate"].to_str().unwrap().split('"').nth(1).unwrap();
        let resource = text(&Reply::to(http().get(place)).await.ok()["resource"]);
        assert_eq!(resource, format!("{}{path}", platform.url));
        platform.with_key(&issuer.token("EdDSA", &resource, json!({ "scope": "stator:admin" })))
    };
    let paused =
        sign_in("/product-mcp/shop/").await.agent("shop").run("api.items.remove({ id: 'a' })").await.pause();
    platform.post(&format!("/api/approvals/{paused}/approve"), json!({})).await.ok();

    let tester = sign_in("/product-mcp/shop?environment=staging").await;
    let staging = tester.agent("shop?environment=staging");
    assert_eq!(staging.run("1").await.value(), 1);
    Reply::to(tester.agent("shop").run_message("api.items.create({})")).await.assert_refused(403, "staging");
    assert_mentions(staging.resume(&paused).await.error("POLICY_DENIED"), "staging");
    for path in ["/api/keys", "/api/sources/shop/rollback", "/mcp"] {
        tester.post(path, json!({})).await.assert_refused(403, "one environment");
    }
    assert!(upstream.take().is_empty());
}

#[tokio::test]
async fn a_challenge_names_a_scope_only_if_that_would_help() {
    let (issuer, mut platform) = tokio::join!(Issuer::start(), Platform::embedded(&[]));
    trust(&mut platform, &issuer.server.origin, &[("STATOR_OAUTH_ROLE_CLAIM", "roles")]).await;
    let tool = "sync_mcp_server_capabilities";
    for (role, scope, helps) in [("admin", "stator:editor", true), ("viewer", "stator:admin", false)] {
        let token = issuer.token("EdDSA", &platform.url, json!({ "roles": [role], "scope": scope }));
        let caller = platform.with_key(&token);
        let agent = caller.agent_at("/mcp");
        assert_eq!(each(&agent.tools().await, "name").to_string().contains(tool), helps);
        let call = agent.message("tools/call", json!({ "name": tool, "arguments": { "source": "shop" } }));
        for reply in [Reply::to(call).await, caller.get("/api/keys").await] {
            assert_mentions(&reply.text, "needs the role admin");
            let challenge = reply.headers.get("www-authenticate").map(|value| value.to_str().unwrap());
            assert_eq!(
                challenge.is_some_and(|text| text.contains(r#"scope="stator:admin""#)),
                helps,
                "{reply:?}"
            );
            assert!(!helps || reply.status == 403);
        }
    }
}

#[tokio::test]
async fn an_issuer_is_found_at_each_standard_place_and_a_wrong_name_is_explained() {
    let (issuer, mut platform) = tokio::join!(Issuer::start(), Platform::embedded(&[]));
    let origin = &issuer.server.origin;
    let tenant = format!("{origin}/tenant/");
    let token = issuer.token("EdDSA", &platform.url, json!({ "iss": tenant }));
    for setting in [tenant.trim_end_matches('/'), &tenant] {
        trust(&mut platform, setting, &[]).await;
        let metadata = ok(json!({ "issuer": tenant, "jwks_uri": format!("{origin}/keys") }));
        issuer.server.queue([reply(404, &[], ""), reply(404, &[], ""), metadata]);
        let me = platform.with_key(&token).get("/api/me").await;
        assert_eq!(issuer.server.take_lines()[2], "GET /.well-known/openid-configuration/tenant");
        if setting == tenant {
            me.ok();
        } else {
            me.assert_refused(500, &tenant);
        }
    }
}

#[tokio::test]
async fn a_refused_exchange_is_asked_for_once_and_gives_the_reason() {
    let (issuer, mut platform) = tokio::join!(Issuer::start(), Platform::embedded(&[]));
    trust(&mut platform, &issuer.server.origin, &[]).await;
    let upstream = Upstream::start().await;
    let auth = json!({ "type": "tokenExchange", "secret": "CLIENT", "tokenUrl": issuer.server.url() });
    platform.publish("shop", shop(&[]), upstream.manifest(json!({ "auth": auth }))).await;
    platform.set_secret("shop", "CLIENT", "stator:client-secret").await;
    let token = issuer.token("EdDSA", &platform.url, json!({}));
    let person = platform.with_key(&token);
    person.get("/api/me").await.ok();
    issuer.server.take();
    let refusal =
        json!({ "error": "invalid_request", "error_description": format!("No audience for {token}") });
    issuer.server.queue([reply(400, &[], refusal.to_string())]);
    let error = person.agent("shop").run("await api.items.list()").await.error("API_ERROR");
    assert_mentions(error, "No audience for [redacted]");
    issuer.server.take_one();
}

#[tokio::test]
async fn only_a_page_from_an_allowed_origin_can_read_answers() {
    let allowed = "https://app.example";
    let platform = Platform::embedded(&[("STATOR_ALLOWED_ORIGINS", allowed)]).await;
    let ask = async |method, origin: &str| {
        let request = platform.with_key("").request(method, "/mcp").header("origin", origin);
        let request = request.header("access-control-request-method", "POST");
        Reply::to(request.header("access-control-request-headers", "authorization")).await
    };
    let preflight = ask(Method::OPTIONS, allowed).await;
    assert_eq!(preflight.status, 204);
    assert_eq!(preflight.headers["access-control-allow-headers"], "authorization");
    let refusal = ask(Method::POST, allowed).await;
    assert_eq!(refusal.status, 401);
    assert_eq!(refusal.headers["access-control-allow-origin"], allowed);
    assert_mentions(refusal.headers["access-control-expose-headers"].to_str().unwrap(), "WWW-Authenticate");
    for origin in ["https://other.example", "null"] {
        let reply = ask(Method::OPTIONS, origin).await;
        assert!(reply.status == 403 && !reply.headers.contains_key("access-control-allow-origin"));
    }
}
