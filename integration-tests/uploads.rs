//! The signed upload.

use std::io::Write;

use crate::support::*;

on_both_platforms!(bad_uploads_name_their_cause_and_store_nothing, the_same_inputs_give_the_same_bundle);

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut zip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    zip.write_all(bytes).unwrap();
    zip.finish().unwrap()
}

fn upload(more: Value) -> Value {
    let mut body = json!({ "source": "shop", "openapi": shop(&[]) });
    body.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    body
}

async fn bad_uploads_name_their_cause_and_store_nothing(platform: Platform) {
    platform.post("/api/sources", json!({ "slug": "shop" })).await.ok();
    let (editor, good) = (platform.issue("editor").await, upload(json!({})).to_string().into_bytes());
    Reply::to(editor.signed(good.clone(), now() - 400)).await.assert_refused(401, "x-armature-timestamp");
    Reply::to(editor.signed(good.clone(), now() + 400)).await.assert_refused(401, "x-armature-timestamp");
    Reply::to(editor.signed(good.clone(), now()).body("{}"))
        .await
        .assert_refused(401, "x-armature-signature");
    editor.post("/api/openapi-artifacts/upload", upload(json!({}))).await.assert_refused(401, "missing");
    Reply::to(editor.signed(vec![b' '; (6 << 20) + 1], now())).await.assert_refused(413, "6291456");
    Reply::to(editor.signed(b"{".into(), now())).await.assert_refused(400, "JSON");
    let zipped = |bytes| editor.signed(bytes, now()).header("content-encoding", "gzip");
    Reply::to(zipped(good)).await.assert_refused(400, "gzip");
    Reply::to(zipped(gzip(&vec![b' '; 1 << 20]).repeat(65))).await.assert_refused(413, "Unzipped");
    platform.issue("viewer").await.upload(&upload(json!({}))).await.assert_refused(403, "editor");
    for (more, status, cause) in [
        (json!({ "promote": true }), 403, "admin"),
        (json!({ "source": "other" }), 404, "other"),
        (json!({ "environment": "../x" }), 400, "environment"),
        (json!({ "promot": true }), 400, "promot"),
        (json!({ "openapi": "paths: [" }), 422, "line"),
        (json!({ "openapi": "<!doctype html><html>" }), 422, "HTML"),
        (json!({ "openapi": "[".repeat(100_000) }), 422, "256"),
        (json!({ "manifest": { "baseURL": "https://api.example" } }), 422, "baseUrl"),
    ] {
        editor.upload(&upload(more)).await.assert_refused(status, cause);
    }
    assert_eq!(platform.items("/api/sources/shop/bundles").await, json!([]));
}

async fn the_same_inputs_give_the_same_bundle(platform: Platform) {
    platform.post("/api/sources", json!({ "slug": "shop" })).await.ok();
    let first = platform
        .upload(&upload(json!({ "commitSha": "c0ffee", "branch": "a\0b", "pullRequestNumber": "7" })))
        .await
        .ok();
    assert_eq!(
        (&first["status"], &first["rollback"]),
        (&json!("generated"), &json!({ "previousBundleId": null }))
    );
    assert_eq!(first["apiDiff"]["added"].as_array().unwrap().len(), 5);

    let as_text = upload(json!({ "openapi": format!("{:#}", shop(&[])) })).to_string();
    let again =
        Reply::to(platform.signed(gzip(as_text.as_bytes()), now()).header("content-encoding", "gzip"))
            .await
            .ok();
    assert_eq!(again["bundleId"], first["bundleId"]);
    let bundles = platform.items("/api/sources/shop/bundles").await;
    assert_eq!(
        (each(&bundles, "commitSha"), each(&bundles, "pullRequestNumber")),
        (json!(["c0ffee"]), json!([7]))
    );

    let spec = platform.files.write("spec.json", shop(&[]).to_string());
    let digest = text(&succeed(stator(&["compile", &spec, "--json"])).await.json()["digest"]);
    assert_mentions(&first["storagePath"], &digest);
}

#[tokio::test]
async fn the_documented_curl_upload_works() {
    let platform = Platform::embedded(&[]).await;
    platform.post("/api/sources", json!({ "slug": "depot" })).await.ok();
    platform.files.write("openapi.yaml", include_str!("../examples/depot/openapi.yaml"));
    platform.files.write("stator.yaml", "baseUrl: https://api.depot.example\n");
    let script = code_blocks("docs/publishing.md", "sh")
        .into_iter()
        .find(|block| block.contains("openssl dgst"))
        .unwrap();
    let mut shell = tool("sh");
    shell.args(["-ec", &script]).current_dir(platform.files.root());
    shell.env("STATOR_URL", &platform.url).env("STATOR_API_KEY", &platform.issue("editor").await.key);
    assert_eq!(
        succeed(shell).await.json()["apiDiff"]["added"],
        json!(["bins.list", "bins.listItems", "orders.create"])
    );
}

#[tokio::test]
async fn the_api_s_own_document_compiles_and_calls_it() {
    let platform = Platform::embedded(&[]).await;
    let document = platform.with_key("").get("/api/openapi.json").await.ok();
    let manifest = json!({ "baseUrl": platform.url, "auth": { "type": "bearer", "secret": "KEY" } });
    assert_eq!(platform.publish("stator", document, manifest).await["warnings"], json!([]));
    platform.set_secret("stator", "KEY", &platform.issue("viewer").await.key).await;
    let slugs = platform
        .agent("stator")
        .run("(await api.sources.listSources().all()).map(source => source.slug)")
        .await;
    assert_eq!(slugs.value(), json!(["stator"]));
}
