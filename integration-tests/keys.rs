//! Keys, roles and organizations.

use crate::support::*;

on_both_platforms!(
    a_key_is_never_above_its_issuer,
    a_revoked_or_expired_key_stops_working,
    organizations_do_not_see_each_other
);

async fn a_key_is_never_above_its_issuer(platform: Platform) {
    for slug in ["one", "two"] {
        platform.post("/api/sources", json!({ "slug": slug })).await.ok();
    }
    let admin = platform.grant(json!({ "name": "team", "role": "admin", "sources": ["one"] })).await;
    admin.post("/api/keys", json!({ "name": "up", "role": "owner" })).await.assert_refused(403, "owner");
    assert_eq!(
        admin.post("/api/keys", json!({ "name": "wide", "role": "viewer", "sources": ["two"] })).await.status,
        403
    );
    assert_eq!(each(&admin.issue("viewer").await.items("/api/sources").await, "slug"), json!(["one"]));
    assert!((403..=404).contains(&admin.delete(&format!("/api/keys/{}", platform.key_id())).await.status));
    let listed = platform.get("/api/keys").await.text;
    assert!(listed.contains(admin.key_id()) && !listed.contains(&admin.key));
}

async fn a_revoked_or_expired_key_stops_working(mut platform: Platform) {
    let replica = platform.replica().await;
    let viewer = replica.with_key(&platform.issue("viewer").await.key);
    let expires = jiff::Timestamp::from_second(now() + 3).unwrap();
    let brief = platform.grant(json!({ "name": "brief", "role": "viewer", "expiresAt": expires })).await;
    viewer.get("/api/sources").await.ok();
    platform.delete(&format!("/api/keys/{}", viewer.key_id())).await.ok();
    // The promise is two seconds, however the notice fares.
    tokio::time::sleep(std::time::Duration::from_secs(2)).await;
    viewer.get("/api/sources").await.assert_refused(401, "revoked");
    let refusal = eventually("the key expires", async || {
        Some(brief.get("/api/sources").await).filter(|reply| reply.status != 200)
    });
    refusal.await.assert_refused(401, "expired");
    platform
        .with_key(&OWNER_KEY.replace('v', "x"))
        .get("/api/sources")
        .await
        .assert_refused(401, "not known");
}

async fn organizations_do_not_see_each_other(platform: Platform) {
    let ours = platform.open_shop(json!({})).await;
    let run = platform.agent("shop").run("1").await.run_path();
    let bundle = text(&platform.items("/api/sources/shop/bundles").await[0]["id"]);
    let other = platform.with_key(&text(
        &succeed(platform.operator(&["org", "create", "other", "--json"])).await.json()["key"],
    ));
    for path in [&run, "/api/sources/shop", &format!("/api/bundles/{bundle}"), "/api/runs?source=shop"] {
        assert_eq!(other.get(path).await.status, 404, "{path}");
    }
    // The same slug and the same contents are another source, without our secret.
    other
        .publish("shop", shop(&[]), ours.manifest(json!({ "auth": { "type": "bearer", "secret": "TOKEN" } })))
        .await;
    assert!(other.agent("shop").run("await api.items.list()").await.failed);
    assert!(ours.take().is_empty());
}

#[tokio::test]
async fn lists_page_newest_first() {
    let platform = Platform::embedded(&[]).await;
    for index in 0..5 {
        platform.post("/api/sources", json!({ "slug": format!("s{index}") })).await.ok();
    }
    let first = platform.get("/api/sources?limit=3").await.ok();
    let second =
        platform.get(&format!("/api/sources?limit=3&cursor={}", text(&first["nextCursor"]))).await.ok();
    assert_eq!(
        [each(&first["items"], "slug"), each(&second["items"], "slug")],
        [json!(["s4", "s3", "s2"]), json!(["s1", "s0"])]
    );
    assert_eq!(second["nextCursor"], Value::Null);
    platform.get("/api/sources?cursor=nonsense").await.assert_refused(400, "cursor");
    platform.get("/api/sources?limit=many").await.assert_refused(400, "limit");
}
