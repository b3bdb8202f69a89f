//! The bytes that calls put on the wire, from the sandbox and from the npm package.

use std::io::Write;

use axum::response::Response;

use crate::support::services::RealApi;
use crate::support::*;

const SPEC: &str = include_str!("fixtures/wire.yaml");

fn cases() -> Vec<Value> {
    use stator_compiler::document::{Numbers, read};
    let cases = read(
        include_bytes!("fixtures/wire-cases.yaml"),
        stator_compiler::Part::Spec,
        Numbers::Nearest,
        &Default::default(),
    );
    serde_json::from_value(cases.unwrap()).unwrap()
}

fn replies(case: &Value) -> impl Iterator<Item = Response> {
    case["replies"].as_array().into_iter().flatten().map(|given| {
        let Some(status) = given["status"].as_u64() else { return ok(given.clone()) };
        let headers: Vec<_> = given["headers"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, value)| (name.as_str(), value.as_str().unwrap()))
            .collect();
        reply(status as u16, &headers, text(&given["text"]))
    })
}

fn shown(seen: &Seen) -> String {
    let whole = [&seen.line, seen.header("content-type"), &seen.text()].join(" ");
    let boundary = seen.header("content-type").split_once("boundary=").map_or("\0", |(_, boundary)| boundary);
    whole.trim_end_matches(' ').replace(boundary, "B")
}

/// A credential, and where a request must carry it.
struct Scheme {
    auth: Value,
    secret: &'static str,
    /// A header's name, or `?` for the query.
    place: &'static str,
    sent: String,
}

impl Scheme {
    /// Checks that `seen` has the credential, and takes it out.
    fn take_from(&self, seen: &mut Seen) {
        let Self { place, sent, .. } = self;
        if *place == "?" {
            let rest = seen.line.strip_suffix(sent).unwrap_or_else(|| panic!("no key in {}", seen.line));
            seen.line = rest.trim_end_matches(['?', '&']).into();
            return;
        }
        let mut parts: Vec<_> = seen.header(place).split("; ").map(str::to_owned).collect();
        assert_eq!(parts.extract_if(.., |part| part == sent).count(), 1, "{place} of {seen:?}");
        seen.headers.insert(*place, parts.join("; ").parse().unwrap());
    }
}

fn check(who: &str, case: &Value, heard: &Heard, seen: &[Seen]) {
    let code = &case["code"];
    assert_eq!(&heard.value, case.get("value").unwrap_or(&json!({})), "{who}: {code}");
    if let Some(sent) = case.get("sent") {
        assert_eq!(&json!(seen.iter().map(shown).collect::<Vec<_>>()), sent, "{who}: {code}");
    }
    for (name, expected) in case["headers"].as_object().into_iter().flatten() {
        assert_eq!(seen.last().unwrap().header(name), expected, "{who}: {code}");
    }
    let expected: Vec<String> = case["warns"].as_array().into_iter().flatten().map(text).collect();
    assert_eq!(heard.warnings.len(), expected.len(), "{who}: {code}: {heard:?}");
    for part in expected {
        assert_mentions(heard.warnings.join("\n"), &part);
    }
}

async fn run_the_cases(scheme: Scheme) {
    let upstream = Upstream::start().await;
    let stated = json!({ "t.stated": { "paging": { "kind": "cursor", "param": "at", "next": "at", "items": "rows" } } });
    let manifest = upstream
        .manifest(json!({ "auth": scheme.auth, "headers": { "X-Version": 2 }, "operations": stated }));
    let platform = Platform::local(SPEC, manifest, &[("TOKEN", scheme.secret)]).await;
    let sdk = platform.package().await;
    let requests = || {
        let mut all = upstream.take();
        for seen in all.iter_mut().filter(|_| !scheme.place.is_empty()) {
            scheme.take_from(seen);
        }
        all
    };
    for case in cases() {
        let script = format!("return await {}", text(&case["code"]));
        upstream.queue(replies(&case));
        let heard_here = Heard::of(&platform.agent("api").run(&script).await);
        let here = requests();
        check("sandbox", &case, &heard_here, &here);

        upstream.queue(replies(&case));
        let code = format!("return await {}", text(case.get("inPackage").unwrap_or(&case["code"])));
        let mut values =
            under_node(json!({ "scripts": [code], "sdk": sdk, "options": { "secret": scheme.secret } }))
                .await;
        let heard_there = serde_json::from_value(values.remove(0)).unwrap();
        let there = requests();
        check("package", &case, &heard_there, &there);
        assert_eq!(heard_here, heard_there, "{script}");
        let facts = |all: &[Seen]| -> Vec<_> {
            all.iter()
                .map(|seen| [shown(seen), seen.header("accept").into(), seen.header("cookie").into()])
                .collect()
        };
        assert_eq!(facts(&here), facts(&there), "{script}");
    }
}

