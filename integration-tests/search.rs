//! Search, with and without a model.

use crate::support::*;

const MODEL: &str = "sentence-transformers/all-MiniLM-L6-v2";

fn library() -> Value {
    let mut paths = json!({});
    for (route, id, summary) in [
        ("get /books", "listBooks", "List books"),
        ("post /books", "addBook", "Add a book"),
        ("get /books/{bookId}", "getBook", "Get a book"),
        ("delete /books/{bookId}", "removeBook", "Remove a book"),
        ("post /books/{bookId}/reservations", "reserve", "Reserve a book"),
        ("get /v1/books", "listBooksOld", "List books"),
        ("get /members", "listMembers", "List members"),
        ("post /fines/{fineId}/payments", "payFine", "Pay a fine"),
        ("get /hours", "openingHours", "営業時間を取得"),
    ] {
        let (method, path) = route.split_once(' ').unwrap();
        paths[path][method] =
            json!({ "operationId": id, "summary": summary, "deprecated": id.ends_with("Old") });
    }
    paths["/members"]["get"]["parameters"] =
        json!([{ "name": "card_state", "in": "query", "schema": { "enum": ["lapsed"] } }]);
    json!({ "openapi": "3.1.0", "info": { "title": "Library", "version": "1" }, "paths": paths })
}

#[tokio::test]
async fn words_names_prefixes_and_typos_find_the_operation() {
    let platform = Platform::local(library(), json!({}), &[]).await;
    let agent = platform.agent("api");
    for (query, first) in [
        ("list books", "GET /books"),
        ("erase a book", "DELETE /books/{bookId}"),
        ("create book", "POST /books"),
        ("getBook", "GET /books/{bookId}"),
        ("api.fines.payFine", "POST /fines/{fineId}/payments"),
        ("/hours", "GET /hours"),
        ("reservaton", "POST /books/{bookId}/reservations"),
        ("memb", "GET /members"),
        ("lapsed", "GET /members"),
        ("card_state", "GET /members"),
        ("営業時間", "GET /hours"),
    ] {
        assert_eq!(agent.search(query).await.meta["operations"][0], first, "{query}");
    }
    assert_eq!(
        agent.search("reservation").await.meta["operations"],
        json!(["POST /books/{bookId}/reservations", "GET /books"])
    );
    let nothing = agent.search("zebra").await;
    assert!(nothing.meta["operations"] == json!([]) && nothing.first.contains("members"), "{nothing:?}");
    assert_eq!(each(&platform.items("/api/audit?kind=search&status=empty").await, "query"), json!(["zebra"]));
}

#[tokio::test]
async fn every_example_that_search_shows_runs() {
    let upstream = Upstream::answering(|seen| match seen.line.ends_with("/xml") {
        true => reply(200, &[("content-type", "text/xml")], "<label/>"),
        false => ok(json!([])),
    })
    .await;
    for spec in [include_str!("fixtures/wire.yaml"), include_str!("fixtures/untidy.yaml")] {
        let platform = Platform::local(spec, upstream.manifest(json!({})), &[]).await;
        let compiled = succeed(stator(&["compile", &platform.files.path("spec"), "--json"])).await.json();
        for name in each(&compiled["operations"], "name").as_array().unwrap() {
            let found = platform.agent("api").search(&text(name)).await.first;
            let example = &found[found.find("return await").unwrap()..];
            platform.agent("api").run(example.lines().next().unwrap()).await.value();
            upstream.take_one();
        }
    }
}

#[tokio::test]
async fn what_an_agent_reads_first_is_short_for_any_size_of_api() {
    for count in [5, 5000] {
        let paths: serde_json::Map<_, _> =
            (0..count).map(|n| (format!("/thing{}/part{n}", n % 700), json!({ "get": {} }))).collect();
        let platform = Platform::local(
            json!({ "openapi": "3.1.0", "info": { "title": "Big" }, "paths": paths }),
            json!({}),
            &[],
        )
        .await;
        let mut agent = platform.agent("api");
        let instructions = text(&agent.initialize().await["instructions"]);
        assert!(instructions.contains("thing0") && instructions.chars().count() <= 2048);
        // 700 tokens, at three and a half characters each.
        assert!(agent.tools().await.to_string().len() <= 2450);
    }
}

#[tokio::test]
async fn a_model_finds_by_meaning_and_its_vectors_are_built_once() {
    let trust = ["SSL_CERT_FILE", "HF_ENDPOINT"].map(|name| (name, std::env::var(name).unwrap_or_default()));
    let settings: Vec<_> = trust
        .iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(name, value)| (*name, value.as_str()))
        .collect();
    let mut platform =
        Platform::without_workers(&[&settings[..], &[("STATOR_EMBEDDING_MODEL", MODEL)]].concat()).await;
    platform.publish("library", library(), json!({})).await;
    assert_eq!(platform.agent("library").search("list members").await.meta["operations"][0], "GET /members");
    platform.planes[0]
        .process
        .until("the vectors are built", async |process| process.log().contains("built the vectors"))
        .await;
    let replica = platform.replica().await.agent("library");
    let best = eventually("the vectors are loaded", async || {
        replica.search("settle a penalty").await.meta["operations"].get(0).cloned()
    })
    .await;
    assert_eq!(
        (best, platform.logs().matches("built the vectors").count()),
        (json!("POST /fines/{fineId}/payments"), 1)
    );
    assert_eq!(replica.search("card_state").await.meta["operations"], json!(["GET /members"]));

    let mut broken =
        stator(&["serve", "--listen", "127.0.0.1:0", "--data-dir", &platform.files.path("data")]);
    broken.env("STATOR_EMBEDDING_MODEL", platform.files.root());
    run(broken).await.assert_fails(2, "config.json");
}

