//! The rules on a SQL source's tables and classes, its commits, and its URL.

use super::sql::{adopt_database, query};
use crate::support::services::{Postgres, execute};
use crate::support::*;

/// Replaces the manifest of the source `db`.
async fn set_rules(platform: &Platform, allow: &[&str], policy: Value) {
    let auth = json!({ "type": "connectionString", "secret": "URL" });
    let manifest = json!({ "clientName": "db", "auth": auth, "sql": { "allow": allow }, "policy": policy });
    platform.adopt("db", "sql", manifest).await;
}

async fn assert_all_fail(agent: &Agent, code: &str, statements: &[&str]) {
    for sql in statements {
        assert_mentions(query(agent, sql).await.first + sql, code);
    }
}

#[tokio::test]
async fn a_statement_that_changes_the_schema_meets_the_rules_on_its_tables() {
    let platform = Platform::embedded(&[]).await;
    let manifest = json!({ "sql": { "allow": ["admin"] }, "policy": { "approve": ["tables.vault"] } });
    let url = adopt_database(&platform, manifest).await;
    let database = url.rsplit('/').next().unwrap();
    let agent = platform.agent("db");
    let statements = [
        "DROP TABLE vault",
        "DROP TABLE IF EXISTS orders, public.\"vault\"",
        &format!("DROP TABLE {database}.public.vault"),
        "TRUNCATE VAULT",
        "TRUNCATE orders CASCADE",
        "DROP SCHEMA public CASCADE",
        "ALTER TABLE vault RENAME TO plain",
        "ALTER TABLE orders INHERIT vault",
        "CREATE INDEX ON vault (secret)",
        "CREATE VIEW plain AS SELECT secret FROM vault",
        "CREATE TABLE child (more int) INHERITS (vault)",
        "CREATE TABLE probe (guess text REFERENCES vault (secret))",
    ];
    assert_all_fail(&agent, "APPROVAL_REQUIRED", &statements).await;
    query(&agent, "CREATE TABLE notes (vault int REFERENCES people ON DELETE CASCADE)").await.value();
    query(&agent, "DROP TABLE orders").await.value();
}

#[tokio::test]
async fn truncate_and_drop_meet_the_rules_on_deleting() {
    let platform = Platform::embedded(&[]).await;
    adopt_database(&platform, json!({ "sql": { "allow": ["admin"] } })).await;
    let agent = platform.agent("db");
    query(&agent, "TRUNCATE vault").await.value();
    let cedar =
        r#"permit(principal, action, resource); forbid(principal, action == Action::"delete", resource);"#;
    for allow in [&["admin"][..], &["admin", "delete"]] {
        for (policy, code) in [
            (json!({ "approve": ["delete"] }), "APPROVAL_REQUIRED"),
            (json!({ "block": ["sql.delete"] }), "POLICY_DENIED"),
            (json!({ "cedar": cedar }), "POLICY_DENIED"),
        ] {
            set_rules(&platform, allow, policy).await;
            assert_all_fail(&agent, code, &["TRUNCATE orders", "DROP TABLE orders"]).await;
            query(&agent, "CREATE INDEX ON orders (total)").await.value();
        }
    }
}

#[tokio::test]
async fn a_changed_table_is_put_to_cedar_with_the_statement_s_action() {
    let platform = Platform::embedded(&[]).await;
    let cedar = r#"permit(principal, action == Action::"read", resource);
        permit(principal, action, resource) when { resource.namespace == "sql" };
        forbid(principal, action == Action::"write", resource == Operation::"tables.orders");"#;
    let manifest = json!({ "sql": { "allow": ["write", "delete"] }, "policy": { "cedar": cedar } });
    adopt_database(&platform, manifest).await;
    let agent = platform.agent("db");
    let statements = [
        "UPDATE orders o SET total = 0",
        "INSERT INTO public.orders (id) VALUES (7)",
        "WITH done AS (UPDATE orders SET total = 0 RETURNING id) SELECT id FROM done",
        "MERGE INTO orders o USING people p ON p.id = o.person WHEN MATCHED THEN UPDATE SET total = 0",
    ];
    assert_all_fail(&agent, "POLICY_DENIED", &statements).await;
    // No policy permits a write to `people` by name, and `orders` is only read.
    query(&agent, "UPDATE people SET name = 'x' FROM orders WHERE person = people.id").await.value();
    query(&agent, "DELETE FROM orders").await.value();
}

#[tokio::test]
async fn a_query_meets_the_rules_on_sql_query_whichever_method_takes_it() {
    let platform = Platform::embedded(&[]).await;
    let manifest = json!({ "sql": { "allow": ["write"] }, "policy": { "block": ["sql.query"] } });
    adopt_database(&platform, manifest).await;
    let agent = platform.agent("db");
    let write = async |sql: &str| agent.run(&format!("db.sql.write({{ sql: {} }})", json!(sql))).await;
    write("SELECT id FROM orders").await.error("POLICY_DENIED");
    write("WITH none AS (UPDATE people SET id = 0 WHERE false) SELECT id FROM orders")
        .await
        .error("POLICY_DENIED");
    write("WITH next AS (SELECT 9 AS id) INSERT INTO orders (id) SELECT id FROM next").await.value();
}

