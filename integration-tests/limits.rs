//! Each limit of a run from both sides. The run after a refusal is always one that must succeed.

use crate::support::*;

/// No script can catch its way past a limit.
fn stubborn(work: &str) -> String {
    format!("try {{ {work} }} catch {{}} finally {{ return 'passed' }}")
}

async fn over_and_under(agent: &Agent, code: &str, over: &str, under: &str) {
    agent.run(&stubborn(over)).await.error(code);
    assert_eq!(agent.run(&stubborn(under)).await.value(), "passed");
}

#[tokio::test]
async fn deadline() {
    let (_platform, _upstream, agent) = shop_with(&[("STATOR_TIMEOUT_MS", "2000")]).await;
    let sleep = |ms: u32| format!("await new Promise(done => setTimeout(done, {ms}))");
    over_and_under(&agent, "TIMEOUT", &sleep(2100), &sleep(1000)).await;
    let held = agent.run("await api.items.update({ id: 'held' })").await;
    assert_eq!(held.error("TIMEOUT")["retryable"], false);
    assert_mentions(held.notes, "unknown: items.update");
    agent.run("/(a+)+$/.test('a'.repeat(60) + '!')").await.error("TIMEOUT");
}

#[tokio::test]
async fn fuel() {
    let (platform, _, agent) = shop_with(&[("STATOR_FUEL", "100000000")]).await;
    let count = |times: u64| format!("for (let i = 0; i < {times}; i++);");
    let used = platform.get(&agent.run(&stubborn(&count(100_000))).await.run_path()).await.ok()["fuel"]
        .as_u64()
        .unwrap();
    let fits = 100_000 * 100_000_000 / used;
    over_and_under(&agent, "OUT_OF_FUEL", &count(fits * 11 / 10), &count(fits * 9 / 10)).await;
}

#[tokio::test]
async fn memory() {
    let (_platform, _, agent) = shop_with(&[("STATOR_MEMORY_MB", "32")]).await;
    over_and_under(&agent, "OUT_OF_MEMORY", "new Uint8Array(33 << 20)", "new Uint8Array(31 << 20)").await;
    over_and_under(&agent, "OUT_OF_MEMORY", "for (;;) setTimeout(() => {}, 0, new Uint8Array(1000))", "1")
        .await;
}

#[tokio::test]
async fn calls_in_a_run_and_in_flight() {
    let (_platform, upstream, agent) =
        shop_with(&[("STATOR_MAX_CALLS", "5"), ("STATOR_MAX_CALLS_IN_FLIGHT", "2")]).await;
    let calls = |count: u32| format!("for (let i = 0; i < {count}; i++) await api.items.list()");
    over_and_under(&agent, "MAX_TOOL_CALLS_EXCEEDED", &calls(6), &calls(5)).await;
    assert_eq!(upstream.take().len(), 10);
    let parallel =
        agent.start("(await Promise.all([1, 2, 3].map(() => api.items.get({ id: 'held' })))).length");
    upstream.until_seen(2).await;
    agent.run("await api.items.list()").await.value();
    assert_eq!(upstream.take().len(), 3, "the third call waits its turn");
    upstream.release();
    assert_eq!(parallel.await.unwrap().value(), 3);
}

#[tokio::test]
async fn blocking_calls_take_turns_and_let_earlier_calls_go_on() {
    let (_platform, upstream, agent) = shop_with(&[("STATOR_MAX_CALLS_IN_FLIGHT", "2")]).await;
    let racing = "await api.items.create({ name: 'a' }); const read = api.items.list(); await api.items.get({ ...input }).catch(() => {});
        call_tool('api', 'items.list', {}); await read; return 1";
    for _ in 0..10 {
        assert_eq!(agent.run(racing).await.value(), 1);
    }
    upstream.take();
    let batch = agent.start("call_tools([1, 2, 3].map(() => ({ server: 'api', tool: 'items.get', args: { id: 'held' } }))).length");
    upstream.until_seen(2).await;
    agent.run("await api.items.list()").await.value();
    assert_eq!(upstream.take().len(), 3, "the third call waits its turn");
    upstream.release();
    assert_eq!(batch.await.unwrap().value(), 3);
}

