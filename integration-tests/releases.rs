//! Promotion, rollback and environments.

use futures_util::future::join_all;

use crate::support::*;

on_both_platforms!(
    a_release_is_reviewed_promoted_and_rolled_back,
    a_replayed_upload_never_promotes_again,
    concurrent_admins_leave_one_active_bundle,
    environments_have_their_own_bundles_and_secrets,
);

fn release(upstream: &Upstream, name: &str, promote: bool) -> Value {
    json!({ "source": "shop", "openapi": shop(&[name]), "manifest": upstream.manifest(json!({})), "promote": promote })
}

async fn statuses(api: &Api) -> Value {
    each(&api.items("/api/sources/shop/bundles").await, "status")
}

async fn until_served(api: &Api, name: &str) {
    let agent = api.agent("shop");
    eventually(name, async || (!agent.run(&format!("await api.items.{name}()")).await.failed).then_some(()))
        .await;
}

async fn a_release_is_reviewed_promoted_and_rolled_back(mut platform: Platform) {
    let (replica, upstream, editor) =
        (platform.replica().await, Upstream::start().await, platform.issue("editor").await);
    platform.post("/api/sources", json!({ "slug": "shop" })).await.ok();
    let first = text(&editor.upload(&release(&upstream, "oldest", false)).await.ok()["bundleId"]);
    Reply::to(replica.agent("shop").run_message("1")).await.assert_refused(404, "no active bundle");
    editor.post(&format!("/api/bundles/{first}/promote"), json!({})).await.assert_refused(403, "admin");
    platform.post(&format!("/api/bundles/{first}/promote"), json!({})).await.ok();
    until_served(&replica, "oldest").await;
    platform.post("/api/sources/shop/rollback", json!({})).await.assert_refused(409, "no earlier bundle");

    let second = platform.upload(&release(&upstream, "newest", true)).await.ok();
    let diff = &second["apiDiff"];
    assert_eq!(
        json!([diff["added"], diff["removed"], diff["breaking"]]),
        json!([["items.newest"], ["items.oldest"], true])
    );
    assert_eq!(second["rollback"]["previousBundleId"], first);
    until_served(&replica, "newest").await;
    replica.agent("shop").run("await api.items.oldest()").await.error("UNKNOWN_OPERATION");

    platform
        .post(&format!("/api/sources/shop/rollback?ifActive={first}"), json!({}))
        .await
        .assert_refused(409, "changed");
    assert_eq!(platform.post("/api/sources/shop/rollback", json!({})).await.ok()["bundleId"], first);
    platform.kill_and_restart().await;
    assert_eq!(statuses(&replica).await, json!(["superseded", "active"]));
    assert_eq!(replica.agent("shop").run("await api.items.oldest()").await.value(), json!({}));
    let actions = each(&platform.items("/api/audit?source=shop").await, "action").to_string();
    for action in ["source.create", "bundle.upload", "bundle.promote", "bundle.rollback"] {
        assert_mentions(&actions, action);
    }
}

async fn a_replayed_upload_never_promotes_again(mut platform: Platform) {
    let (replica, upstream) = (platform.replica().await, platform.open_shop(json!({})).await);
    let (body, at) = (release(&upstream, "newest", true).to_string().into_bytes(), now());
    assert_eq!(Reply::to(platform.signed(body.clone(), at)).await.ok()["status"], "active");
    platform.post("/api/sources/shop/rollback", json!({})).await.ok();
    assert_eq!(Reply::to(replica.signed(body.clone(), at)).await.ok()["status"], "superseded");
    assert_eq!(Reply::to(replica.signed(body, at + 1)).await.ok()["status"], "active");
}

async fn concurrent_admins_leave_one_active_bundle(mut platform: Platform) {
    let (replica, upstream) = (platform.replica().await, platform.open_shop(json!({})).await);
    let admins = [&*platform, &replica];
    let mut paths = Vec::new();
    for index in 0..8 {
        let uploaded = platform.upload(&release(&upstream, &format!("read{index}"), false)).await.ok();
        paths.push(format!("/api/bundles/{}/promote", text(&uploaded["bundleId"])));
    }
    let promoted =
        join_all(paths.iter().zip(admins.iter().cycle()).map(|(path, admin)| admin.post(path, json!({}))))
            .await;
    let replaced: std::collections::HashSet<_> =
        promoted.iter().map(|reply| text(&reply.ok()["previousBundleId"])).collect();
    assert_eq!(replaced.len(), 8, "each promotion replaced another bundle");

    let undone = join_all(
        admins.iter().cycle().take(10).map(|admin| admin.post("/api/sources/shop/rollback", json!({}))),
    )
    .await;
    assert_eq!(undone.iter().filter(|reply| reply.status == 200).count(), 8);
    assert_eq!(statuses(&platform).await, json!([vec!["superseded"; 8], vec!["active"]].concat()));
}

async fn environments_have_their_own_bundles_and_secrets(platform: Platform) {
    let (production, staging) = (platform.open_shop(json!({})).await, Upstream::start().await);
    let manifest = json!({
        "baseUrls": { "production": production.url(), "staging": staging.url() },
        "auth": { "type": "bearer", "secret": "TOKEN" },
    });
    let body = json!({ "source": "shop", "environment": "staging", "openapi": shop(&["beta"]), "manifest": manifest, "promote": true });
    assert_eq!(platform.upload(&body).await.ok()["newCredentialOrigins"], json!([staging.origin]));
    let agent = platform.agent("shop/?environment=staging");
    assert_mentions(agent.run("await api.items.beta()").await.first, "TOKEN");
    platform.set_secret("shop", "TOKEN?environment=staging", "staging-token").await;
    agent.run("await api.items.beta()").await.value();
    assert_eq!(staging.take_one().header("authorization"), "Bearer staging-token");
    platform.agent("shop").run("await api.items.beta()").await.error("UNKNOWN_OPERATION");
    assert!(production.take().is_empty());
}

#[tokio::test]
async fn a_damaged_bundle_is_never_served_and_an_upload_repairs_it() {
    let (mut platform, upstream) = (Platform::embedded(&[]).await, Upstream::start().await);
    let stored =
        text(&platform.publish("shop", shop(&[]), upstream.manifest(json!({}))).await["storagePath"]);
    let other = text(&platform.upload(&release(&upstream, "other", false)).await.ok()["storagePath"]);
    platform.files.write(
        &format!("data/{stored}"),
        std::fs::read(platform.files.path(&format!("data/{other}"))).unwrap(),
    );
    platform.kill_and_restart().await;
    Reply::to(platform.agent("shop").run_message("1")).await.assert_refused(503, "digest");
    platform.publish("shop", shop(&[]), upstream.manifest(json!({}))).await;
    assert_eq!(platform.agent("shop").run("1").await.value(), 1);
}