fn api_key(place: &str) -> Value {
    json!({ "type": "apiKey", "in": place, "name": "key", "secret": "TOKEN" })
}

/// The sandbox and the npm package send the same requests, and have the same doubts.
mod the_cases_hold {
    use super::*;

    #[tokio::test]
    async fn without_a_credential() {
        run_the_cases(Scheme {
            auth: json!({ "type": "none" }),
            secret: CREDENTIAL,
            place: "",
            sent: String::new(),
        })
        .await;
    }

    #[tokio::test]
    async fn with_a_bearer_token() {
        let auth = json!({ "type": "bearer", "secret": "TOKEN" });
        run_the_cases(Scheme {
            auth,
            secret: CREDENTIAL,
            place: "authorization",
            sent: format!("Bearer {CREDENTIAL}"),
        })
        .await;
    }

    #[tokio::test]
    async fn with_a_password() {
        let auth = json!({ "type": "basic", "secret": "TOKEN" });
        run_the_cases(Scheme {
            auth,
            secret: "ada:pässword",
            place: "authorization",
            sent: "Basic YWRhOnDDpHNzd29yZA==".into(),
        })
        .await;
    }

    #[tokio::test]
    async fn with_a_key_in_a_header() {
        run_the_cases(Scheme {
            auth: api_key("header"),
            secret: CREDENTIAL,
            place: "key",
            sent: CREDENTIAL.into(),
        })
        .await;
    }

    #[tokio::test]
    async fn with_a_key_in_the_query() {
        run_the_cases(Scheme {
            auth: api_key("query"),
            secret: "planted/key",
            place: "?",
            sent: "key=planted%2Fkey".into(),
        })
        .await;
    }

    #[tokio::test]
    async fn with_a_key_in_a_cookie() {
        run_the_cases(Scheme {
            auth: api_key("cookie"),
            secret: CREDENTIAL,
            place: "cookie",
            sent: format!("key={CREDENTIAL}"),
        })
        .await;
    }

    #[tokio::test]
    async fn with_an_oauth_client() {
        let issuer = Upstream::answering(|_| ok(json!({ "access_token": "issued-token" }))).await;
        let auth = json!({ "type": "oauth2ClientCredentials", "secret": "TOKEN", "tokenUrl": issuer.url() });
        run_the_cases(Scheme {
            auth,
            secret: "id:client-secret",
            place: "authorization",
            sent: "Bearer issued-token".into(),
        })
        .await;
    }
}

#[tokio::test]
async fn the_package_s_declarations_pass_tsc_and_catch_misuse() {
    let files = Files::new();
    for (name, spec) in [
        ("depot", include_str!("../examples/depot/openapi.yaml")),
        ("wire", SPEC),
        ("untidy", include_str!("fixtures/untidy.yaml")),
    ] {
        succeed(stator(&["sdk", &files.write("spec", spec), "-o", &files.path(name)])).await;
    }
    let program = "import { createClient, type Item } from './depot/index.js';
        export * as wire from './wire/index.js';
        export * as untidy from './untidy/index.js';
        const depot = createClient({ baseUrl: 'https://depot.example' });
        for await (const bin of depot.bins.list()) (await depot.bins.listItems({ binId: bin.id })) satisfies Item[];
        // @ts-expect-error: the quantity is a number
        await depot.orders.create({ sku: 'hinge', quantity: 'many' });";
    let mut tsc = tool("tsc");
    tsc.args([
        "--strict",
        "--noEmit",
        "--module",
        "nodenext",
        "--target",
        "esnext",
        &files.write("use.mts", program),
    ])
    .current_dir(files.root());
    succeed(tsc).await;
    run(stator(&["sdk", &files.path("spec"), "-o", &files.path("")])).await.assert_fails(2, "other files");
}

