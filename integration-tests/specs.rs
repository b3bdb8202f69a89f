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
    let mut compared = 0;
    for seed in 0..300 {
        let [Ok(old), Ok(new)] = [seed, seed + 4].map(|seed| compile(mangled(seed))) else { continue };
        assert_eq!(diff(Some(&old.bundle), &old.bundle), Default::default(), "seed {seed}");
        let (forward, backward) =
            (diff(Some(&old.bundle), &new.bundle), diff(Some(&new.bundle), &old.bundle));
        assert_eq!((forward.added, forward.removed), (backward.removed, backward.added), "seed {seed}");
        compared += 1;
    }
    assert!(compared > 150, "only {compared} pairs compiled");
}

fn compile_with(spec: &str, manifest: &str) -> Result<Compiled, CompileError> {
    let inputs = Inputs { spec: read(spec)?, manifest: Some(read(manifest)?), ..Inputs::default() };
    stator_compiler::compile(inputs, &Limits::default())
}

fn warnings(compiled: &Compiled) -> String {
    compiled.warnings.iter().map(|warning| format!("{}\n", warning.message)).collect()
}

const DOTTED: &str = "
openapi: 3.1.0
servers: [{url: 'https://depot.test'}]
paths:
  /sites/{site}/docks:
    parameters: [{name: site, in: path}]
    get: {tags: [sites], operationId: warehouse.sites.loadingDocks.list}
    post: {tags: [sites], operationId: warehouse.sites.loadingDocks.create}
    delete: {tags: [sites], operationId: warehouse.sites.loadingDocks.purgeAll}
";

#[test]
fn short_names_are_suggested_for_long_ones_and_rules_keep_their_hold() {
    let full = compile_with(DOTTED, "{}").unwrap();
    assert_mentions(warnings(&full), "`naming: short`");
    let chosen = compile_with(DOTTED, "naming: full").unwrap();
    assert_eq!((warnings(&chosen).as_str(), &chosen.digest), ("", &full.digest));
    assert!(!warnings(&compile(shop(&[])).unwrap()).contains("naming"));

    let manifest = "{naming: short, policy: {block: [sites.*PurgeAll]}, operations: {loadingDocks.create: {name: docks.add}}}";
    let short = compile_with(DOTTED, manifest).unwrap();
    assert_eq!(warnings(&short), "");
    let bundle = Bundle::decode(&short.bytes).unwrap();
    assert_eq!(names(&bundle), ["loadingDocks.list", "docks.add", "loadingDocks.purgeAll"]);
    assert!(bundle.operations[2].hidden);
    for earlier in ["loadingDocks.create", "sites.warehouseSitesLoadingDocksCreate"] {
        assert_eq!(bundle.operation(earlier).unwrap().name, "docks.add");
    }
}

#[test]
fn a_name_that_cannot_be_given_is_refused() {
    for (rules, cause) in [
        ("'GET /*': {name: a.b.c}", "not a name"),
        ("'GET /*': {name: 2go}", "not a name"),
        ("'GET /*': {name: $call}", "not a name"),
        ("'GET /*': {name: then}", "JavaScript"),
        ("'sites.*': {name: one}", "matches GET /sites/{site}/docks and POST"),
        ("'GET /*': {name: warehouseSitesLoadingDocksCreate}", "already a name of POST"),
        ("'GET /*': {name: one}, 'POST /*': {name: one}", "already a name of GET"),
        ("'GET /*': {name: one}, '*List': {name: two}", "another rule"),
        ("'GET /*': {name: one}, sites.one: {name: two}", "another rule"),
    ] {
        assert_mentions(compile_with(DOTTED, &format!("operations: {{{rules}}}")).unwrap_err(), cause);
    }
    let forbid = r#"permit(principal, action, resource);
        forbid(principal, action, resource == Operation::"sites.warehouseSitesLoadingDocksList");"#;
    let manifest = json!({ "naming": "short", "policy": { "cedar": forbid } });
    assert_mentions(compile_with(DOTTED, &manifest.to_string()).unwrap_err(), "is now `loadingDocks.list`");
}

#[tokio::test]
async fn an_operation_of_x_ms_paths_sends_only_its_real_query_and_renames_nothing() {
    let spec = "
swagger: '2.0'
paths:
  /boxes: {get: {operationId: Boxes_List}}
x-ms-paths:
  /boxes?_overload=all: {get: {operationId: Boxes_List}}
  /boxes?comp=lease&acquire:
    parameters: [{name: comp, in: query, required: true, type: string, enum: [lease]}]
    put: {operationId: Boxes_Lease, parameters: [{name: for, in: query, type: integer}]}
";
    let bundle = compile_with(spec, "{}").unwrap().bundle;
    assert_eq!(names(&bundle), ["boxes.list", "boxes.getBoxesOverloadAll", "boxes.lease"]);
    assert!(!declarations(&bundle).contains("comp:"));
    let upstream = Upstream::answering(|_| ok(json!({}))).await;
    let platform = Platform::local(spec, upstream.manifest(json!({})), &[]).await;
    for (code, ending) in [
        ("api.boxes.lease({ for: 5 })", "/boxes?comp=lease&for=5"),
        ("api.boxes.getBoxesOverloadAll()", "/boxes"),
    ] {
        platform.agent("api").run(code).await.value();
        let line = upstream.take_one().line;
        assert!(line.ends_with(ending), "{line}");
    }
}

