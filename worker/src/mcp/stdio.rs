//! MCP servers that are local programs. Each is started on first use, and again if it ends.

use std::collections::HashMap;
use std::process::Stdio;
use std::sync::Arc;

use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};
use stator_bundle::manifest::Command;
use stator_proto::{CallOutcome, ErrorCode, Failure};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{self, Child, ChildStdout};
use tokio::sync::{mpsc, oneshot};

use super::{INITIALIZED, Message, hello, unsent};
use crate::connector::{Exchange, Session};

/// No other variable is passed on, since Stator's own hold its secrets.
const INHERITED: [&str; 8] = ["PATH", "HOME", "USER", "LOGNAME", "SHELL", "LANG", "TERM", "TMPDIR"];
/// Ends the program's whole process group when its stdin closes, which happens even if Stator is killed.
const WATCHDOG: &str =
    r#"trap '' INT HUP; read -r _; kill -s TERM -- "-$0" && sleep 2 && kill -s KILL -- "-$0""#;

/// The requests that wait for an answer. Gone once the program has ended.
type Waiting = Arc<Mutex<Option<HashMap<u64, oneshot::Sender<Message>>>>>;

struct Program {
    lines: mpsc::UnboundedSender<String>,
    waiting: Waiting,
    _watchdog: Child,
}

/// With the server's name and version.
type Slot = Arc<tokio::sync::Mutex<Option<Arc<(Program, Value)>>>>;

pub(super) struct Programs {
    running: Mutex<HashMap<String, Slot>>,
    variables: HashMap<String, SecretString>,
}

fn gone(why: impl std::fmt::Display) -> Failure {
    ErrorCode::UpstreamUnreachable.with(format!("The MCP server's program {why}."))
}

async fn listen(
    stdout: ChildStdout,
    limit: u64,
    waiting: &Waiting,
    lines: &mpsc::WeakUnboundedSender<String>,
) -> Option<()> {
    let (mut stdout, mut line) = (BufReader::new(stdout), Vec::new());
    loop {
        line.clear();
        (&mut stdout)
            .take(limit)
            .read_until(b'\n', &mut line)
            .await
            .ok()
            .filter(|_| line.ends_with(b"\n"))?;
        let Ok(message) = serde_json::from_slice::<Message>(&line) else { continue };
        match message.reply() {
            Some(reply) => lines.upgrade()?.send(reply).ok()?,
            None => drop(
                message
                    .id
                    .as_ref()
                    .and_then(|id| waiting.lock().as_mut()?.remove(&id.as_u64()?))
                    .map(|asker| asker.send(message)),
            ),
        }
    }
}

impl Program {
    fn start(mut command: process::Command, limit: u64) -> std::io::Result<Self> {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .process_group(0)
            .kill_on_drop(true)
            .spawn()?;
        let (Some(mut stdin), Some(stdout), Some(id)) = (child.stdin.take(), child.stdout.take(), child.id())
        else {
            return Err(std::io::ErrorKind::BrokenPipe.into());
        };
        let mut watchdog = process::Command::new("/bin/sh");
        let watchdog = watchdog
            .args(["-c", WATCHDOG, &id.to_string()])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        let ((lines, mut outgoing), waiting) =
            (mpsc::unbounded_channel::<String>(), Waiting::new(Some(HashMap::new()).into()));
        tokio::spawn(async move {
            while let Some(line) = outgoing.recv().await
                && stdin.write_all((line + "\n").as_bytes()).await.is_ok()
            {}
        });
        let (askers, replies) = (waiting.clone(), lines.downgrade());
        tokio::spawn(async move {
            listen(stdout, limit, &askers, &replies).await;
            askers.lock().take();
            let _ = child.kill().await;
        });
        Ok(Self { lines, waiting, _watchdog: watchdog })
    }

    async fn ask(&self, id: u64, json: String) -> Result<Message, Failure> {
        let (asker, answer) = oneshot::channel();
        if let Some(waiting) = self.waiting.lock().as_mut() {
            waiting.retain(|_, asker| !asker.is_closed());
            waiting.insert(id, asker);
        } else {
            return Err(gone("has ended"));
        }
        let _ = self.lines.send(json);
        answer
            .await
            .map_err(|_| gone("ended, or wrote more than the limit of a response, before it answered"))
    }
}

impl Programs {
    pub(super) fn new(variables: HashMap<String, SecretString>) -> Self {
        Self { running: Mutex::default(), variables }
    }

    async fn open(&self, session: &Session, command: &Command) -> Result<Arc<(Program, Value)>, Failure> {
        let member = &session.place.member;
        if !member.local {
            return Err(
                ErrorCode::PolicyDenied.with("Only a source from the command line may start a program.")
            );
        }
        let slot = self.running.lock().entry(json!([member.slug, command]).to_string()).or_default().clone();
        let mut slot = slot.lock().await;
        if let Some(running) = slot.as_ref().filter(|running| running.0.waiting.lock().is_some()) {
            return Ok(running.clone());
        }
        let given = |name: &str| {
            self.variables.get(&format!("{}.{name}", member.slug)).map(|value| value.expose_secret().into())
        };
        let names = INHERITED.into_iter().chain(command.env.iter().map(String::as_str));
        let mut process = process::Command::new(&command.program);
        process
            .args(&command.args)
            .env_clear()
            .envs(names.filter_map(|name| Some((name, given(name).or_else(|| std::env::var_os(name))?))));
        process.current_dir(command.working_dir.as_deref().unwrap_or("."));
        let program = Program::start(process, session.run.limits.response_bytes)
            .map_err(|error| gone(format_args!("`{}` cannot be started: {error}", command.program)))?;
        let mut greeting = program.ask(0, hello()).await?.value()?;
        let _ = program.lines.send(INITIALIZED.into());
        Ok(slot.insert(Arc::new((program, greeting["serverInfo"].take()))).clone())
    }

    pub(super) async fn ask(
        &self,
        session: &Session,
        command: &Command,
        id: u64,
        json: String,
    ) -> Exchange<(Message, Value)> {
        let running = match self.open(session, command).await {
            Ok(running) => running,
            Err(failure) => return unsent(failure),
        };
        let result = running.0.ask(id, json).await.map(|message| (message, running.1.clone()));
        Exchange {
            outcome: if result.is_ok() { CallOutcome::Done } else { CallOutcome::Unknown },
            status: None,
            result,
        }
    }
}
