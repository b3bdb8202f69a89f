//! Commands that run to their end, and the files that they read.

use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Once;

use tempfile::TempDir;
use tokio::io::AsyncWriteExt;

use super::{Value, tool};

/// The binary under test. The engine is compiled once, into a cache that all tests share.
pub(crate) fn stator(args: &[&str]) -> Command {
    static WARM: Once = Once::new();
    let command = || tool(env!("CARGO_BIN_EXE_stator"));
    WARM.call_once(|| assert!(command().args(["exec", "--code", "1"]).output().unwrap().status.success()));
    let mut stator = command();
    stator.args(args);
    stator
}

#[derive(Debug)]
pub(crate) struct Ended {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("stdout is not JSON: {self:?}"))
    }

    #[track_caller]
    pub(crate) fn assert_fails(&self, code: i32, naming: &str) {
        assert!(
            self.code == Some(code) && self.stderr.contains(naming),
            "expected {code} and {naming:?}: {self:?}"
        );
    }
}

pub(crate) async fn run_with_input(command: Command, input: &str) -> Ended {
    let mut command = tokio::process::Command::from(command);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let feed = async move { stdin.write_all(input.as_bytes()).await };
    let ending = tokio::time::timeout(std::time::Duration::from_secs(300), child.wait_with_output());
    let output = tokio::join!(feed, ending).1.unwrap_or_else(|_| panic!("{command:?} did not end")).unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into();
    Ended { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

pub(crate) async fn run(command: Command) -> Ended {
    run_with_input(command, "").await
}

pub(crate) async fn succeed(command: Command) -> Ended {
    let (shown, ended) = (format!("{:?}", command.get_args().collect::<Vec<_>>()), run(command).await);
    assert_eq!(ended.code, Some(0), "{shown}\n{}\n{}", ended.stdout, ended.stderr);
    ended
}

/// A temporary folder.
pub(crate) struct Files(TempDir);

impl Files {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn root(&self) -> &Path {
        self.0.path()
    }

    pub(crate) fn path(&self, name: &str) -> String {
        self.root().join(name).display().to_string()
    }

    /// Gives the file's path.
    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        std::fs::write(&path, contents).unwrap();
        path
    }
}

/// The fenced blocks of a page that are in `language`.
pub(crate) fn code_blocks(page: &str, language: &str) -> Vec<String> {
    let text = std::fs::read_to_string(super::repository(page)).unwrap();
    let blocks = text.split("\n```").skip(1).step_by(2);
    blocks.filter_map(|block| Some(block.strip_prefix(language)?.strip_prefix('\n')?.to_owned())).collect()
}

/// The values that `clients/evaluate.mjs` gets for `request`.
pub(crate) async fn under_node(request: Value) -> Vec<Value> {
    let mut node = super::node("clients/evaluate.mjs");
    node.env("TZ", "UTC").env("LANG", "en_US.UTF-8");
    serde_json::from_value(run_with_input(node, &request.to_string()).await.json()).unwrap()
}