#[test]
fn https_is_preferred_for_the_same_server_and_a_doubtful_one_is_warned_of() {
    let with = |servers: &str, own: &str, more: &str| {
        let spec =
            format!("{{openapi: 3.1.0, servers: [{servers}], paths: {{/a: {{get: {{servers: [{own}]}}}}}}}}");
        compile_with(&spec, &format!("{{auth: {{type: bearer, secret: KEY}}, {more}}}")).unwrap()
    };
    for (servers, chosen, warning) in [
        ("http://a.test/v1, https://a.test/v1", "https://a.test/v1", ""),
        ("http://a.test/v1, https://a.test/v2", "http://a.test/v1", "unencrypted"),
        ("http://a.test, https://b.test", "http://a.test", "unencrypted"),
        ("http://localhost:81, https://a.test, https://localhost:82", "http://localhost:81", ""),
        (
            "{url: 'https://{org}.a.test', variables: {org: {default: your-org}}}",
            "https://your-org.a.test",
            "placeholder",
        ),
        ("{url: 'https://{region}.a.test', variables: {region: {default: eu}}}", "https://eu.a.test", ""),
    ] {
        let compiled = with(servers, "", "");
        assert_eq!(compiled.bundle.base_url(""), Some(chosen));
        assert_eq!(compiled.warnings.len(), usize::from(!warning.is_empty()), "{servers}");
        assert_mentions(warnings(&compiled), warning);
        assert_eq!(warnings(&with(servers, "", "baseUrl: 'http://c.test'")), "");
    }
    for (own, more, chosen) in [
        ("http://a.test", "", None),
        ("http://a.test/up", "", Some("./up")),
        ("http://b.test, https://b.test", "", Some("https://b.test/")),
        ("http://b.test, https://b.test", "extraOrigins: ['http://b.test']", Some("http://b.test/")),
    ] {
        let compiled = with("http://a.test, https://a.test", own, more);
        assert_eq!(compiled.bundle.operations[0].server.as_deref(), chosen, "{own}");
    }
}

#[test]
fn a_get_keeps_a_free_form_body_only_if_it_is_meant() {
    for (body, kept) in [
        ("{required: true, content: {application/json: {schema: {type: object}}}}", true),
        ("{description: The query, content: {application/json: {}}}", true),
        ("{content: {application/json: {schema: {type: object}}}}", false),
        ("{required: true, content: {application/json: {schema: {additionalProperties: false}}}}", false),
        ("{required: true, content: {application/x-www-form-urlencoded: {schema: {type: object}}}}", false),
    ] {
        let spec = format!("{{openapi: 3.1.0, paths: {{/a: {{get: {{requestBody: {body}}}}}}}}}");
        let bundle = compile_with(&spec, "{}").unwrap().bundle;
        assert_eq!(
            bundle.operations[0].body.as_ref().map(|body| body.required),
            kept.then_some(false),
            "{body}"
        );
    }
}

#[test]
fn an_xml_body_knows_its_root_and_other_specs_keep_no_hints() {
    let with = |media_type: &str, schema: &str| {
        let spec = format!(
            "
openapi: 3.2.0
paths: {{/a: {{put: {{requestBody: {{content: {{{media_type}: {{schema: {schema}}}}}}}}}}}}}
components:
  schemas:
    bin-label: {{properties: {{id: {{xml: {{nodeType: attribute}}}}, words: {{xml: {{x-ms-text: true}}}}}}}}
    Named: {{xml: {{name: tag, prefix: t}}}}"
        );
        compile_with(&spec, "{}").unwrap().bundle
    };
    let label = "{$ref: '#/components/schemas/bin-label'}";
    for (schema, root) in [
        (label, Some("bin-label")),
        ("{$ref: '#/components/schemas/Named'}", Some("tag")),
        ("{allOf: [{$ref: '#/components/schemas/Named'}]}", Some("tag")),
        ("{$ref: '#/components/schemas/Named', xml: {name: own}}", Some("own")),
        ("{type: object}", None),
    ] {
        let bundle = with("application/xml", schema);
        let xml = bundle.operations[0].request_content().unwrap().schema.xml.as_ref().unwrap();
        assert_eq!(xml.name.as_deref(), root, "{schema}");
    }
    let hints = |bundle: &Bundle, field: &str| bundle.types.named["BinLabel"].properties[field].xml.clone();
    let bundle = with("text/xml", label);
    assert!(hints(&bundle, "id").unwrap().attribute && hints(&bundle, "words").unwrap().text);
    assert_eq!(hints(&with("application/json", label), "id"), None);
}
