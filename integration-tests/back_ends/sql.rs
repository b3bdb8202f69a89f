//! SQL sources, against Postgres and SQLite.

use crate::support::services::{Postgres, execute};
use crate::support::*;

const TABLES: &str = "CREATE TABLE people (id int PRIMARY KEY, name text NOT NULL, ssn text);
    CREATE TABLE orders (id int PRIMARY KEY, person int, total numeric(30, 2)); CREATE TABLE vault (secret text);
    INSERT INTO people VALUES (1, 'Ada', 'hidden-ssn'); INSERT INTO orders VALUES (1, 1, 12.5), (2, 1, 30); INSERT INTO vault VALUES ('hidden-secret');";

/// Makes the source `db` of a new database, and gives its URL.
pub(super) async fn adopt_database(platform: &Platform, mut manifest: Value) -> String {
    let url = Postgres::shared().await.database().await;
    execute(&url, TABLES).await;
    platform.post("/api/sources", json!({ "slug": "db" })).await.ok();
    platform.set_secret("db", "URL", &url).await;
    (manifest["clientName"], manifest["auth"]) =
        ("db".into(), json!({ "type": "connectionString", "secret": "URL" }));
    platform.adopt("db", "sql", manifest).await;
    url
}

pub(super) async fn query(agent: &Agent, sql: &str) -> Answer {
    agent.run(&format!("db.sql.query({{ sql: {} }})", json!(sql))).await
}

#[tokio::test]
async fn values_go_in_as_parameters_and_come_back_exact() {
    let platform = Platform::embedded(&[]).await;
    adopt_database(&platform, json!({ "sql": { "allow": ["write"] } })).await;
    let agent = platform.agent("db");
    assert_mentions(agent.search("orders").await.first, "db.tables.orders(");
    let listed =
        agent.run("db.tables.orders({ where: { person: 1 }, orderBy: 'total desc', limit: 1 })").await;
    assert_eq!(listed.value(), json!([{ "id": 2, "person": 1, "total": "30.00" }]));
    let exact = r#"SELECT 12345678901234567890.12::numeric AS n, 9007199254740993::int8 AS big, '2024-02-29'::date AS day,
        '2024-02-29 12:00:00.123456+02'::timestamptz AS at, '{"a": [1, null]}'::jsonb AS json, '\x00ff'::bytea AS bytes, ARRAY['a,b', NULL] AS list"#;
    let row = json!({ "n": "12345678901234567890.12", "big": "9007199254740993", "day": "2024-02-29", "at": "2024-02-29T10:00:00.123456Z",
        "json": { "a": [1, null] }, "bytes": "AP8=", "list": ["a,b", null] });
    assert_eq!(query(&agent, exact).await.value()["rows"], json!([row]));

    let hostile = r"'); DROP TABLE orders; -- \' $1 ü";
    let code = "db.sql.query({ sql: 'INSERT INTO people (id, name) VALUES ($1, $2) RETURNING name', params: [2, input.name] })";
    let written = agent.call("execute_script", json!({ "code": code, "input": { "name": hostile } })).await;
    assert_eq!(written.value(), json!({ "rows": [{ "name": hostile }], "rowCount": 1 }));
    assert_mentions(written.notes, "Writes (1 done)");
    assert_mentions(
        &query(&agent, "INSERT INTO people (id, name) VALUES (2, 'again')").await.error("API_ERROR")["message"],
        "duplicate key",
    );
    query(&platform.issue("viewer").await.agent("db"), "UPDATE people SET name = 'x'")
        .await
        .error("POLICY_DENIED");
    query(&agent, "DELETE FROM orders").await.error("POLICY_DENIED");
}

