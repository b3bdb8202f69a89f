//! OAuth tokens, and calling an API as the caller.

use std::sync::Arc;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use parking_lot::Mutex;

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
        ("none", json!({}), "signed"),
        ("HS256", json!({}), "algorithm"),
    ] {
        let refusal = me(&issuer.token(algorithm, &platform.url, more)).await;
        refusal.assert_refused(401, cause);
        assert_mentions(refusal.headers["www-authenticate"].to_str().unwrap(), "invalid_token");
    }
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
        let claims = json!({ "access": { "roles": ["other", "editor"] }, "apis": ["one", "two"], "team": team, "scope": scope });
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
