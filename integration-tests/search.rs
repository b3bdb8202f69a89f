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
    let upstream = Upstream::answering(|_| ok(json!([]))).await;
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
