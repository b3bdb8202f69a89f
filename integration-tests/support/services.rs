//! Real Postgres, NATS, S3 and APIs.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use nix::sys::signal::Signal;
use nix::unistd::{Uid, User};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tempfile::TempDir;
use tokio::sync::OnceCell;

use super::{Certificates, Process, free_port, http, json, succeed, tool};

pub(crate) fn unique(prefix: &str) -> String {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    format!("{prefix}{}", NEXT.fetch_add(1, Ordering::Relaxed))
}

/// Statics are never dropped. This shell stops `program` and removes `$SCRATCH` when the tests' end closes its stdin.
fn until_tests_end(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = tool("sh");
    command
        .args(["-c", r#""$@" & read -r _; kill $!; wait; [ -z "$SCRATCH" ] || rm -rf "$SCRATCH""#, "sh"])
        .arg(program);
    command
}

pub(crate) fn postgres_program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    versions
        .map(|version| version.path().join("bin").join(name))
        .filter(|path| path.exists())
        .max()
        .unwrap_or(name.into())
}

pub(crate) struct Postgres {
    process: Process,
    port: u16,
    _folder: TempDir,
}

impl Postgres {
    pub(crate) async fn shared() -> &'static Self {
        static SHARED: OnceCell<Postgres> = OnceCell::const_new();
        SHARED.get_or_init(|| Self::launch(until_tests_end(postgres_program("postgres")), None)).await
    }

    /// One that the test may stop.
    pub(crate) async fn private(tls: Option<&Certificates>) -> Self {
        Self::launch(tool(postgres_program("postgres")), tls).await
    }

    async fn launch(mut server: Command, tls: Option<&Certificates>) -> Self {
        let (folder, port, mut init) =
            (TempDir::new().unwrap(), free_port(), tool(postgres_program("initdb")));
        // Postgres refuses to run as root.
        if Uid::effective().is_root() {
            let user = User::from_name("nobody").unwrap().unwrap();
            std::os::unix::fs::chown(&folder, Some(user.uid.as_raw()), None).unwrap();
            for command in [&mut init, &mut server] {
                command.uid(user.uid.as_raw()).gid(user.gid.as_raw()).env("PATH", "/usr/bin:/bin");
            }
        }
        init.args(["--no-sync", "-A", "trust", "-U", "stator", "-E", "UTF8", "--locale", "C", "-D", "."])
            .current_dir(&folder);
        succeed(init).await;
        for (from, name) in tls.iter().flat_map(|tls| [(&tls.chain, "server.crt"), (&tls.key, "server.key")])
        {
            let (path, owner) = (folder.path().join(name), folder.path().metadata().unwrap().uid());
            std::fs::copy(from, &path).unwrap();
            std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).unwrap();
            std::os::unix::fs::chown(path, Some(owner), None).unwrap();
        }
        server.args(tls.map(|_| "-l")).args([
            "-D",
            ".",
            "-F",
            "-h",
            "127.0.0.1",
            "-k",
            "",
            "-N",
            "300",
            "-p",
            &port.to_string(),
        ]);
        server.current_dir(&folder).env("SCRATCH", folder.path());
        let mut postgres = Self { process: Process::start(server), port, _folder: folder };
        postgres.ready().await;
        postgres
    }

    async fn ready(&mut self) {
        let url = self.url("postgres");
        self.process.until("Postgres answers", async |_| PgConnection::connect(&url).await.is_ok()).await;
    }

    fn url(&self, database: &str) -> String {
        format!("postgres://stator@127.0.0.1:{}/{database}", self.port)
    }

    /// The URL of a new, empty database.
    pub(crate) async fn database(&self) -> String {
        let name = unique("test");
        execute(&self.url("postgres"), &format!("CREATE DATABASE {name}")).await;
        self.url(&name)
    }

    /// Stops it as a crash would: every connection is cut, and the next start recovers from the log.
    pub(crate) fn crash(&mut self) {
        self.process.stop_with(Signal::SIGQUIT);
    }

    pub(crate) async fn restart(&mut self) {
        self.process.restart(&[]);
        self.ready().await;
    }
}

pub(crate) async fn execute(url: &str, statements: &str) {
    let mut connection = PgConnection::connect(url).await.unwrap();
    sqlx::raw_sql(AssertSqlSafe(statements)).execute(&mut connection).await.unwrap();
}