#[tokio::test]
async fn script_input_and_response_sizes() {
    let (_platform, upstream, agent) = shop_with(&[("STATOR_MAX_RESPONSE_BYTES", "1000")]).await;
    const LIMIT: usize = 256 << 10;
    agent.run(&format!("1{}", " ".repeat(LIMIT))).await.error("LIMIT_EXCEEDED");
    assert_eq!(agent.run(&format!("1{}", " ".repeat(LIMIT - 1))).await.value(), 1);
    let with_input = |size: usize| {
        agent.call("execute_script", json!({ "code": "input.length", "input": "x".repeat(size - 2) }))
    };
    with_input(LIMIT + 1).await.error("LIMIT_EXCEEDED");
    assert_eq!(with_input(LIMIT).await.value(), LIMIT - 2);
    upstream.queue([1001, 1000].map(|size| reply(200, &[("content-type", "text/plain")], "x".repeat(size))));
    agent.run("await api.items.list()").await.error("LIMIT_EXCEEDED");
    assert_eq!(agent.run("(await api.items.list()).length").await.value(), 1000);
}

#[tokio::test]
async fn a_long_value_is_cut_by_structure_and_logs_are_bounded() {
    let (_platform, _, agent) = shop_with(&[]).await;
    let whole = agent.run("'é'.repeat(23998)").await;
    assert_eq!((whole.first.chars().count(), &*whole.notes), (24_000, ""));
    for code in [
        "'é'.repeat(23999)",
        "'😀'.repeat(30000)",
        "({ total: 5, items: Array.from({ length: 9000 }, (_, id) => ({ id, name: '\"' })) })",
    ] {
        let cut = agent.run(code).await;
        assert!((6000..=24_000).contains(&cut.first.chars().count()) && !cut.value().is_null(), "{code}");
        assert_mentions(cut.notes, "truncated");
    }
    let noisy = agent.run("for (let i = 0; i < 20000; i++) console.log('line', i); return 1").await;
    assert!(
        noisy.notes.contains("line 0") && (3000..=4000).contains(&noisy.notes.chars().count()),
        "{}",
        noisy.notes.len()
    );
}

#[tokio::test]
async fn a_huge_list_is_cut_with_an_exact_count_in_little_memory() {
    let (_platform, _, agent) = shop_with(&[("STATOR_MEMORY_MB", "48")]).await;
    for (code, total) in [
        ("Array(1e6).fill({ id: 1, name: 'item' })", 1_000_000),
        ("Array(1e4).fill('→'.repeat(5000))", 10_000),
        ("Array(1e9)", 1_000_000_000),
        ("new Uint8Array(30e6)", 30_000_000),
        ("new ArrayBuffer(30e6)", 30_000_000),
        ("new Set(Array(2e5).keys())", 200_000),
        ("Array(2e5).keys()", 200_000),
        ("new Map(Array(1e5).keys().map((n) => [{}, n]))", 100_000),
        ("(function* () { for (let n = 0; n < 2e4; n++) yield n })()", 20_000),
    ] {
        let answer = agent.run(code).await;
        let value = answer.value();
        let (marker, kept) = value.as_array().unwrap().split_last().unwrap();
        assert_eq!(*marker, format!("… {} more items", total - kept.len()), "{code}");
        assert!((12_000..=24_000).contains(&answer.first.chars().count()), "{code}");
        assert_mentions(answer.notes, "truncated");
    }
}