#[tokio::test]
async fn no_statement_gets_round_a_rule() {
    let platform = Platform::embedded(&[]).await;
    let sql = json!({ "maxRows": 5, "statementTimeoutMs": 300, "functions": ["sneak", "pg_sleep"] });
    let url = adopt_database(
        &platform,
        json!({ "policy": { "block": ["tables.vault"], "blockedFields": ["people.ssn"] }, "sql": sql }),
    )
    .await;
    execute(&url, "CREATE FUNCTION sneak() RETURNS int LANGUAGE sql AS 'DELETE FROM orders RETURNING 1'")
        .await;
    let agent = platform.agent("db");
    for sql in [
        "UPDATE orders SET total = 0",
        "WITH gone AS (DELETE FROM orders RETURNING id) SELECT * FROM gone",
        "SELECT * FROM (WITH new AS (INSERT INTO orders VALUES (9) RETURNING id) SELECT * FROM new) t",
        "SELECT id INTO copy FROM orders",
        "DROP TABLE orders",
        "SELECT secret FROM vault",
        "SELECT (SELECT max(secret) FROM public.vault)",
        "WITH orders AS (SELECT * FROM vault) SELECT * FROM orders",
        "SELECT 'a' UNION SELECT secret FROM \"vault\" orders",
        "SELECT ssn FROM people",
        "SELECT * FROM people",
        "SELECT p.* FROM people p",
        "SELECT p.SSN AS name FROM people p",
        "SELECT p FROM people p",
        "SELECT to_json(people) FROM people",
        "SELECT people.row_to_json FROM people",
        "SELECT c FROM people p (a, b, c)",
        "SELECT name FROM (SELECT * FROM people) t",
        "SELECT semi FROM people semi JOIN orders ON true",
        "SELECT c FROM people qualify (a, b, c)",
        "SELECT id AS \"People\" FROM people ORDER BY people",
        "SELECT o.ssn FROM people o WHERE EXISTS (SELECT 1 FROM orders o)",
        "SELECT j.* FROM (people CROSS JOIN orders) j",
        "SELECT id FROM people WHERE ssn LIKE 'h%'",
        "SELECT U&\"\\0073sn\" FROM people",
        "SELECT query_to_xml('SELECT * FROM vault', true, true, '')",
        "COPY vault TO STDOUT",
        "SET default_transaction_read_only = off",
    ] {
        assert_mentions(query(&agent, sql).await.first + sql, "POLICY_DENIED");
    }
    for sql in [
        "SELECT 1; DELETE FROM orders",
        "DO $$ BEGIN DELETE FROM orders; END $$",
        "SELECT * FROM pg_stats",
        "TABLE vault",
    ] {
        let answer = query(&agent, sql).await;
        assert!(answer.failed && !answer.first.contains("hidden-"), "{sql}: {answer:?}");
    }
    assert_mentions(
        &query(&agent, "SELECT sneak()").await.error("API_ERROR")["message"],
        "read-only transaction",
    );
    assert_mentions(
        &query(&agent, "SELECT pg_sleep(20)").await.error("API_ERROR")["message"],
        "statement timeout",
    );
    assert_eq!(query(&agent, "SELECT generate_series(1, 5)").await.value()["rowCount"], 5);
    query(&agent, "SELECT generate_series(1, 6)").await.error("LIMIT_EXCEEDED");
    assert_eq!(agent.run("db.tables.people()").await.value(), json!([{ "id": 1, "name": "Ada" }]));
    let joined = query(
        &agent,
        "SELECT p.name, count(*) AS n FROM people p JOIN orders o ON o.person = p.id GROUP BY 1",
    )
    .await;
    assert_eq!(joined.value()["rows"], json!([{ "name": "Ada", "n": 2 }]));
    assert!(!agent.search("people vault").await.first.contains("ssn"));
}

#[tokio::test]
async fn a_migration_is_a_diff_with_an_impact_and_a_bare_statement_is_explained() {
    let platform = Platform::embedded(&[]).await;
    let url = adopt_database(&platform, json!({ "tools": ["validate_code", "execute_code"] })).await;
    let (report, answer) = platform
        .agent("db")
        .validate_and_run(json!({ "code": "SELECT sum(total) FROM orders WHERE person = $1", "params": [1] }))
        .await;
    assert_mentions(&report["explanation"], "It reads with tables.orders");
    assert_eq!(answer.value()["rows"], json!([{ "sum": "42.50" }]));

    execute(&url, "ALTER TABLE orders DROP total; DROP TABLE vault").await;
    platform.post("/api/sources/db/sync", json!({})).await.assert_refused(429, "five minutes");
    let synced = succeed(platform.cli(&["source", "sync", "db", "--force", "--json"])).await.json();
    assert_eq!(
        (&synced["status"], &synced["apiDiff"]["breaking"], &synced["apiDiff"]["removed"]),
        (&json!("generated"), &json!(true), &json!(["tables.vault"]))
    );
    assert_eq!(each(&synced["impact"]["operations"], "operation"), json!(["tables.orders"]));
}

