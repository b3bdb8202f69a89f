//! A list is whole, or the reply says why it may not be.

mod generated;
mod gitea;
mod mock;

use crate::support::*;

/// `items.list` in pages of two, by a cursor.
fn pages_of_items() -> [axum::response::Response; 2] {
    [
        ok(json!({ "data": [{ "id": 1 }, { "id": 2 }], "next_cursor": "second-page" })),
        ok(json!({ "data": [{ "id": 3 }], "next_cursor": null })),
    ]
}

#[tokio::test]
async fn a_first_page_is_warned_of_unless_the_script_goes_on() {
    let (_platform, upstream, agent) = shop_with(&[]).await;
    let first = "const page = await api.items.list();";
    for (rest, is_warned) in [
        ("return page.data.length", true),
        ("await api.items.list({ cursor: page.next_cursor }); return 1", false),
        ("await api.items.get({ id: page.next_cursor }); return 1", false),
        ("await api.items.list({ $query: { colour: 'red' } }); return 1", true),
    ] {
        upstream.queue(pages_of_items().into_iter().take(if rest.contains("await") { 2 } else { 1 }));
        let notes = agent.run(&format!("{first} {rest}")).await.notes;
        assert_eq!(notes.contains("only its first page"), is_warned, "{rest}: {notes}");
    }
}

#[tokio::test]
async fn doubts_cookies_and_a_walk_outlive_a_pause() {
    let platform = Platform::embedded(&[]).await;
    let upstream = platform.open_shop(json!({ "policy": { "approve": ["delete"] } })).await;
    let first = json!({ "data": [{ "id": 1 }], "next_cursor": "b", "errors": ["shard 2 is down"] });
    let second = json!({ "data": [{ "id": 2 }], "next_cursor": null });
    upstream.queue([
        reply(200, &[("set-cookie", "visit=v81; Path=/")], first.to_string()),
        ok(json!({})),
        ok(second),
    ]);
    let code = "const ids = [];
        for await (const { id } of api.items.list()) {
          if (ids.push(id) === 1) await api.items.remove({ id });
        }
        return ids";
    let agent = platform.issue("editor").await.agent("shop");
    let approval = agent.run(code).await.pause();
    platform.post(&format!("/api/approvals/{approval}/approve"), json!({})).await.ok();
    let resumed = agent.resume(&approval).await;
    assert_eq!(resumed.value(), json!([1, 2]));
    assert_mentions(&resumed.notes, "`errors` set, so items may be missing");
    let cookies: Vec<_> = upstream.take().iter().map(|seen| seen.header("cookie").to_owned()).collect();
    assert_eq!(cookies, ["", "visit=v81", "visit=v81"]);
    agent.run("api.items.get({ id: 'a' })").await.value();
    assert_eq!(upstream.take_one().header("cookie"), "");
}

#[tokio::test]
async fn a_post_is_walked_only_as_a_read() {
    let upstream = Upstream::answering(|seen| {
        let offset = serde_json::from_slice::<Value>(&seen.body).unwrap()["offset"].as_u64().unwrap_or(0);
        ok(json!({ "hits": (offset..5).take(2).collect::<Vec<_>>(), "total": 5 }))
    })
    .await;
    let json_of = |properties: Value| json!({ "required": true, "content": { "application/json": { "schema": { "properties": properties } } } });
    let search = json!({
        "operationId": "search", "tags": ["t"],
        "requestBody": json_of(json!({ "offset": { "type": "integer" } })),
        "responses": { "200": json_of(json!({ "hits": { "type": "array" } })) },
    });
    let spec = json!({ "openapi": "3.1.0", "paths": { "/search": { "post": search } } });
    let as_write = Platform::local(&spec, upstream.manifest(json!({})), &[]).await;
    let refusal = as_write.agent("api").run("api.t.search({}).all()").await.error("INVALID_ARGUMENTS");
    assert_mentions(&refusal["message"], "pass `offset`");
    assert_mentions(&refusal["message"], "`category: read`");
    assert_mentions(as_write.agent("api").run("api.t.search({})").await.notes, "2 of 5 items. Pass `offset`");

    let rule = json!({ "operations": { "t.search": { "category": "read" } } });
    let as_read = Platform::local(&spec, upstream.manifest(rule), &[]).await;
    let walked = as_read.agent("api").run("api.t.search({}).all()").await;
    assert_eq!(walked.value(), json!([0, 1, 2, 3, 4]));
    assert_eq!(walked.notes, "");
}
