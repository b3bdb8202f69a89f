//! Compiling and comparing what people publish.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use stator_bundle::diff::diff;
use stator_bundle::{Bundle, search, typescript};
use stator_compiler::document::{self, Numbers};
use stator_compiler::{CompileError, Compiled, Inputs, Limits, Part};

use crate::support::*;

const UNTIDY: &str = include_str!("fixtures/untidy.yaml");
const SPECS: [&str; 4] = [
    UNTIDY,
    include_str!("fixtures/wire.yaml"),
    include_str!("fixtures/shop.json"),
    include_str!("../examples/depot/openapi.yaml"),
];

fn read(bytes: impl AsRef<[u8]>) -> Result<Value, CompileError> {
    document::read(bytes.as_ref(), Part::Spec, Numbers::Nearest, &Limits::default())
}

fn compile(spec: Value) -> Result<Compiled, CompileError> {
    stator_compiler::compile(Inputs { spec, ..Inputs::default() }, &Limits::default())
}

fn names(bundle: &Bundle) -> Vec<&str> {
    bundle.operations.iter().map(|operation| operation.name.as_str()).collect()
}

fn declarations(bundle: &Bundle) -> String {
    typescript::declarations(bundle, &|_| true)
}

#[test]
fn an_untidy_spec_compiles_whole_and_its_flaws_have_pointers() {
    let Compiled { bundle, warnings, .. } = compile(read(UNTIDY).unwrap()).unwrap();
    assert_eq!(
        (bundle.operations.len(), &*bundle.version, bundle.base_url("production")),
        (4, "2024-01-31", Some("https://eu.example/v1"))
    );
    assert!(
        warnings.iter().any(|warning| warning.pointer == "/paths/~1v2~1switches/get/parameters/2"),
        "{warnings:?}"
    );
    let types = declarations(&bundle);
    for part in [r#""on" | "off" | "NO" | "a\"b""#, "@deprecated", r#""2 legs"?: boolean | null"#] {
        assert_mentions(&types, part);
    }
    let with = |field: &str| {
        types.split("\nexport ").filter(|declaration| declaration.contains(field)).collect::<Vec<_>>()
    };
    assert!(with("password").iter().all(|input| !input.contains(" id")), "{types}");
}

#[test]
fn a_new_operation_renames_nothing() {
    let before = compile(read(UNTIDY).unwrap()).unwrap().bundle;
    let mut spec = read(UNTIDY).unwrap();
    spec["paths"].as_object_mut().unwrap().shift_insert(
        0,
        "/pets".into(),
        json!({ "get": { "tags": ["Pet store"] } }),
    );
    assert_eq!(names(&compile(spec).unwrap().bundle)[1..], names(&before));
}

#[test]
fn a_file_gives_the_same_bundle_however_it_was_saved() {
    for text in SPECS {
        let clean = compile(read(text).unwrap()).unwrap().digest;
        let utf16 = |order: fn(u16) -> [u8; 2]| {
            format!("\u{FEFF}{text}").encode_utf16().flat_map(order).collect::<Vec<u8>>()
        };
        for saved in [
            format!("\u{FEFF}{text}\n\n").into(),
            text.replace('\n', "\r\n").into(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ] {
            assert_eq!(compile(read(saved).unwrap()).unwrap().digest, clean);
        }
    }
}

#[test]
fn what_is_not_a_spec_or_passes_a_limit_is_refused_by_name() {
    let bomb: String =
        (1..12).map(|n| format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9))).collect();
    for (text, cause) in [
        ("  \n", "empty"),
        ("<!DOCTYPE html><html>", "HTML"),
        (
            r#"{"info": {"_postman_id": "1", "schema": "https://schema.getpostman.com/json/collection/v2.1.0/"}, "item": []}"#,
            "Postman",
        ),
        (&format!("a0: &a0 x\n{bomb}"), "alias"),
        (&"- ".repeat(300), "256"),
        (&"{\"a\":".repeat(300), "256"),
    ] {
        assert_mentions(read(text).and_then(compile).unwrap_err(), cause);
    }
    let within = |limits| {
        stator_compiler::compile(Inputs { spec: shop(&[]), ..Inputs::default() }, &limits).unwrap_err()
    };
    assert_mentions(within(Limits { bundle_bytes: 100, ..Limits::default() }), "bundle size limit");
    assert_mentions(
        within(Limits { time: std::time::Duration::ZERO, ..Limits::default() }),
        "compile time limit",
    );
}