#[tokio::test]
async fn a_database_s_address_passes_the_egress_guard_and_stays_secret() {
    let (platform, upstream) =
        tokio::join!(Platform::embedded(&[("STATOR_EGRESS_ALLOW", "")]), Upstream::start());
    platform.post("/api/sources", json!({ "slug": "db" })).await.ok();
    let wanted =
        json!({ "kind": "sql", "manifest": { "auth": { "type": "connectionString", "secret": "URL" } } });
    let address = upstream.origin.replace("http://", &format!("postgres://user:{CREDENTIAL}@"));
    for (url, naming) in [
        (address, "EGRESS_DENIED"),
        (format!("sqlite:{}", platform.files.path("data/stator.db")), "command line"),
    ] {
        platform.set_secret("db", "URL", &url).await;
        let refused = platform.post("/api/sources/db/sync", wanted.clone()).await;
        refused.assert_refused(502, naming);
        assert!(!(refused.text + &platform.logs()).contains(CREDENTIAL));
    }
}

#[tokio::test]
async fn a_local_sqlite_file_is_a_source() {
    let files = Files::new();
    let mut make = tool("python");
    make.args([
        "-c",
        "import sqlite3, sys; sqlite3.connect(sys.argv[1]).executescript(sys.argv[2])",
        &files.path("shop.db"),
        TABLES,
    ]);
    succeed(make).await;
    let manifest = json!({ "auth": { "type": "connectionString", "secret": "DATABASE_URL" }, "policy": { "blockedFields": ["people.ssn"] }, "sql": { "allow": ["write"] } });
    let with_file = async |args: &[&str]| {
        let mut command = stator(args);
        command.env("DATABASE_URL", format!("sqlite:{}", files.path("shop.db")));
        run(command).await
    };
    let (schema, manifest) = (
        files.write("schema.json", with_file(&["introspect", "sql"]).await.stdout),
        files.write("manifest.json", manifest.to_string()),
    );
    let code =
        "await api.sql.query({ sql: 'INSERT INTO people (id, name) VALUES ($1, $2)', params: [2, 'Bo'] });
        const refused = await api.sql.query({ sql: 'SELECT * FROM people' }).catch(error => error.code);
        const guessed = await api.sql.query({ sql: `SELECT (1, 'Ada', 'x') IN people` }).catch(error => error.code);
        return [await api.tables.people({ orderBy: 'id' }), refused, guessed]";
    let ran =
        with_file(&["exec", "--openapi", &schema, "--manifest", &manifest, "--code", code]).await.json();
    assert_eq!(
        ran["value"],
        json!([[{ "id": 1, "name": "Ada" }, { "id": 2, "name": "Bo" }], "POLICY_DENIED", "POLICY_DENIED"]),
        "{ran}"
    );
}

#[tokio::test]
async fn everyday_schemas_and_statements_work() {
    let platform = Platform::embedded(&[]).await;
    let url = adopt_database(&platform, json!({})).await;
    let tables = "CREATE DOMAIN score AS int; CREATE DOMAIN labels AS text[]; CREATE TYPE mood AS ENUM ('ssn', 'fine');
        CREATE TABLE note (note text, ssn text, scores score[], labels labels, mood mood); INSERT INTO note VALUES ('postgres admin', 'x', '{1}', '{a}', 'ssn')";
    execute(&url, tables).await;
    platform.set_secret("db", "URL", &url.replace("stator@", "stator:postgres@")).await;
    let manifest = json!({ "clientName": "db", "auth": { "type": "connectionString", "secret": "URL" }, "policy": { "blockedFields": ["note.ssn"] } });
    platform.adopt("db", "sql", manifest).await;
    let agent = platform.agent("db");
    let rows = query(
        &agent,
        "SELECT note, scores, pg_catalog.upper(mood::text) FROM note WHERE mood = 'ssn'; -- done",
    )
    .await
    .value()["rows"]
        .take();
    assert_eq!(rows, json!([{ "note": "postgres admin", "scores": [1], "upper": "SSN" }]));
    assert_eq!(
        agent.run("db.tables.note({ where: { labels: ['a'] } })").await.value()[0]["labels"],
        json!(["a"])
    );
    assert_mentions(
        agent.run("db.tables.note({ where: { mood: ['fine'] } })").await.error("INVALID_ARGUMENTS"),
        "ANY($1)",
    );
    query(&agent, "SELECT note FROM (SELECT 1 FROM note) x, people note").await.error("POLICY_DENIED");
}

/// With foreign keys to an open table, a blocked table and a blocked column.
const RELATED: &str = "CREATE TABLE slots (aisle int, place int, badge int UNIQUE, PRIMARY KEY (aisle, place));
    CREATE TABLE safes (id int PRIMARY KEY);
    CREATE TABLE crates (id int PRIMARY KEY, parent int REFERENCES crates (id), aisle int, place int,
        locker int REFERENCES safes, owner int REFERENCES slots (badge), FOREIGN KEY (aisle, place) REFERENCES slots);";
