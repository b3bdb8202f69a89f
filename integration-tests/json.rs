//! The reader of responses in `sandbox/guest/json.c`, against the engine's own `JSON.parse`.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::support::*;

const NUMBERS: &str = "0 -0 -0.0 7 -12 0.1 4.35 2147483647 2147483648 -2147483649 999999999999999 0.000001234567891 \
    9007199254740991 9007199254740992 -9007199254740993 123456789012345678901234567890 1234567890123456.5 \
    0.30000000000000004 1e3 1E+400 -2.5e-7 5e-324 12345678901234567890e0";
const STRINGS: [&str; 14] = [
    "",
    "a",
    "b",
    "0",
    "17",
    "__proto__",
    "length",
    "é",
    "Ã©",
    r#"a\"\\\/\n\u0000"#,
    r"😀\ud83d\ude00\ud800",
    "sixteen letters.",
    "a long key with one end",
    "a long kez with one end",
];

fn text(random: &mut StdRng, depth: u32) -> String {
    let string = |random: &mut StdRng| format!("\"{}\"", STRINGS.choose(random).unwrap());
    let (count, space) = (random.random_range(0..5), *["", "", " ", "\r\n\t"].choose(random).unwrap());
    let body = match random.random_range(if depth < 3 { 0..9 } else { 5..9 }) {
        0 | 1 => {
            format!("[{}{space}]", (0..count).map(|_| text(random, depth + 1)).collect::<Vec<_>>().join(","))
        }
        2..5 => {
            let members =
                (0..count).map(|_| format!("{space}{}{space}:{}", string(random), text(random, depth + 1)));
            format!("{{{}{space}}}", members.collect::<Vec<_>>().join(","))
        }
        5 => string(random),
        6 => (*["true", "false", "null"].choose(random).unwrap()).into(),
        7 => format!("{}.{}", random.random_range(-99_999..99_999), random.random_range(0..999_999_999)),
        _ => (*NUMBERS.split(' ').collect::<Vec<_>>().choose(random).unwrap()).into(),
    };
    format!("{space}{body}{space}")
}

fn damaged(random: &mut StdRng, text: &str) -> String {
    let mut letters: Vec<char> = text.chars().collect();
    let at = random.random_range(0..letters.len());
    match random.random_range(0..3) {
        0 => drop(letters.remove(at)),
        1 => letters.truncate(at.max(1)),
        _ => letters.insert(at, *b"\"\\,:[]{}0-+.e\0".choose(random).unwrap() as char),
    }
    letters.into_iter().collect()
}

// Large integers are quoted for the comparison, since a reviver is not told the source of a repeated key's value.
const COMPARE: &str = r#"
    const quoted = token => /^-?\d+$/.test(token) && !Number.isSafeInteger(+token) ? `"n${token}"` : token;
    const exact = text => JSON.parse(text.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, quoted),
        (_, value) => typeof value === 'string' && /^n-?\d+$/.test(value) ? BigInt(value.slice(1)) : value);
    const same = (a, b) => a && b && typeof a === 'object' && typeof b === 'object'
        ? Object.getPrototypeOf(a) === Object.getPrototypeOf(b)
            && JSON.stringify(Object.keys(a)) === JSON.stringify(Object.keys(b)) && Object.keys(a).every(key => same(a[key], b[key]))
        : Object.is(a, b);
    const wrong = [];
    for (const text of input) {
        let expected = text;
        try { JSON.parse(text); expected = exact(text) } catch {}
        if (!same(await api.items.list(), expected)) wrong.push(text);
    }
    return wrong"#;

#[tokio::test]
async fn a_response_is_what_json_parse_gives_or_stays_text() {
    let (_platform, upstream, agent) = shop_with(&[("STATOR_MAX_CALLS", "1000")]).await;
    let mut random = StdRng::seed_from_u64(1);
    let mut texts =
        vec![format!("{}{}", "[".repeat(600), "]".repeat(600)), format!("[{}]", NUMBERS.replace(' ', ","))];
    for _ in 0..200 {
        let (item, other) = (text(&mut random, 0), text(&mut random, 0));
        let list = format!("[{item},{other},{item}]");
        texts.extend([damaged(&mut random, &list), damaged(&mut random, &list), list, item]);
    }
    for texts in texts.chunks(200) {
        upstream.queue(texts.iter().map(|text| reply(200, &[], text.clone())));
        let wrong = agent.call("execute_script", json!({ "code": COMPARE, "input": texts })).await;
        assert_eq!(wrong.value(), json!([]));
    }
}

#[tokio::test]
async fn items_with_the_same_keys_change_apart() {
    let (_platform, upstream, agent) = shop_with(&[]).await;
    upstream.queue([ok(json!(vec![json!({ "a": 1, "b": 2 }); 4]))]);
    let code = "const list = await api.items.list(); delete list[0].a; Object.freeze(list[1]); list[2].c = 3; list[3].a = 4; list";
    let changed = json!([{ "b": 2 }, { "a": 1, "b": 2 }, { "a": 1, "b": 2, "c": 3 }, { "a": 4, "b": 2 }]);
    assert_eq!(agent.run(code).await.value(), changed);
}

#[tokio::test]
async fn cycles_are_collected_between_responses() {
    let (_platform, upstream, agent) = shop_with(&[("STATOR_MEMORY_MB", "16")]).await;
    upstream.queue((0..40).map(|_| ok(json!({ "text": "x".repeat(1 << 20) }))));
    let code =
        "for (let i = 0; i < 40; i++) { const page = await api.items.list(); page.self = page } return 1";
    assert_eq!(agent.run(code).await.value(), 1);
}