#[tokio::test]
async fn a_huge_value_of_any_shape_keeps_its_small_fields() {
    let (_platform, _, agent) = shop_with(&[("STATOR_MEMORY_MB", "48")]).await;
    for (huge, marker) in [
        ("'\"'.repeat(30e6)", "more characters"),
        ("Buffer.alloc(30e6)", "more items"),
        ("new Map(Array(1e5).keys().map((n) => ['k' + n, n]))", "more fields"),
        ("Object.fromEntries(Array(1e5).keys().map((n) => ['k' + n, n]))", "more fields"),
        ("Array(60).fill().reduce((inner) => ({ left: inner, right: inner }), 1)", "…"),
        ("Array(60).fill().reduce((inner) => [inner, inner], 1)", "more items"),
        ("(function* () { for (let n = 0; ; n++) yield n })()", "… at least"),
        ("(function* () { for (;;) yield 'x'.repeat(1e5) })()", "more characters"),
    ] {
        let answer = agent.run(&format!("({{ huge: {huge}, total: Promise.resolve(5) }})")).await;
        assert_eq!(answer.value()["total"], 5, "{huge}");
        assert_mentions(&answer.value()["huge"], marker);
        assert_mentions(answer.notes, "truncated");
    }
}

#[tokio::test]
async fn a_response_of_twenty_megabytes_can_be_returned_as_it_is() {
    let (_platform, upstream, agent) = shop_with(&[]).await;
    let item =
        json!({ "id": 1, "name": "a name of some length", "tags": ["a", "b"], "owner": { "name": "Ada" } });
    let items = vec![item.to_string(); 260_000].join(",");
    upstream.queue([reply(200, &[], format!(r#"{{"data":[{items}],"total":260000}}"#))]);
    let value = agent.run("await api.items.get({ id: 'a' })").await.value();
    let (marker, kept) = value["data"].as_array().unwrap().split_last().unwrap();
    assert!(kept.len() > 200 && kept.iter().all(|one| *one == item));
    assert_eq!(*marker, format!("… {} more items", 260_000 - kept.len()));
    assert_eq!(value["total"], 260_000);
}

#[tokio::test]
async fn deep_nesting_is_an_error_and_never_a_crash() {
    let (_platform, upstream, agent) = shop_with(&[]).await;
    let nested = |open: &str, close: &str| format!("{}a{}", open.repeat(40_000), close.repeat(40_000));
    upstream.queue([reply(200, &[], nested("[", "]").replace('a', ""))]);
    for code in [
        "await api.items.list()".into(),
        nested("(", ")"),
        nested("[", "]"),
        nested("`${", "}`"),
        nested("a=>", ""),
        nested("!", ""),
        nested("a+", ""),
        nested("a?b:", ""),
        nested("if(a)", ""),
        format!("a{}", ".b()".repeat(40_000)),
        format!("let a: {}", nested("A<", ">")),
        format!("/{}/.test(a)", nested("(", ")")),
        "JSON.parse('['.repeat(1e6))".into(),
        "let a = []; for (let i = 0; i < 1e5; i++) a = [a]; return a".into(),
        "let a = []; for (let i = 0; i < 1e5; i++) a = [a]; JSON.stringify(a)".into(),
        "let a = {}; for (let i = 0; i < 1e5; i++) a = { a }; console.log(a); await api.items.create(a)"
            .into(),
    ] {
        assert!(agent.run(&code).await.failed, "{code:.60}");
        assert_eq!(agent.run("1").await.value(), 1);
    }
}

#[tokio::test]
async fn a_manifest_or_an_environment_chooses_only_up_to_the_ceiling() {
    let platform = Platform::embedded(&[("STATOR_MAX_TIMEOUT_MS", "400")]).await;
    let _upstream =
        platform.open_shop(json!({ "limits": { "timeoutMs": 90_000 }, "scriptTimeoutEnv": "TIMEOUT" })).await;
    assert_mentions(platform.agent("shop").run("for (;;);").await.error("TIMEOUT"), "400 ms");
    platform.set_secret("shop", "TIMEOUT", "150").await;
    assert_mentions(platform.agent("shop").run("for (;;);").await.error("TIMEOUT"), "150 ms");
    platform.set_secret("shop", "TIMEOUT", "2s").await;
    assert_mentions(platform.agent("shop").run("for (;;);").await.error("TIMEOUT"), "400 ms");
    assert_mentions(platform.logs(), "TIMEOUT is ignored");
}
