//! A rule either matches something, or is the first thing that an admin is told.

use stator_bundle::{Api as Contents, Bundle, Category};
use stator_compiler::{Compiled, Inputs, Limits};

use crate::support::*;

const SCHEMA: &str =
    "type Client { id: ID, iban: String } type Query { client(id: ID): Client, version: String }
    type Mutation { delete_customer(id: ID): Boolean }";

fn compile(spec: Value, manifest: Value) -> Compiled {
    let inputs = Inputs { spec, manifest: Some(manifest), ..Inputs::default() };
    let compiled = stator_compiler::compile(inputs, &Limits::default()).unwrap();
    let stored = Bundle::decode(&compiled.bytes).unwrap();
    assert_eq!(stored.operations, compiled.bundle.operations);
    compiled
}

fn lapses(spec: Value, manifest: Value) -> Vec<String> {
    let warnings = compile(spec, manifest).warnings.into_iter();
    warnings.take_while(|warning| warning.is_lapse()).map(|warning| warning.message).collect()
}

fn tables() -> Value {
    let table = |name| json!({ "name": name, "columns": [{ "name": "id" }, { "name": "iban" }] });
    json!({ "dialect": "sqlite", "tables": [table("audit_log"), table("client")] })
}

fn graphql() -> Value {
    json!({ "graphql": SCHEMA })
}

fn tools() -> Value {
    json!({ "tools": [{ "name": "close_issue" }, { "name": "close_all" }] })
}

fn forbid(resource: &str, condition: &str) -> Value {
    let rule = format!("forbid(principal, action, {resource}) when {{ {condition} }};");
    json!({ "policy": { "cedar": format!("permit(principal, action, resource); {rule}") } })
}

fn blocking(field: &str) -> Value {
    json!({ "policy": { "blockedFields": [field] } })
}

#[test]
fn patterns_match_own_names_and_block_takes_categories() {
    for (spec, entry, name) in [
        (tables(), "tables.audit_log", "tables.auditLog"),
        (graphql(), "mutation.delete_customer", "mutation.deleteCustomer"),
        (tools(), "tools.close_issue", "tools.closeIssue"),
        (shop(&[]), "delete", "items.remove"),
    ] {
        let manifest = json!({ "policy": { "block": [entry], "approve": [entry] } });
        assert_eq!(lapses(spec.clone(), manifest.clone()), [""; 0]);
        let bundle = compile(spec, manifest).bundle;
        let closed = bundle.operations.iter().filter(|operation| operation.hidden && operation.gated);
        assert_eq!(closed.map(|operation| &operation.name).collect::<Vec<_>>(), [name]);
    }
}

#[test]
fn a_rule_by_an_own_name_that_cannot_apply_still_compiles() {
    let rule = |pattern: &str, rule: Value| json!({ "operations": { pattern: rule } });
    let renamed = compile(tools(), rule("tools.close_issue", json!({ "name": "shut" })));
    assert!(renamed.bundle.operation("tools.shut").is_some());
    assert_mentions(&lapses(tools(), rule("tools.close_*", json!({ "name": "shut" })))[0], "several");
    let paged = rule("tools.close_issue", json!({ "paging": { "kind": "cursor", "param": "after" } }));
    assert_mentions(&lapses(tools(), paged)[0], "`category: read`");
}

