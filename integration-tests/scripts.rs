//! Scripts as models write them, and what a failure tells the agent.

use crate::support::*;

#[tokio::test]
async fn varied_scripts_give_the_same_value_as_in_node() {
    let scripts: Vec<_> =
        include_str!("fixtures/scripts.txt").lines().filter(|line| !line.starts_with('#')).collect();
    let input = json!({ "orders": [
        { "id": 1, "customer": "zoe", "status": "paid", "total": 1250.5, "tags": ["b", "a"], "created": "2026-01-05T10:00:00Z" },
        { "id": 2, "customer": "Émile", "status": "open", "total": 19.99, "tags": [], "created": "2026-01-09T10:00:00Z", "shipping": { "address": { "city": "Lyon" } } },
        { "id": 3, "customer": "Ada", "status": "paid", "total": 75, "tags": ["a", "c"], "created": "2026-02-01T10:00:00Z" },
    ] });
    let ((_platform, _, agent), expected) =
        tokio::join!(shop_with(&[]), under_node(json!({ "scripts": scripts, "input": input })));
    assert!(expected.len() >= 100);
    let mut differences = Vec::new();
    for (script, expected) in scripts.iter().zip(expected) {
        let answer = agent.call("execute_script", json!({ "code": script, "input": input })).await;
        if answer.failed || answer.value() != expected {
            differences.push(format!("{script}\n  Node:   {expected}\n  Stator: {}", answer.first));
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

#[tokio::test]
async fn every_shape_runs_once_and_gives_its_value() {
    let (_platform, upstream, agent) = shop_with(&[]).await;
    for shape in [
        "await api.items.list(); return 7",
        "await api.items.list()\n7 // the answer",
        "```ts\nawait api.items.list();\nreturn 7 as number;\n```",
        "async () => { await api.items.list(); return 7 }",
        "async (client) => { await client.items.list(); return 7 }",
        "async function main() { await api.items.list(); return 7 }",
        "async function main() { await api.items.list(); return 7 }\nmain()",
        "async function main() { await api.items.list(); return 7 }\nreturn await main();",
        "export default async function (client: any) { await client.items.list(); return 7 }",
        "await api.items.list(); export default 7",
        "import { Buffer } from 'node:buffer';\nawait api.items.list();\nBuffer.byteLength('größe')",
        "(async () => { await api.items.list(); return 7 })();",
        "import type { Item } from './types';\nenum N { Seven = 7 }\ninterface X { a?: Item }\nawait api.items.list<X>();\nN.Seven satisfies number",
        "\u{FEFF}const input = 7, console = 0;\r\nawait api.items.list();\r\nreturn input",
    ] {
        assert_eq!((agent.run(shape).await.value(), upstream.take().len()), (json!(7), 1), "{shape}");
    }
}

#[tokio::test]
async fn a_failure_has_its_code_its_line_and_advice() {
    let (_platform, _upstream, agent) = shop_with(&[]).await;
    for (code, expected, line, advice) in [
        ("1;\nconst = 2", "SYNTAX_ERROR", 2, ""),
        (
            "```ts\ntype A = {\n a: 1 };\nconst a: any = {};\nreturn a.b.c\n```",
            "RUNTIME_ERROR",
            5,
            "'c' of undefined",
        ),
        ("const a = {};\nString(a);\nconst { x } = a.b", "RUNTIME_ERROR", 3, "undefined"),
        ("\nawait fetch('/')", "RUNTIME_ERROR", 2, "global `api`"),
        ("require('fs')", "RUNTIME_ERROR", 1, "cannot load modules"),
        ("new DOMParser()", "RUNTIME_ERROR", 1, "`.xml()`"),
        ("Buffer.from(new Blob(['a']))", "RUNTIME_ERROR", 1, "arrayBuffer()"),
        ("const a: any = 1 ===\n725000000000000123;\na.b.c", "RUNTIME_ERROR", 3, "'c' of undefined"),
        ("process.env.KEY", "RUNTIME_ERROR", 1, "`input`"),
        (
            "\n(5).toLocaleString('en', { style: 'unit', unit: 'byte' })",
            "RUNTIME_ERROR",
            2,
            "does not support style",
        ),
        ("new Date().toLocaleDateString('th')", "RUNTIME_ERROR", 1, "gregory"),
        ("\n\nawait api.items.lsit()", "UNKNOWN_OPERATION", 3, "api.items.list"),
        ("\nawait api.items['ls' + 'it']()", "UNKNOWN_OPERATION", 2, "api.items.list"),
        ("await api.items.get({ di: 'a' })", "INVALID_ARGUMENTS", 1, "api.items.get(args"),
        ("const id = '..';\nawait api.items.get({ id })", "INVALID_ARGUMENTS", 2, "route"),
    ] {
        let error = agent.run(code).await.error(expected);
        assert_eq!((&error["line"], &error["retryable"]), (&json!(line), &json!(false)), "{code}: {error}");
        assert_mentions(error, advice);
    }
    assert_mentions(
        agent.run("const x = 1;\n(await api.items.list()).all()").await.first,
        "leave out the inner `await`",
    );
    assert_mentions(
        agent.run("const page = await api.items.list();\npage.map(String)").await.first,
        "page.map(String)",
    );
    assert_mentions(agent.run("import fs from 'fs'; fs.x").await.first, "cannot load modules");
    assert_mentions(agent.run("await new Promise(() => {})").await.error("RUNTIME_ERROR"), "never settle");
}

#[tokio::test]
async fn the_check_stops_misuse_before_the_first_call_and_nothing_that_would_work() {
    let (_platform, upstream, agent) = shop_with(&[]).await;
    agent.run("await api.items.create({}); await api.items.lsit()").await.error("UNKNOWN_OPERATION");
    assert!(upstream.take().is_empty());
    for works in [
        "try { await api.items.lsit() } catch { return 1 }",
        "if (api.items.lsit) await api.items.lsit(); return 1",
        "await api.items.lsit?.(); return 1",
        "for (const id of input.ids ?? []) await api.items.lsit(); [].map(() => api.items.lsit()); return 1",
        "const f = (api) => api.items.lsit(); return f({ items: { lsit: () => 1 } })",
        "const more = { id: 'a' }; await api.items.get({ ...more }); return 1",
        "await api.items.create({ price: 'free', colour: 'red' }); return 1",
    ] {
        assert_eq!(agent.run(works).await.value(), 1, "{works}");
    }
}

#[tokio::test]
async fn a_refusal_by_the_api_comes_with_its_body_the_logs_and_the_writes() {
    let (_platform, upstream, agent) = shop_with(&[]).await;
    upstream.queue([ok(json!({})), reply(422, &[], json!({ "detail": "x".repeat(50_000) }).to_string())]);
    let answer = agent.run("console.log('step', { n: [1] });\nawait api.items.create({});\nawait api.items.update({ id: 'a' })").await;
    let error = answer.error("API_ERROR");
    assert_eq!(json!([error["status"], error["line"], error["retryable"]]), json!([422, 3, false]));
    assert!(text(&error["body"]).contains("detail") && answer.first.len() < 4000);
    for note in ["step { n: [ 1 ] }", "done: items.create", "failed: items.update"] {
        assert_mentions(&answer.notes, note);
    }
}

#[tokio::test]
async fn values_become_json_as_documented() {
    let (_platform, upstream, agent) = shop_with(&[]).await;
    let code = "[undefined, new Date(0), 2n ** 64n, new Set([1]), new Map([['a', Promise.resolve(1)]]), new TypeError('t')]";
    let expected = json!([null, "1970-01-01T00:00:00.000Z", "18446744073709551616", [1], { "a": 1 }, { "name": "TypeError", "message": "t" }]);
    assert_eq!(agent.run(code).await.value(), expected);
    assert_mentions(agent.run("return { a: [() => 1] }").await.error("SERIALIZATION_ERROR"), "a[0]");
    assert_mentions(
        agent.run("const a = { b: {} }; a.b.c = a; return a").await.error("SERIALIZATION_ERROR"),
        "b.c",
    );
    assert_mentions(agent.run("const a = 1;").await.notes, "no value");
    assert_mentions(
        agent.run("Promise.reject(new Error('lost')); return 1").await.notes,
        "Unhandled rejection",
    );
    assert_mentions(agent.run("api.items.create({}); return 1").await.notes, "done: items.create");
    assert_eq!(upstream.take_one().line, "POST /v1/items");
}

#[tokio::test]
async fn a_long_integer_literal_is_sent_with_its_digits() {
    let (_platform, upstream, agent) = shop_with(&[]).await;
    for code in [
        "await api.items.update({ id: 725000000000000123, price: -5000000000000000321 })",
        "const id: number = 725_000_000_000_000_123; await api.items.update({ id, price: -5000000000000000321 })",
    ] {
        agent.run(code).await.value();
        let seen = upstream.take_one();
        assert_eq!(seen.line, "PUT /v1/items/725000000000000123");
        assert_eq!(seen.text(), r#"{"price":-5000000000000000321}"#);
    }
}

#[tokio::test]
async fn a_long_id_is_compared_and_written_as_it_was_meant() {
    let body = r#"{"id":725000000000000123,"text":"725000000000000123","round":725000000000000000}"#;
    let upstream = Upstream::answering(move |_| reply(200, &[], body)).await;
    let platform = Platform::local(shop(&[]), upstream.manifest(json!({})), &[]).await;
    for holds in [
        "item.id === 725000000000000123 && item.text === 725000000000000123",
        "item.id === '725000000000000123' && '725000000000000123' === item.text",
        "item.id !== 725000000000000124 && item.text !== 725000000000000124 && item.id !== '725000000000000124'",
        "item.round === 725000000000000000 && item.id !== 725000000000000000",
        "item.id == 725000000000000123 && item.text != 725000000000000124 && item.none !== 725000000000000123",
        "[725000000000000123].every((id) => item.text === id) && [725000000000000123].includes(item.id)",
        "Number(item.id) === 725000000000000123",
        "({ 725000000000000123: true })[item.id]",
        "JSON.stringify([item.id, { n: -1n }]) === '[725000000000000123,{\"n\":-1}]'",
        "JSON.stringify(item.id, (_, value) => typeof value === 'bigint' ? `${value}` : value) === `\"${item.text}\"`",
    ] {
        let code = format!("const item = await api.items.get({{ id: 'a' }}); return {holds}");
        assert_eq!(platform.agent("api").run(&code).await.value(), true, "{holds}");
    }
}

#[tokio::test]
async fn a_buffer_of_megabytes_takes_little_fuel() {
    let (_platform, _, agent) = shop_with(&[("STATOR_FUEL", "3000000000")]).await;
    let code = "const bytes = Buffer.alloc(4 << 20, 'größe');
        return ['base64', 'base64url', 'hex', 'latin1'].map((as) => Buffer.from(bytes.toString(as), as).equals(bytes))";
    assert_eq!(agent.run(code).await.value(), json!([true, true, true, true]));
}

#[tokio::test]
async fn nothing_survives_a_run_and_randomness_differs() {
    let (_platform, _, agent) = shop_with(&[]).await;
    let code = "const seen = [globalThis.left, [].left]; globalThis.left = Array.prototype.left = 1; return [seen, Math.random(), crypto.randomUUID()]";
    let (first, second) = (agent.run(code).await.value(), agent.run(code).await.value());
    assert!(second[0] == json!([null, null]) && first[1] != second[1] && first[2] != second[2]);
}

#[tokio::test]
async fn the_examples_in_the_manual_run() {
    let upstream = Upstream::answering(|seen| match seen.line.as_str() {
        "GET /v1/bins" => ok(json!({ "data": [{ "id": "A1" }] })),
        "GET /v1/bins/Z9/items" => reply(404, &[], "{}"),
        "GET /v1/bins/A1/items" => ok(json!([{ "sku": "hinge", "bin": "A1", "quantity": 3, "minimum": 20 }])),
        _ => ok(json!({})),
    });
    let upstream = upstream.await;
    let spec = include_str!("../examples/depot/openapi.yaml");
    let platform = Platform::local(spec, upstream.manifest(json!({ "clientName": "depot" })), &[]).await;
    let examples = code_blocks("docs/scripts.md", "ts");
    assert!(examples.len() >= 4);
    for example in examples {
        let (_, expected) = example.rsplit_once("// gives ").unwrap();
        assert_eq!(
            platform.agent("api").run(&example).await.value(),
            serde_json::from_str::<Value>(expected).unwrap(),
            "{example}"
        );
    }
}