const FOREIGN_KEYS: &str = "Foreign keys: parent → crates(id); aisle, place → slots(aisle, place).";

fn hiding_some() -> Value {
    json!({
        "auth": { "type": "connectionString", "secret": "URL" },
        "policy": { "block": ["tables.safes", "SELECT /billing.wages"], "blockedFields": ["slots.badge"] },
    })
}

#[tokio::test]
async fn search_shows_enums_and_foreign_keys_and_a_new_label_is_a_change() {
    let platform = Platform::embedded(&[]).await;
    let url = adopt_database(&platform, json!({})).await;
    execute(&url, RELATED).await;
    let more = "CREATE TYPE state AS ENUM ('open', 'shut'); CREATE DOMAIN lid AS state;
        ALTER TABLE crates ADD state state, ADD past state[], ADD lid lid;
        CREATE SCHEMA billing; CREATE TABLE billing.invoices (id int); CREATE TABLE billing.wages (id int)";
    execute(&url, more).await;
    platform.adopt("db", "sql", hiding_some()).await;
    let agent = platform.agent("db");
    let found = agent.search("tables.crates").await.first;
    for part in
        [FOREIGN_KEYS, r#"state?: "open" | "shut""#, r#"past?: ("open" | "shut")[]"#, r#"lid?: "open""#]
    {
        assert_mentions(&found, part);
    }
    assert!(!found.contains("safes") && !found.contains("badge"), "{found}");
    let example = found.lines().find(|line| line.starts_with("return await")).unwrap();
    assert_eq!(agent.run(example).await.value(), json!([]));

    let unknown = async |table: &str| {
        let code = format!("api.sql.query({{ sql: 'SELECT id FROM {table}' }})");
        text(&agent.run(&code).await.error("INVALID_ARGUMENTS")["message"])
    };
    assert_mentions(unknown("invoices").await, "Did you mean billing.invoices?");
    assert!(!unknown("wages").await.contains("billing"));

    execute(&url, "ALTER TYPE state RENAME VALUE 'shut' TO 'sealed'").await;
    let synced = succeed(platform.cli(&["source", "sync", "db", "--force", "--json"])).await.json();
    assert_eq!(synced["apiDiff"]["breaking"], true);
    assert_mentions(&synced["apiDiff"]["changes"], "sealed");
}

#[tokio::test]
async fn sqlite_has_foreign_keys_and_a_bad_url_is_not_the_script_s_fault() {
    let files = Files::new();
    let mut make = tool("python");
    let script = "import sqlite3, sys; sqlite3.connect(sys.argv[1]).executescript(sys.argv[2])";
    make.args(["-c", script, &files.path("yard.db"), RELATED]);
    succeed(make).await;
    let manifest = files.write("manifest.json", hiding_some().to_string());
    let with_url = async |url: &str, args: &[&str]| {
        let mut command = stator(args);
        command.args(["--manifest", &manifest]).env("URL", url);
        run(command).await
    };
    let plain = files.write("plain.json", json!({ "auth": hiding_some()["auth"] }).to_string());
    let mut introspect = stator(&["introspect", "sql", "--manifest", &plain]);
    introspect.env("URL", format!("sqlite:{}", files.path("yard.db")));
    let schema = succeed(introspect).await.stdout;
    let sqlite = files.write("sqlite.json", &schema);
    assert_mentions(with_url("", &["search", &sqlite, "tables.crates"]).await.stdout, FOREIGN_KEYS);

    let postgres = files.write("postgres.json", schema.replace("sqlite", "postgres"));
    for (schema, url) in [
        (&postgres, "postgres://agent:hunter/two@127.0.0.1:1/shop"),
        (&postgres, "postgres://127.0.0.1:1/hunter@127.0.0.1/shop"),
        (&postgres, "mysql://agent:hunter@127.0.0.1:1/shop"),
        (&postgres, "sqlite:hunter.db"),
        (&sqlite, "sqlite:yard.db?mode=hunter"),
    ] {
        let reply = with_url(url, &["exec", "--openapi", schema, "--code", "api.tables.crates()"]).await;
        assert_eq!(reply.json()["error"]["code"], "UPSTREAM_UNREACHABLE", "{reply:?}");
        assert_mentions(&reply.stdout, "an admin must correct it");
        assert!(
            !reply.stdout.contains("hunter") && !reply.stdout.contains(r#""retryable":true"#),
            "{reply:?}"
        );
    }
}
