//! What each release stored still opens. A folder of `fixtures/stored` is never changed once it is released.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use crate::support::services::{Postgres, postgres_program};
use crate::support::*;
use crate::workflows::save;

const KEEP: [(&str, &str); 2] = [("STATOR_SECRET_KEY", SECRET_KEY), ("STATOR_RUN_RETENTION_DAYS", "0")];

fn releases() -> Vec<PathBuf> {
    let folders: Vec<_> = std::fs::read_dir(repository("integration-tests/fixtures/stored"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(!folders.is_empty());
    folders
}

fn copy_bundles(from: &Path, to: &Path) {
    std::fs::create_dir_all(to.join("bundles")).unwrap();
    for file in std::fs::read_dir(from.join("bundles")).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), to.join("bundles").join(file.file_name())).unwrap();
    }
}

/// A scratch folder with a release's bundles, and its `name.gz` unpacked.
fn unpacked(release: &Path, name: &str) -> Files {
    let (files, mut bytes) = (Files::new(), Vec::new());
    flate2::read::GzDecoder::new(std::fs::File::open(release.join(format!("{name}.gz"))).unwrap())
        .read_to_end(&mut bytes)
        .unwrap();
    files.write(name, bytes);
    copy_bundles(release, files.root());
    files
}

async fn populate(platform: &Platform) {
    let upstream = platform
        .open_shop(json!({ "policy": { "approve": ["delete"], "blockedFields": ["Person.ssn"] } }))
        .await;
    upstream.queue([
        ok(json!({ "data": [{ "name": "a" }], "next_cursor": "2" })),
        ok(json!({ "data": [{ "name": "b" }] })),
    ]);
    let code = "await new Promise(wake => setTimeout(wake, 5)); return [await api.items.list().all(), Math.random(), Date.now(), crypto.randomUUID()]";
    save(platform, "shop", "pages", json!({ "code": code })).await;
    let value = platform.post("/api/sources/shop/workflows/pages/runs", json!({})).await.ok()["value"].take();
    save(platform, "shop", "pages", json!({ "code": code, "assertions": [{ "equals": value }] })).await;
    platform
        .agent("shop")
        .run("/** @intent tidy */ await api.items.create({}); api.items.remove({ id: 'a' })")
        .await
        .pause();
    platform.publish("library", include_str!("fixtures/library.graphql").into(), json!({})).await;
    platform.items("/api/runs").await;
}

async fn assert_whole(platform: &Platform) {
    assert_eq!(each(&platform.items("/api/runs").await, "status"), json!(["paused", "succeeded"]));
    assert_eq!(platform.items("/api/approvals").await[0]["calls"][0]["path"], "/v1/items/a");
    assert_eq!(platform.agent("shop").search("create an item").await.meta["operations"][0], "POST /items");
    assert_eq!(
        platform.agent("library").search("add a book").await.meta["operations"][0],
        "MUTATION /addBook"
    );
    let replayed =
        platform.post("/api/sources/shop/workflows/pages/runs", json!({ "replay": true })).await.ok();
    assert_eq!((&replayed["passed"], &replayed["version"]), (&json!(true), &json!(2)), "{replayed}");

    let upstream = Upstream::start().await;
    let published = platform
        .publish(
            "shop",
            shop(&[]),
            upstream.manifest(json!({ "auth": { "type": "bearer", "secret": "TOKEN" } })),
        )
        .await;
    assert_eq!(published["apiDiff"]["manifestChanged"], json!(["baseUrl", "policy"]));
    platform.agent("shop").run("api.items.list()").await.value();
    assert_eq!(upstream.take_one().header("authorization"), format!("Bearer {CREDENTIAL}"));
    platform.post("/api/sources/shop/rollback", json!({})).await.ok();
}

#[tokio::test]
async fn a_released_data_folder_opens_whole() {
    for release in releases() {
        let folder = unpacked(&release, "stator.db");
        assert_whole(
            &Platform::embedded(&[&KEEP[..], &[("STATOR_DATA_DIR", &folder.path(""))]].concat()).await,
        )
        .await;
    }
}

#[tokio::test]
async fn a_released_database_dump_opens_whole() {
    for release in releases() {
        let (folder, database, mut load) = (
            unpacked(&release, "postgres.sql"),
            Postgres::shared().await.database().await,
            tool(postgres_program("psql")),
        );
        load.args(["--quiet", "--set", "ON_ERROR_STOP=1", "--file", &folder.path("postgres.sql"), &database]);
        succeed(load).await;
        assert_whole(
            &Platform::cluster(
                &[KEEP, [("STATOR_DATABASE_URL", &database), ("STATOR_BUNDLE_STORE", &folder.path(""))]]
                    .concat(),
            )
            .await,
        )
        .await;
    }
}

#[tokio::test]
#[ignore = "writes the fixtures of this version; run it once for each release"]
async fn write_the_fixtures() {
    let (release, store) =
        (repository("integration-tests/fixtures/stored").join(env!("CARGO_PKG_VERSION")), Files::new());
    let pack = |name: &str, bytes: &[u8]| {
        let file = std::fs::File::create(release.join(format!("{name}.gz"))).unwrap();
        flate2::write::GzEncoder::new(file, flate2::Compression::best()).write_all(bytes).unwrap();
    };
    let (single, cluster) = (
        Platform::embedded(&KEEP).await,
        Platform::cluster(&[("STATOR_BUNDLE_STORE", &store.path(""))]).await,
    );
    tokio::join!(populate(&single), populate(&cluster));
    succeed(single.operator(&["backup", "--output", &single.files.path("copy")])).await;
    [&single.files.root().join("copy"), store.root()]
        .into_iter()
        .for_each(|from| copy_bundles(from, &release));
    pack("stator.db", &std::fs::read(single.files.path("copy/stator.db")).unwrap());
    let mut dump = tool(postgres_program("pg_dump"));
    dump.args(["--no-owner", cluster.setting("STATOR_DATABASE_URL").unwrap()]);
    // Older versions of psql do not know these lines.
    let text = succeed(dump).await.stdout;
    let lines = text
        .split_inclusive('\n')
        .filter(|line| !line.starts_with("\\restrict") && !line.starts_with("\\unrestrict"));
    pack("postgres.sql", lines.collect::<String>().as_bytes());
}