#[tokio::test]
async fn compressed_responses_are_decoded_up_to_the_limit() {
    let upstream = Upstream::start().await;
    let platform =
        Platform::local(SPEC, upstream.manifest(json!({})), &[("STATOR_MAX_RESPONSE_BYTES", "100000")]).await;
    let gzip = |bytes: &[u8]| {
        let mut zip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        zip.write_all(bytes).unwrap();
        reply(200, &[("content-encoding", "gzip")], zip.finish().unwrap())
    };
    // One uncompressed block of three bytes.
    let brotli = reply(200, &[("content-encoding", "br")], b"\x0b\x01\x80[2]\x03".as_slice());
    upstream.queue([gzip(b"[1]"), brotli, gzip(&[b' '; 200_000])]);
    assert_eq!(
        platform.agent("api").run("[await api.t.any(), await api.t.any()]").await.value(),
        json!([[1], [2]])
    );
    platform.agent("api").run("await api.t.any()").await.error("LIMIT_EXCEEDED");
}

#[tokio::test]
async fn a_redirect_to_an_extra_origin_carries_no_credential() {
    let (upstream, files) = (Upstream::start().await, Upstream::start().await);
    let manifest = json!({ "auth": { "type": "apiKey", "in": "header", "name": "X-Key", "secret": "TOKEN" }, "extraOrigins": [files.origin] });
    let platform = Platform::local(SPEC, upstream.manifest(manifest), &[("TOKEN", CREDENTIAL)]).await;
    upstream.queue([reply(302, &[("location", &files.url())], "")]);
    platform.agent("api").run("await api.t.any()").await.value();
    assert_eq!((upstream.take_one().header("x-key"), files.take_one().header("x-key")), (CREDENTIAL, ""));
}

#[tokio::test]
async fn an_oauth_token_is_cached_and_renewed_when_refused() {
    let (upstream, issuer) = (Upstream::start().await, Upstream::start().await);
    issuer.queue(
        ["first-token", "second-token"].map(|token| ok(json!({ "access_token": token, "expires_in": 3600 }))),
    );
    let auth = json!({ "type": "oauth2ClientCredentials", "secret": "CLIENT", "tokenUrl": issuer.url(), "scopes": ["a", "b"] });
    let platform =
        Platform::local(SPEC, upstream.manifest(json!({ "auth": auth })), &[("CLIENT", "id:secret")]).await;
    let agent = platform.agent("api");
    agent.run("await Promise.all([api.t.any(), api.t.any()])").await.value();
    upstream.queue([reply(401, &[], ""), ok(json!("second-token"))]);
    assert_eq!(agent.run("await api.t.any()").await.value(), "[redacted]");
    let tokens: Vec<_> =
        upstream.take().iter().map(|seen| seen.header("authorization").replace("Bearer ", "")).collect();
    assert_eq!(tokens, ["first-token", "first-token", "first-token", "second-token"]);
    assert_eq!(
        issuer.take().iter().map(Seen::text).collect::<Vec<_>>(),
        ["grant_type=client_credentials&scope=a+b"; 2]
    );
}

#[tokio::test]
async fn a_private_authority_is_trusted_only_when_it_is_named() {
    let (upstream, certificates) = (Upstream::start().await, Certificates::new());
    let relay = Relay::start(&upstream.origin, Some(&certificates)).await;
    let mut platform =
        Platform::local(SPEC, json!({ "baseUrl": format!("https://127.0.0.1:{}", relay.port) }), &[]).await;
    assert_mentions(
        platform.agent("api").run("await api.t.any()").await.error("UPSTREAM_UNREACHABLE"),
        "STATOR_EXTRA_CA_CERTS",
    );
    platform.planes[0].restart(&[("STATOR_EXTRA_CA_CERTS", &certificates.authority)]).await;
    assert_eq!(platform.agent("api").run("await api.t.any()").await.value(), json!({}));
}

#[tokio::test]
async fn a_script_pages_through_prefect() {
    let prefect = RealApi::prefect().await;
    let files = Files::new();
    let manifest = files.write("stator.yaml", "operations:\n  'POST /*/filter': {category: read}\n");
    let code = "for (let n = 0; n < 7; n++) await api.$call('POST /flows/', { name: `flow ${n}` });
        const flows = await api.$call('POST /flows/filter', { limit: 3, sort: 'NAME_ASC' }).all();
        return flows.map(flow => flow.name.at(-1)).join('')";
    let spec = format!("{}/openapi.json", prefect.url);
    let ran = succeed(stator(&[
        "exec",
        "--openapi",
        &spec,
        "--manifest",
        &manifest,
        "--base-url",
        &prefect.url,
        "--code",
        code,
    ]))
    .await
    .json();
    assert_eq!((&ran["value"], ran["calls"].as_array().unwrap().len()), (&json!("0123456"), 7 + 4));
}