async fn search_file(spec: &str, query: &str) -> String {
    let files = Files::new();
    succeed(stator(&["search", &files.write("spec", spec), query, "--limit", "1"])).await.stdout
}

const REPLIES: &str = include_str!("fixtures/replies.yaml");

#[tokio::test]
async fn a_reply_shows_what_a_call_needs() {
    let expected: [(&str, &[&str]); 7] = [
        (
            "inspections.inspect",
            &[
                "0 /* Sound */ | 1 /* Dented */",
                r#""open" | "S" /* Sealed */"#,
                "1 /* Early */",
                "3 /* High */ | 4 /* Top */",
                "day?: string | globalThis.Date;\n  owner_id?: string",
            ],
        ),
        (
            "vehicles.register",
            &[
                r#"Subtypes by kind: Camper for "Camper", Van for "van"."#,
                "loadKg: number",
                r#"kind: "Camper", loadKg: 1"#,
            ],
        ),
        ("vehicles.amend", &["Content-Type", "strategic-merge-patch+json", "op: string"]),
        (
            "labels.print",
            &[
                "$body?: XmlCall | string }): $XmlCall<XmlCall>",
                "copies?: number",
                r#"{ $body: { title: "example" } }).xml()"#,
            ],
        ),
        ("files.download", &["Call<Blob | string | ", "api.files.download().blob();"]),
        ("permits.pdf", &["Call<Blob>", "api.permits.pdf();"]),
        ("shifts.list", &["list({ offset: 0, limit: 50 }).all();", "day?: string;"]),
    ];
    for (query, parts) in expected {
        let reply = search_file(REPLIES, query).await;
        for part in parts {
            assert_mentions(&reply, part);
        }
    }
}

#[tokio::test]
async fn the_declarations_of_those_calls_pass_the_type_checker() {
    let files = Files::new();
    succeed(stator(&["sdk", &files.write("spec", REPLIES), "-o", &files.path("yard")])).await;
    let program = files.write(
        "use.mts",
        "import { createClient } from './yard/index.js';
        const api = createClient();
        const copies: number | undefined = (await api.labels.print({ $body: { title: 'a' } }).xml()).copies;
        const bytes: Blob = await api.files.download().blob();
        await api.inspections.inspect({ day: new Date(), grade: 1 });
        await api.vehicles.amend({ $body: [{ op: 'remove', path: '/a' }] });",
    );
    let mut tsc = tool(repository("node_modules/.bin/tsc").to_str().unwrap());
    tsc.current_dir(files.root());
    tsc.args(["--noEmit", "--strict", "--target", "es2022", "--module", "nodenext", &program]);
    assert_eq!(succeed(tsc).await.stdout, "");
}

#[tokio::test]
async fn a_reply_that_is_cut_keeps_what_matters_most() {
    let wordy = |name: String| (name, json!({ "type": "string", "description": "Some words. ".repeat(12) }));
    let many = |prefix: &str, last: &str| {
        let mut fields: serde_json::Map<_, _> = (0..70).map(|n| wordy(format!("{prefix}_{n}"))).collect();
        fields.insert(last.into(), json!({ "type": "string", "description": "Must be base64" }));
        json!({ "properties": fields })
    };
    let mut edit = many("option", "content");
    edit["required"] = json!(["content"]);
    let content = |schema: &Value| json!({ "content": { "application/json": { "schema": schema } } });
    let named = |name: &str| json!({ "$ref": format!("#/components/schemas/{name}") });
    let parameter =
        |(name, schema): (String, Value)| json!({ "name": name, "in": "query", "schema": schema });
    let common: Value = (0..12).map(|n| parameter(wordy(format!("common_{n}")))).collect();
    let mut paths = json!({});
    for path in ["/pages", "/notes", "/books", "/maps", "/files"] {
        paths[path]["parameters"] = common.clone();
    }
    let saved = json!({ "200": content(&named("Saved")) });
    paths["/pages"]["put"] = json!({ "requestBody": content(&named("Edit")), "responses": saved });
    paths["/notes"]["put"] = json!({ "requestBody": content(&edit), "responses": saved });
    for path in ["/books", "/maps", "/files"] {
        paths[path]["get"]["parameters"] = (0..6).map(|n| parameter(wordy(format!("own_{n}")))).collect();
    }
    let schemas = json!({ "Edit": edit, "Saved": many("detail", "slug") });
    let spec =
        json!({ "openapi": "3.1.0", "paths": paths, "components": { "schemas": schemas } }).to_string();

    for query in ["update pages", "update notes"] {
        let reply = search_file(&spec, query).await;
        assert_mentions(&reply, "/** Must be base64 */ content");
        assert_mentions(&reply, "type Saved = { slug?: string;");
    }
    let brief = search_file(&spec, "list books").await;
    assert!(brief.contains("*/\n  own_5") && brief.contains("…12 more"), "{brief}");
    let whole = search_file(&spec, "GET /books").await;
    assert!(whole.find("own_5").unwrap() < whole.find("common_0").unwrap(), "{whole}");
}
