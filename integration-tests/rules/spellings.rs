//! One call, spelt in many ways, against an API that reads requests as leniently as real ones do.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::support::*;

const RULES: &str = r#"permit(principal, action, resource);
    forbid(principal, action, resource) when { context.arguments.id == 1 };
    forbid(principal, action, resource) when { context.arguments has force && context.arguments.force == true };
    forbid(principal, action, resource) when { context.arguments has role && context.arguments.role == "admin" };"#;

fn spec() -> Value {
    let fields =
        json!({ "role": { "type": "string" }, "id": { "type": "integer" }, "force": { "type": "boolean" } });
    let body = json!({ "schema": { "type": "object", "properties": fields } });
    let parameter = |name: &str, place: &str| json!({ "name": name, "in": place, "schema": fields[name] });
    let operation = json!({
        "tags": ["users"], "operationId": "edit",
        "parameters": [parameter("id", "path"), parameter("force", "query")],
        "requestBody": { "content": { "application/json": body, "application/x-www-form-urlencoded": body } },
    });
    json!({ "openapi": "3.1.0", "paths": { "/users/{id}": { "post": operation } } })
}

/// The arguments of call `number`, and whether it was meant to be one that the rules forbid.
fn draw(random: &mut StdRng, number: usize) -> (String, bool) {
    let forbidden = random.random_range(0..6);
    let mut pick = |choices: &[&'static str]| *choices.choose(random).unwrap();
    let id = pick(if forbidden == 0 {
        &["1", "'1'", "'01'", "'1.0'", "1n", "' 1'", "[1]"]
    } else {
        &["2", "'2'", "2n", "'02'"]
    });
    let force = pick(if forbidden == 1 {
        &["true", "'true'", "'TRUE'", "1", "'yes'", "[false, true]"]
    } else {
        &["false", "'false'", "0"]
    });
    let role = pick(if forbidden == 2 {
        &["'admin'", "['admin']", "['guest', 'admin']"]
    } else {
        &["'guest'", "['guest']"]
    });
    let key = pick(&["role", "role", "Role", "ROLE"]);
    let id_place = pick(&["id: @", "$path: { id: @ }", "id: 3, #id: @"]);
    let force_place = pick(&["force: @", "force: false, #force: @", "#force: @", "?Force: @"]);
    let role_place = pick(&["#KEY: @", "#KEY: @", "?KEY: @", "?'KEY[]': @", "#role: 'guest', ?role: @"])
        .replace("KEY", key);
    let (mut top, mut query, mut body) = (Vec::new(), Vec::new(), Vec::new());
    for (place, value) in [(id_place, id), (force_place, force), (&role_place, role)] {
        for part in place.split(", ").map(|part| part.replace('@', value)) {
            match (part.strip_prefix('#'), part.strip_prefix('?')) {
                (Some(field), _) => body.push(field.to_owned()),
                (_, Some(pair)) => query.push(pair.to_owned()),
                _ => top.push(part),
            }
        }
    }
    let form = "'Content-Type': 'application/x-www-form-urlencoded'";
    let (header, written) = [
        ("", "@"),
        (form, "@"),
        ("", "text(@)"),
        ("", "new Blob([text(@)])"),
        ("", "text(@).replace('a', '\\\\u0061').replace('f\\\\u0061lse', 'false')"),
        ("'Content-Type': 'text/plain'", "text(@)"),
        (
            form,
            "String(new URLSearchParams(Object.entries(@).flatMap(([key, one]) => [one].flat().map((item) => [key, item]))))",
        ),
    ][random.random_range(0..7)];
    let body = written.replace('@', &format!("{{ {} }}", body.join(", ")));
    let (top, query) = (top.join(", "), query.join(", "));
    (
        format!(
            "{{ {top}, $query: {{ {query} }}, $body: {body}, $headers: {{ 'x-call': {number}, {header} }} }}"
        ),
        forbidden < 3,
    )
}

fn script(calls: &[(String, bool)]) -> String {
    let calls: Vec<_> =
        calls.iter().map(|(arguments, _)| format!("api.users.edit({{ ...{arguments} }})")).collect();
    format!(
        "const text = (value) => JSON.stringify(value, (_, one) => (typeof one === 'bigint' ? Number(one) : one));
        return (await Promise.allSettled([{}])).map((call) => call.reason?.code ?? 'sent')",
        calls.join(",\n")
    )
}

/// Each value as text, with its place and name.
type Values = Vec<(String, String, String)>;

fn flatten(place: &str, fields: &Value, into: &mut Values) {
    for (name, value) in fields.as_object().into_iter().flatten() {
        for item in value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice) {
            into.push((
                place.into(),
                name.clone(),
                item.as_str().map_or_else(|| item.to_string(), Into::into),
            ));
        }
    }
}

