//! Child processes, ports and waiting.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

const PATIENCE: Duration = Duration::from_secs(120);

pub(crate) fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(path)
}

/// The `PATH` with what `scripts/install.sh` installed, and with the binary under test.
pub(crate) fn search_path() -> String {
    let built = Path::new(env!("CARGO_BIN_EXE_stator")).parent().unwrap().to_owned();
    let folders =
        [built, repository(".tools/bin"), repository(".tools/python/bin"), repository("node_modules/.bin")];
    format!(
        "{}:{}",
        folders.map(|folder| folder.display().to_string()).join(":"),
        std::env::var("PATH").unwrap()
    )
}

/// A command that inherits no settings and no proxy.
pub(crate) fn tool(name: impl AsRef<std::ffi::OsStr>) -> Command {
    assert!(repository(".tools/python").exists(), "the test parts are not installed; run `make test`");
    let mut command = Command::new(name);
    command
        .env_clear()
        .env("PATH", search_path())
        .env("HOME", env!("CARGO_TARGET_TMPDIR"))
        .env("LANG", "C.UTF-8");
    command.env("DO_NOT_TRACK", "1").env("AWS_EC2_METADATA_DISABLED", "true");
    command
}

/// Node with a file of `integration-tests`. The `node` on the path is a wrapper, which a kill would not get past.
pub(crate) fn node(script: &str) -> Command {
    static NODE: LazyLock<Vec<u8>> =
        LazyLock::new(|| tool("node").args(["-p", "process.execPath"]).output().unwrap().stdout);
    let mut command = tool(std::str::from_utf8(&NODE).unwrap().trim());
    command.arg(repository("integration-tests").join(script));
    command
}

/// A port below the range that the system hands out, so that it stays free across a restart.
pub(crate) fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let next =
        || 12_000 + ((std::process::id() * 997 + NEXT.fetch_add(1, Ordering::Relaxed)) % 20_000) as u16;
    std::iter::repeat_with(next)
        .find(|port| std::net::TcpStream::connect(("127.0.0.1", *port)).is_err())
        .unwrap()
}

pub(crate) async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = check().await {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "still waiting until {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// A running program. Its output is shown if the test fails.
pub(crate) struct Process {
    command: Command,
    child: Child,
    log: NamedTempFile,
}

impl Process {
    pub(crate) fn start(mut command: Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let output = || std::fs::File::options().append(true).open(log.path()).unwrap();
        command.stdin(Stdio::piped()).stdout(output()).stderr(output());
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        Self { command, child, log }
    }

    pub(crate) fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    pub(crate) fn stop_with(&mut self, signal: Signal) {
        if self.child.try_wait().unwrap().is_none() {
            self.signal(signal);
            self.child.wait().unwrap();
        }
    }

    pub(crate) fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    pub(crate) async fn exit(&mut self) -> ExitStatus {
        eventually("the process ends", async || self.child.try_wait().unwrap()).await
    }

    pub(crate) async fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        self.exit().await
    }

    /// Starts it again, with `settings` changed.
    pub(crate) fn restart(&mut self, settings: &[(&str, &str)]) {
        self.kill();
        self.child = self.command.envs(settings.iter().copied()).spawn().unwrap();
    }

    pub(crate) async fn until(&mut self, what: &str, mut check: impl AsyncFnMut(&Self) -> bool) {
        let alive_and_done = async || {
            assert!(self.child.try_wait().unwrap().is_none(), "it ended before {what}:\n{}", self.log());
            check(self).await.then_some(())
        };
        eventually(what, alive_and_done).await;
    }

    pub(crate) async fn until_ok(&mut self, url: &str) {
        let answers = async |_: &Self| {
            super::http().get(url).send().await.is_ok_and(|reply| reply.status().is_success())
        };
        self.until(&format!("{url} answers"), answers).await;
    }

    pub(crate) async fn until_listening(&mut self, port: u16) {
        self.until("it listens", async |_| std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()).await;
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "--- {:?}\n{}",
                self.command.get_args().take(1).collect::<Vec<_>>(),
                lines[lines.len().saturating_sub(25)..].join("\n")
            );
        }
    }
}