#[tokio::test]
async fn the_command_line_gathers_files_and_the_server_says_to() {
    let platform = Platform::embedded(&[]).await;
    let spec = "openapi: 3.1.0\ninfo: {title: Split, version: '1'}\npaths: {/pets: {$ref: paths/pets.yaml}}";
    let root = platform.files.write("api/openapi.yaml", spec);
    platform.files.write("api/paths/pets.yaml", "get: {operationId: list, responses: {200: {content: {application/json: {schema: {$ref: '../pet.json#/Pet'}}}}}}");
    platform.files.write("api/pet.json", r##"{"Pet": {"properties": {"mother": {"$ref": "#/Pet"}}}}"##);
    let overlay = platform.files.write("overlay.yaml", "overlay: 1.0.0\ninfo: {title: o, version: '1'}\nactions: [{target: '$.paths.*.get', update: {summary: Overlaid}}, {target: $.nothing, remove: true}]");
    platform.post("/api/sources", json!({ "slug": "split" })).await.ok();
    assert_mentions(
        platform.upload(&json!({ "source": "split", "openapi": spec })).await.text,
        "stator upload",
    );
    let uploaded =
        succeed(platform.cli(&["upload", &root, "--overlay", &overlay, "--source", "split", "--promote"]))
            .await;
    assert_mentions(uploaded.stderr, "matches nothing");
    let found = platform.agent("split").search("pets.list").await.first;
    assert!(found.contains("mother?: Pet") && found.contains("Overlaid"), "{found}");
}

fn places(value: &Value, here: String, all: &mut Vec<String>) {
    let escaped = |key: &str| key.replace('~', "~0").replace('/', "~1");
    match value {
        Value::Object(fields) => {
            fields.iter().for_each(|(key, field)| places(field, format!("{here}/{}", escaped(key)), all))
        }
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(at, item)| places(item, format!("{here}/{at}"), all))
        }
        _ => {}
    }
    all.push(here);
}

/// One of the specs, with a few values replaced by odd ones, other parts or references.
fn mangled(seed: u64) -> Value {
    let mut random = StdRng::seed_from_u64(seed);
    let mut spec = read(SPECS[seed as usize % SPECS.len()]).unwrap();
    for _ in 0..random.random_range(1..8) {
        let mut all = Vec::new();
        places(&spec, String::new(), &mut all);
        all.pop();
        let (target, other) = (all.choose(&mut random).unwrap(), all.choose(&mut random).unwrap());
        let odd = json!([null, true, -1, 1e300, "", "é{", "no", "a: b\n#", [], {}, [[]], { "$ref": format!("#{other}") }, { "allOf": [{ "$ref": format!("#{target}") }] }, spec.pointer(other)]);
        *spec.pointer_mut(target).unwrap() = odd.as_array().unwrap().choose(&mut random).unwrap().clone();
    }
    spec
}

fn block_yaml(value: &Value, indent: &str) -> String {
    let inner = format!("{indent}  ");
    match value {
        Value::Object(fields) if !fields.is_empty() => fields
            .iter()
            .map(|(key, field)| format!("\n{indent}{}: {}", json!(key), block_yaml(field, &inner)))
            .collect(),
        Value::Array(items) if !items.is_empty() => {
            items.iter().map(|item| format!("\n{indent}- {}", block_yaml(item, &inner))).collect()
        }
        Value::String(word)
            if word.len() > 1
                && word.chars().all(|c| c.is_ascii_alphabetic())
                && !["null", "true", "false"].contains(&word.as_str()) =>
        {
            word.clone()
        }
        scalar => scalar.to_string(),
    }
}

#[test]
fn mangled_specs_never_panic_and_their_yaml_and_json_agree() {
    let mut compiled = 0;
    for seed in 0..400 {
        let spec = mangled(seed);
        let [json, yaml] = [spec.to_string(), block_yaml(&spec, "")].map(|text| read(text).and_then(compile));
        assert_eq!(json.as_ref().map(|one| &one.digest), yaml.as_ref().map(|one| &one.digest), "seed {seed}");
        let Ok(Compiled { bundle, bytes, .. }) = json else { continue };
        assert_eq!(declarations(&bundle), declarations(&Bundle::decode(&bytes).unwrap()), "seed {seed}");
        for name in names(&bundle) {
            assert!(search::search(&bundle, name, &[], 3, &|_| true).unwrap().matched, "seed {seed}: {name}");
        }
        compiled += 1;
    }
    assert!(compiled > 300);
}

#[test]
fn mangled_text_never_panics() {
    for seed in 0..1000 {
        let mut random = StdRng::seed_from_u64(seed);
        let mut bytes = SPECS[seed as usize % SPECS.len()].as_bytes().to_vec();
        for _ in 0..3 {
            let at = random.random_range(0..bytes.len());
            bytes[at] = *b"\n \t:-*&{}[]\"'#|>!?%\0\xff".choose(&mut random).unwrap();
        }
        if let Err(error) = read(bytes).and_then(compile) {
            assert!(!error.reason.is_empty());
        }
    }
}

#[test]
fn a_spec_has_no_changes_against_itself_and_added_and_removed_swap() {
    for seed in 0..300 {
        let [Ok(old), Ok(new)] = [seed, seed + 4].map(|seed| compile(mangled(seed))) else { continue };
        assert_eq!(diff(Some(&old.bundle), &old.bundle), Default::default(), "seed {seed}");
        let (forward, backward) =
            (diff(Some(&old.bundle), &new.bundle), diff(Some(&new.bundle), &old.bundle));
        assert_eq!((forward.added, forward.removed), (backward.removed, backward.added), "seed {seed}");
    }
}