#[tokio::test]
async fn a_cte_does_not_stand_in_for_a_table_that_the_bundle_lacks() {
    let platform = Platform::embedded(&[]).await;
    let url = adopt_database(&platform, json!({ "sql": { "allow": ["write", "delete"] } })).await;
    execute(&url, "CREATE TABLE later (id int)").await;
    let agent = platform.agent("db");
    for change in [
        "INSERT INTO later VALUES (1)",
        "UPDATE later SET id = 2 RETURNING id",
        "DELETE FROM later",
        "MERGE INTO later USING orders ON true WHEN MATCHED THEN DELETE",
    ] {
        let answer = query(&agent, &format!("WITH later AS (SELECT 1) {change}")).await;
        assert_mentions(answer.error("INVALID_ARGUMENTS"), "There is no table later");
    }
    let answer = query(&agent, "WITH \"only\" AS (SELECT 1) SELECT id FROM ONLY later").await;
    assert!(answer.failed, "{answer:?}");
}

#[tokio::test]
async fn a_commit_that_breaks_off_is_unknown() {
    let platform = Platform::embedded(&[]).await;
    let url = adopt_database(&platform, json!({ "sql": { "allow": ["write"] } })).await;
    let at_commit = "CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN RAISE EXCEPTION USING ERRCODE = NEW.secret; END';
        CREATE CONSTRAINT TRIGGER fail AFTER INSERT ON vault INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION fail()";
    execute(&url, at_commit).await;
    let agent = platform.agent("db");
    for (state, code, outcome) in [
        ("08P01", "UPSTREAM_UNREACHABLE", "1 unknown"),
        ("57P01", "UPSTREAM_UNREACHABLE", "1 unknown"),
        ("23505", "API_ERROR", "1 failed"),
    ] {
        let answer = query(&agent, &format!("INSERT INTO vault VALUES ('{state}')")).await;
        assert_ne!(answer.error(code)["retryable"], true);
        assert_mentions(format!("{answer:?}"), outcome);
    }
}

/// What a sync of the source `db` says, with `url` as its secret.
async fn sync_with(platform: &Platform, url: &str) -> String {
    platform.post("/api/sources", json!({ "slug": "db" })).await;
    platform.set_secret("db", "URL", url).await;
    let manifest = json!({ "auth": { "type": "connectionString", "secret": "URL" } });
    platform.post("/api/sources/db/sync", json!({ "kind": "sql", "manifest": manifest })).await.text
}

/// The password that a worker gives to a server that asks for it.
async fn password_sent(platform: &Platform) -> Vec<u8> {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("postgres://agent@{}/shop?sslmode=disable", listener.local_addr().unwrap());
    let server = async {
        let (mut socket, _) = listener.accept().await.unwrap();
        let mut startup = vec![0; socket.read_u32().await.unwrap() as usize - 4];
        socket.read_exact(&mut startup).await.unwrap();
        socket.write_all(b"R\0\0\0\x08\0\0\0\x03").await.unwrap();
        assert_eq!(socket.read_u8().await.unwrap(), b'p');
        let mut password = vec![0; socket.read_u32().await.unwrap() as usize - 4];
        socket.read_exact(&mut password).await.unwrap();
        password
    };
    tokio::join!(server, sync_with(platform, &url)).0
}

#[tokio::test]
async fn a_database_url_takes_nothing_from_the_worker() {
    let certificates = Certificates::new();
    let postgres = Postgres::private(Some(&certificates)).await;
    let url = postgres.database().await;
    execute(&url, "CREATE TABLE notes (id int)").await;
    let (chain, key, authority) = (&*certificates.chain, &*certificates.key, &*certificates.authority);
    let variables = [("PGPASSWORD", "of-the-worker"), ("PGSSLROOTCERT", authority), ("PGUSER", "stator")];
    let mut platform = Platform::embedded(&variables).await;
    assert_eq!(password_sent(&platform).await, b"\0");
    let verified = format!("{url}?sslmode=verify-full");
    for (url, naming) in [
        (url.replace("stator@", ""), "a host and a user"),
        (format!("{url}?sslcert={chain}&sslkey={key}"), "not as files"),
        (format!("{verified}&sslrootcert={authority}"), "STATOR_EXTRA_CA_CERTS"),
        (verified.clone(), "STATOR_EXTRA_CA_CERTS"),
    ] {
        assert_mentions(sync_with(&platform, &url).await, naming);
    }
    platform.planes[0].restart(&[("STATOR_EXTRA_CA_CERTS", authority)]).await;
    assert_mentions(sync_with(&platform, &verified).await, "bundleId");
    platform.planes[0].restart(&[("PGSSLCERT", chain), ("PGSSLKEY", key)]).await;
    assert_mentions(sync_with(&platform, &url).await, "PGSSLCERT");
}
