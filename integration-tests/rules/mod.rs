//! An admin's rules hold for a call however it is spelt, and a write leaves at most once.

mod spellings;

use crate::support::*;

async fn shop_under(policy: Value) -> (Platform, Upstream, Agent) {
    let platform = Platform::embedded(&[]).await;
    let upstream = platform.open_shop(json!({ "policy": policy, "record": "all" })).await;
    let agent = platform.issue("editor").await.agent("shop");
    (platform, upstream, agent)
}

fn forbid(condition: &str) -> Value {
    json!({ "cedar": format!("permit(principal, action, resource); forbid(principal, action, resource) when {{ {condition} }};") })
}

async fn assert_sent(agent: &Agent, upstream: &Upstream, cases: &[(&str, bool)]) {
    for (arguments, is_sent) in cases {
        let code =
            format!("api.items.create({{ ...{arguments} }}).then(() => 'sent', (error) => error.code)");
        assert_eq!(
            agent.run(&code).await.value(),
            if *is_sent { "sent" } else { "POLICY_DENIED" },
            "{arguments}"
        );
        assert_eq!(upstream.take().len(), usize::from(*is_sent), "{arguments}");
    }
}

#[tokio::test]
async fn a_rule_on_what_cannot_be_read_denies_and_a_null_counts_as_there() {
    let (_platform, upstream, agent) = shop_under(forbid("context.arguments has owner")).await;
    let cases = [
        ("{ name: 'a' }", true),
        ("{ owner: null }", false),
        ("{ $body: new Blob(['{owner: {}}']) }", false),
        (r#"{ $body: '{"name": "a", "name": "b"}' }"#, false),
        ("{ $body: [{ op: 'add', path: '/owner/name', value: 'x' }] }", false),
    ];
    assert_sent(&agent, &upstream, &cases).await;
}

#[tokio::test]
async fn a_name_in_two_places_passes_if_each_value_does() {
    let rule = r#"context.arguments has name && !["a", "b"].contains(context.arguments.name)"#;
    let (_platform, upstream, agent) = shop_under(forbid(rule)).await;
    let cases =
        [("{ name: 'a', $query: { name: 'b' } }", true), ("{ name: 'a', $query: { name: 'c' } }", false)];
    assert_sent(&agent, &upstream, &cases).await;
}

#[tokio::test]
async fn a_ceiling_takes_whole_numbers_and_fractions_alike() {
    let (_platform, upstream, agent) =
        shop_under(forbid(r#"context.decimals.price.greaterThan(decimal("100.0"))"#)).await;
    let cases = [
        ("{ price: 100 }", true),
        ("{ price: 0.1 + 0.2 }", true),
        ("{ price: 100.00001 }", false),
        ("{ price: 10n ** 30n }", false),
    ];
    assert_sent(&agent, &upstream, &cases).await;
}

#[tokio::test]
async fn a_blocked_field_is_not_sent_in_a_patch_or_in_bytes() {
    let (_platform, upstream, agent) = shop_under(json!({ "blockedFields": ["ssn"] })).await;
    let cases = [
        ("{ $body: [{ op: 'copy', from: '/owner/ssn', path: '/name' }] }", false),
        (r#"{ $body: new Blob(['{"\\u0073sn": 1}']) }"#, false),
        ("{ $body: JSON.stringify({ name: 'no ssn here' }) }", true),
    ];
    assert_sent(&agent, &upstream, &cases).await;
}

#[tokio::test]
async fn a_blocked_field_is_no_filter_on_its_own_type() {
    let schema = "type Query { users(where: Where): [User] firms(where: Where): [Firm] }
        input Where { id: ID, ssn: String, ssn_contains: String, or: [Where] }
        type User { id: ID, ssn: String } type Firm { id: ID, ssn: String }";
    let upstream = Upstream::answering(|_| ok(json!({ "data": {} }))).await;
    let manifest = upstream.manifest(json!({ "policy": { "blockedFields": ["User.ssn"] } }));
    let platform = Platform::local(schema, manifest, &[]).await;
    for filter in ["{ ssn: '1' }", "{ or: [{ ssn_contains: '1' }] }"] {
        platform
            .agent("api")
            .run(&format!("api.query.users({{ where: {filter} }})"))
            .await
            .error("POLICY_DENIED");
        platform.agent("api").run(&format!("api.query.firms({{ where: {filter} }})")).await.value();
    }
    assert_eq!(upstream.take().len(), 2);
}

#[tokio::test]
async fn a_replay_obeys_the_fields_that_are_blocked_now() {
    let (platform, upstream, agent) = shop_under(json!({})).await;
    upstream.queue([
        ok(json!({ "name": "lamp", "ssn": "078" })),
        reply(200, &[("content-type", "text/csv")], "ssn\n078"),
    ]);
    let run =
        agent.run("[await api.items.get('a'), await api.items.get('b').catch((error) => error.code)]").await;
    platform
        .publish("shop", shop(&[]), upstream.manifest(json!({ "policy": { "blockedFields": ["ssn"] } })))
        .await;
    let replayed = platform.post(&format!("{}/replay", run.run_path()), json!({})).await.ok();
    assert_eq!(replayed["value"], json!([{ "name": "lamp" }, "POLICY_DENIED"]));
}

#[tokio::test]
async fn a_write_that_may_have_happened_is_not_offered_for_a_retry() {
    let (_platform, upstream, agent) = shop_under(json!({})).await;
    let broken = futures_util::stream::iter([Ok("{"), Err(std::io::Error::other("cut"))]);
    upstream.queue([reply(200, &[], axum::body::Body::from_stream(broken)), reply(524, &[], "")]);
    let create = "api.items.create({ name: 'a' }).catch((error) => error.retryable)";
    assert_eq!(agent.run(create).await.value(), false);
    assert_mentions(agent.run(create).await.notes, "unknown: items.create");
    upstream.queue([reply(303, &[("location", "/v1/items/7")], ""), reply(404, &[], "")]);
    let done = agent.run(create).await;
    assert_eq!(done.value(), Value::Null);
    assert_mentions(&done.notes, "was carried out, but the result");
    assert_eq!(upstream.take().len(), 4);
}

on_both_platforms!(a_write_that_waits_to_be_retried_stays_unsent_after_a_cancel);

async fn a_write_that_waits_to_be_retried_stays_unsent_after_a_cancel(platform: Platform) {
    let upstream = platform.open_shop(json!({})).await;
    upstream.queue([reply(429, &[("retry-after", "20")], "")]);
    let running = platform.agent("shop").start("await api.items.create({ name: 'a' })");
    upstream.until_seen(1).await;
    running.abort();
    let has_ended =
        async || platform.items("/api/runs").await.to_string().contains("CANCELLED").then_some(());
    eventually("the run is cancelled", has_ended).await;
    upstream.take_one();
}

#[tokio::test]
async fn work_that_the_host_does_for_a_script_burns_fuel() {
    let platform = Platform::local(shop(&[]), json!({}), &[("STATOR_FUEL", "200000000")]).await;
    let compare = |times: u32| {
        format!(
            "const a = Buffer.alloc(1e6); for (let n = 0; n < {times}; n++) Buffer.compare(a, a); return 1"
        )
    };
    platform.agent("api").run(&compare(1)).await.value();
    platform.agent("api").run(&compare(100)).await.error("OUT_OF_FUEL");
}