#[test]
fn each_kind_of_rule_that_matches_nothing_is_warned_of() {
    let (get, version) =
        (r#"resource == Operation::"items.get""#, r#"resource == Operation::"query.version""#);
    for (spec, manifest, naming) in [
        (shop(&[]), json!({ "policy": { "approve": ["items.remov"] } }), "did you mean `items.remove`"),
        (shop(&[]), json!({ "policy": { "block": ["admin"] } }), "category `admin`"),
        (shop(&[]), forbid(r#"resource == Operation::"items.erase""#, "true"), "`items.erase`"),
        (shop(&[]), forbid("resource", r#"resource.name like "itmes.*""#), "`itmes.*`"),
        (shop(&[]), forbid(get, "context.arguments has price"), "`items.get` has no argument `price`"),
        (shop(&[]), forbid("resource", "context.arguments has prize"), "`prize`"),
        (shop(&[]), forbid("resource", "context.arguments.owner.nmae == 1"), "`owner.nmae`"),
        (graphql(), forbid(version, "context.arguments has id"), "`id`"),
        (tables(), forbid(r#"resource == Operation::"tables.audit_log""#, "true"), "`tables.auditLog`"),
        (shop(&[]), blocking("Person.nmae"), "did you mean `name`"),
        (shop(&[]), blocking("passphrase"), "`passphrase`"),
        (shop(&[]), blocking("*name*"), "wildcard"),
        (tables(), blocking("ibna"), "did you mean `iban`"),
        (graphql(), blocking("ibna"), "did you mean `iban`"),
        (json!({ "compose": ["a"] }), json!({ "graphql": { "maxDepth": 2 } }), "set them there"),
        (shop(&[]), json!({ "sql": { "maxRows": 2 } }), "`sql`"),
    ] {
        let found = lapses(spec, manifest.clone());
        assert_eq!(found.len(), 1, "{manifest}: {found:?}");
        assert_mentions(&found[0], naming);
    }
    for (spec, manifest) in [
        (shop(&[]), json!({ "policy": { "approve": ["delete", "admin"] } })),
        (shop(&[]), forbid(get, "context.arguments has id")),
        (shop(&[]), forbid("resource", "context.arguments.owner.name == 1")),
        (tables(), forbid(r#"resource == Operation::"tables.client""#, "context.arguments has sql")),
        (shop(&[]), json!({ "policy": { "blockedFields": ["Person.name", "NAME", "cursor"] } })),
        (
            graphql(),
            json!({ "graphql": { "maxDepth": 2 }, "policy": { "blockedFields": ["iban", "version"] } }),
        ),
    ] {
        assert_eq!(lapses(spec, manifest.clone()), [""; 0], "{manifest}");
    }
}

#[test]
fn a_stored_bundle_shows_its_lapses_without_its_warnings() {
    let mut manifest = forbid(r#"resource == Operation::"tables.gone""#, "true");
    manifest["policy"]["blockedFields"] = json!(["iban", "ibna", "*x"]);
    manifest["policy"]["block"] = json!(["tables.lost"]);
    let compiled = compile(tables(), manifest);
    let stored: &Contents = &Bundle::decode(&compiled.bytes).unwrap();
    assert_eq!(compiled.warnings.len(), 4);
    assert_eq!(stator_compiler::lapses::of_stored(stored, &[]), compiled.warnings);
}

#[test]
fn a_delete_that_is_made_admin_still_waits_and_wildcards_list_what_they_change() {
    for (category, waits) in [(Category::Admin, true), (Category::Read, false)] {
        let manifest = json!({ "operations": { "items.*": { "category": category } }, "policy": { "approve": ["delete"] } });
        let Compiled { bundle, warnings, .. } = compile(shop(&[]), manifest);
        assert_eq!(bundle.operation("items.remove").unwrap().gated, waits);
        assert!(!bundle.operation("items.create").unwrap().gated);
        let listed = warnings.iter().find(|warning| warning.pointer.ends_with("/category")).unwrap();
        assert_mentions(&listed.message, "items.remove (was delete)");
    }
}

#[tokio::test]
async fn lapses_come_first_are_never_cut_off_and_are_repeated_when_promoting() {
    let mut spec = shop(&[]);
    for number in 0..1100 {
        let responses = json!({ "200": { "$ref": format!("#/gone/{number}") } });
        spec["paths"][format!("/old/n{number}")] = json!({ "get": { "responses": responses } });
    }
    let patterns: Vec<_> = (0..25).map(|number| format!("gone.n{number}")).collect();
    let manifest = json!({ "policy": { "approve": patterns, "blockedFields": ["passphrase"] } });
    let platform = Platform::embedded(&[]).await;
    platform.post("/api/sources", json!({ "slug": "shop" })).await.ok();
    let stored =
        platform.upload(&json!({ "source": "shop", "openapi": spec, "manifest": manifest })).await.ok();
    let (id, warnings) = (text(&stored["bundleId"]), stored["warnings"].as_array().unwrap());
    assert_mentions(&warnings[0], "`gone.n0`");
    assert_mentions(warnings.last().unwrap(), "more warnings");

    let first = json!(warnings[..26]);
    assert_eq!(platform.get(&format!("/api/bundles/{id}/diff")).await.ok()["warnings"], first);
    assert_eq!(platform.post(&format!("/api/bundles/{id}/promote"), json!({})).await.ok()["warnings"], first);
    for command in [&["promote", &id][..], &["bundle", "show", &id]] {
        let said = succeed(platform.cli(command)).await.stderr;
        assert_mentions(&said, "`gone.n24`");
        assert_mentions(&said, "`passphrase`");
    }
}

#[tokio::test]
async fn a_request_can_only_lower_the_calls_of_an_uploaded_source() {
    let platform = Platform::embedded(&[]).await;
    let upstream = platform.open_shop(json!({ "limits": { "maxCalls": 2 } })).await;
    let code = "for (let n = 0; n < 3; n++) await api.items.get('a')";
    for (asked, sent) in [(100, 2), (0, 2), (1, 1)] {
        let ended =
            platform.post("/api/sources/shop/runs", json!({ "code": code, "maxCalls": asked })).await.ok();
        assert_eq!(ended["error"]["code"], "MAX_TOOL_CALLS_EXCEEDED");
        assert_eq!(upstream.take().len(), sent, "{asked}");
    }
}