pub(crate) struct Nats {
    pub process: Process,
    pub port: u16,
}

impl Nats {
    pub(crate) async fn start(flags: &[&str]) -> Self {
        let (port, mut server) = (free_port(), tool("nats-server"));
        server.args(["-a", "127.0.0.1", "-p", &port.to_string()]).args(flags);
        let mut process = Process::start(server);
        process.until_listening(port).await;
        Self { process, port }
    }

    pub(crate) fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }
}

pub(crate) struct S3 {
    _process: Process,
    pub port: u16,
}

impl Drop for Postgres {
    /// A kill would leave its shared memory behind.
    fn drop(&mut self) {
        self.process.stop_with(Signal::SIGQUIT);
    }
}

impl S3 {
    pub(crate) async fn shared() -> &'static Self {
        static SHARED: OnceCell<S3> = OnceCell::const_new();
        let start = async {
            let (port, mut server) = (free_port(), until_tests_end("moto_server"));
            server.args(["-H", "127.0.0.1", "-p", &port.to_string()]);
            let mut process = Process::start(server);
            process.until_listening(port).await;
            Self { _process: process, port }
        };
        SHARED.get_or_init(|| start).await
    }

    pub(crate) fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    /// The name of a new, empty bucket.
    pub(crate) async fn bucket(&self) -> String {
        let name = unique("bucket");
        http().put(format!("{}/{name}", self.url())).send().await.unwrap().error_for_status().unwrap();
        name
    }
}

/// A third party's API.
pub(crate) struct RealApi {
    _process: Process,
    pub url: String,
    _folder: TempDir,
}

impl RealApi {
    async fn launch(mut server: Command, folder: TempDir, base: &str, probe: &str) -> Self {
        let port = free_port();
        server.args(["--port", &port.to_string()]).current_dir(&folder);
        let (mut process, url) = (Process::start(server), format!("http://127.0.0.1:{port}{base}"));
        process.until_ok(&format!("{url}{probe}")).await;
        Self { _process: process, url, _folder: folder }
    }

    /// With the account `admin`, whose password is `kinto-password`.
    pub(crate) async fn kinto() -> Self {
        let (folder, mut init, mut server) = (TempDir::new().unwrap(), tool("kinto"), tool("kinto"));
        init.args("init --ini ./k.ini --backend memory --cache-backend memory --host 127.0.0.1".split(' '))
            .current_dir(&folder);
        succeed(init).await;
        server.args(["start", "--ini", "k.ini"]);
        let kinto = Self::launch(server, folder, "/v1", "/").await;
        let account =
            http().put(format!("{}/accounts/admin", kinto.url)).header("content-type", "application/json");
        account
            .body(json!({ "data": { "password": "kinto-password" } }).to_string())
            .send()
            .await
            .unwrap()
            .error_for_status()
            .unwrap();
        kinto
    }

    pub(crate) async fn prefect() -> Self {
        let (folder, mut server) = (TempDir::new().unwrap(), tool("uvicorn"));
        server.args(["--factory", "prefect.server.api.server:create_app", "--host", "127.0.0.1"]);
        server.env("PREFECT_HOME", Path::new(folder.path()));
        for off in ["SERVER_ANALYTICS_ENABLED", "CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "SERVER_UI_ENABLED"] {
            server.env(format!("PREFECT_{off}"), "false");
        }
        Self::launch(server, folder, "/api", "/health").await
    }
}

/// A server of `integration-tests/servers`.
pub(crate) struct NodeServer {
    pub process: Process,
    pub origin: String,
}

impl NodeServer {
    async fn launch(mut server: Command) -> Self {
        let port = free_port();
        server.env("PORT", port.to_string());
        let mut process = Process::start(server);
        process.until_listening(port).await;
        Self { process, origin: format!("http://127.0.0.1:{port}") }
    }

    /// MCP at `/mcp`.
    pub(crate) async fn everything() -> Self {
        let mut server = super::node("servers/everything.mjs");
        server.arg("streamableHttp");
        Self::launch(server).await
    }

    /// GraphQL at `/graphql`.
    pub(crate) async fn library() -> Self {
        Self::launch(super::node("servers/library.mjs")).await
    }
}