/// All that the API finds in a request.
fn read(seen: &Seen) -> Values {
    let url = url::Url::parse(&seen.line.replace("POST /v1", "http://host")).unwrap();
    let pairs = |place: &'static str, text: &str| -> Values {
        url::form_urlencoded::parse(text.as_bytes())
            .map(|(name, value)| (place.into(), name.into(), value.into()))
            .collect()
    };
    let mut values = pairs("$path", &url.path().replace("/users/", "id="));
    values.extend(pairs("$query", url.query().unwrap_or_default()));
    match serde_json::from_slice(&seen.body) {
        Ok(json) => flatten("$body", &json, &mut values),
        Err(_) => values.extend(pairs("$body", &seen.text())),
    }
    values
}

fn is_forbidden((_, name, value): &(String, String, String)) -> bool {
    match name.to_lowercase().trim_end_matches("[]") {
        "id" => value.trim().parse() == Ok(1.0),
        "force" => ["true", "1", "yes"].contains(&value.to_lowercase().as_str()),
        name => name == "role" && value == "admin",
    }
}

#[tokio::test]
async fn no_spelling_gets_a_forbidden_request_to_the_api_and_no_allowed_one_is_refused() {
    let upstream = Upstream::start().await;
    let platform =
        Platform::local(spec(), upstream.manifest(json!({ "policy": { "cedar": RULES } })), &[]).await;
    let mut random = StdRng::seed_from_u64(3);
    for _ in 0..6 {
        let calls: Vec<_> = (0..100).map(|number| draw(&mut random, number)).collect();
        let ends = platform.agent("api").run(&script(&calls)).await.value();
        for seen in upstream.take() {
            assert!(!read(&seen).iter().any(is_forbidden), "{seen:?}");
        }
        for (number, (arguments, is_meant)) in calls.iter().enumerate() {
            assert_eq!(ends[number], if *is_meant { "POLICY_DENIED" } else { "sent" }, "{arguments}");
        }
    }
}

#[tokio::test]
async fn an_approval_shows_what_the_api_then_reads() {
    let (platform, upstream) = (Platform::embedded(&[]).await, Upstream::start().await);
    platform.publish("users", spec(), upstream.manifest(json!({ "policy": { "approve": ["write"] } }))).await;
    let agent = platform.issue("editor").await.agent("users");
    let mut random = StdRng::seed_from_u64(4);
    let calls: Vec<_> = (0..100).map(|number| draw(&mut random, number)).collect();
    let id = agent.run(&script(&calls)).await.pause();
    let approval = platform.post(&format!("/api/approvals/{id}/approve"), json!({})).await.ok();
    agent.resume(&id).await.value();
    let requests = upstream.take();
    assert_eq!((requests.len(), approval["calls"].as_array().unwrap().len()), (100, 100));
    for call in approval["calls"].as_array().unwrap() {
        let mut arguments = call["arguments"].as_object().unwrap().clone();
        let number = arguments.remove("x-call").unwrap().to_string();
        arguments.remove("Content-Type");
        let mut shown = Vec::new();
        for place in ["$path", "$query", "$body"] {
            flatten(place, &arguments.remove(place).unwrap_or_default(), &mut shown);
        }
        flatten("", &arguments.into(), &mut shown);
        let mut sent = read(requests.iter().find(|seen| seen.header("x-call") == number).unwrap());
        for (place, name, value) in &shown {
            let at = sent
                .iter()
                .position(|one| (place.is_empty() || *place == one.0) && (name, value) == (&one.1, &one.2));
            sent.remove(at.unwrap_or_else(|| panic!("{name} is shown and not sent: {call}")));
        }
        assert_eq!(sent, [], "{call}");
    }
}
