//! Lines on stdin and stdout. rmcp's own transport reads no batch, and drops a line that does not parse.

use std::collections::{HashSet, VecDeque};
use std::io;

use rmcp::RoleServer;
use rmcp::model::{
    ClientJsonRpcMessage, ClientNotification, ErrorCode, RequestId, ServerJsonRpcMessage, ServerResult,
};
use rmcp::transport::Transport;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Stdin};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::JoinHandle;

use super::framing::{self, Read};

const MAX_LINE_BYTES: usize = 16 << 20;

pub(super) struct Lines {
    input: BufReader<Stdin>,
    /// The line so far. It is kept here because rmcp drops a read whenever it has something to send.
    line: Vec<u8>,
    output: UnboundedSender<String>,
    /// Read, and not yet given to rmcp.
    unread: VecDeque<ClientJsonRpcMessage>,
    has_batches: bool,
    batches: Vec<Batch>,
}

/// A batch is answered in one line, once each of its requests has been.
#[derive(Default)]
struct Batch {
    waiting: HashSet<RequestId>,
    answers: Vec<String>,
}

async fn write(mut lines: UnboundedReceiver<String>) -> io::Result<()> {
    let mut output = tokio::io::stdout();
    while let Some(mut line) = lines.recv().await {
        line.push('\n');
        output.write_all(line.as_bytes()).await?;
        output.flush().await?;
    }
    Ok(())
}

impl Lines {
    /// With the task that writes, which ends when this is dropped and all is written.
    pub(super) fn open() -> (Self, JoinHandle<io::Result<()>>) {
        let (output, written) = mpsc::unbounded_channel();
        let lines = Self {
            input: BufReader::new(tokio::io::stdin()),
            line: Vec::new(),
            output,
            unread: VecDeque::new(),
            has_batches: false,
            batches: Vec::new(),
        };
        (lines, tokio::spawn(write(written)))
    }

    /// Of a line that is too long, one byte more than the limit. Nothing once the input has ended.
    async fn next_line(&mut self) -> Option<Vec<u8>> {
        loop {
            let available = self.input.fill_buf().await.ok()?;
            if available.is_empty() {
                return Some(std::mem::take(&mut self.line)).filter(|last| !last.is_empty());
            }
            let end = available.iter().position(|byte| *byte == b'\n');
            let length = end.unwrap_or(available.len());
            let room = (MAX_LINE_BYTES + 1).saturating_sub(self.line.len());
            self.line.extend_from_slice(&available[..length.min(room)]);
            self.input.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Some(std::mem::take(&mut self.line));
            }
        }
    }

    fn accept(&mut self, line: &[u8]) -> io::Result<()> {
        let sent = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line).trim_ascii();
        let read = if line.len() > MAX_LINE_BYTES {
            let why = format!("A line may have {MAX_LINE_BYTES} bytes.");
            framing::refuse(sent, ErrorCode::INVALID_REQUEST, &why)
        } else if sent.is_empty() {
            Read::Ignored
        } else if framing::is_batch(sent) {
            return self.accept_batch(sent);
        } else {
            framing::read(sent)
        };
        match read {
            Read::Message(message) => self.unread.push_back(*message),
            Read::Refused(error) => self.write(error)?,
            Read::Ignored => {}
        }
        Ok(())
    }

    fn accept_batch(&mut self, sent: &[u8]) -> io::Result<()> {
        let messages = match framing::split(sent, self.has_batches) {
            Ok(messages) => messages,
            Err(error) => return self.write(error),
        };
        let mut batch = Batch::default();
        for message in messages {
            match framing::read(message.get().as_bytes()) {
                Read::Message(message) => match &*message {
                    ClientJsonRpcMessage::Request(request) if !batch.waiting.insert(request.id.clone()) => {
                        let why = "The batch has this id twice.";
                        batch.answers.push(framing::error(
                            Some(&request.id),
                            ErrorCode::INVALID_REQUEST,
                            why,
                        ));
                    }
                    _ => self.unread.push_back(*message),
                },
                Read::Refused(error) => batch.answers.push(error),
                Read::Ignored => {}
            }
        }
        self.batches.push(batch);
        self.write_finished_batches()
    }

    /// Stops waiting for `id`, and gives the batch that did.
    fn tick_off(&mut self, id: &RequestId) -> Option<&mut Batch> {
        let batch = self.batches.iter_mut().find(|batch| batch.waiting.contains(id))?;
        batch.waiting.remove(id);
        Some(batch)
    }

    fn write_finished_batches(&mut self) -> io::Result<()> {
        let finished: Vec<_> = self.batches.extract_if(.., |batch| batch.waiting.is_empty()).collect();
        for batch in finished.iter().filter(|batch| !batch.answers.is_empty()) {
            self.write(format!("[{}]", batch.answers.join(",")))?;
        }
        Ok(())
    }

    fn write(&self, line: String) -> io::Result<()> {
        self.output.send(line).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn deliver(&mut self, message: &ServerJsonRpcMessage) -> io::Result<()> {
        let line = serde_json::to_string(message)?;
        let answered = match message {
            ServerJsonRpcMessage::Response(response) => {
                if let ServerResult::InitializeResult(agreed) = &response.result {
                    self.has_batches = agreed.protocol_version.as_str() == framing::BATCHING;
                }
                Some(&response.id)
            }
            ServerJsonRpcMessage::Error(error) => error.id.as_ref(),
            _ => None,
        };
        let Some(batch) = answered.and_then(|id| self.tick_off(id)) else { return self.write(line) };
        batch.answers.push(line);
        self.write_finished_batches()
    }
}

impl Transport<RoleServer> for Lines {
    type Error = io::Error;

    fn send(
        &mut self,
        message: ServerJsonRpcMessage,
    ) -> impl Future<Output = io::Result<()>> + Send + 'static {
        std::future::ready(self.deliver(&message))
    }

    async fn receive(&mut self) -> Option<ClientJsonRpcMessage> {
        while self.unread.is_empty() {
            let line = self.next_line().await?;
            self.accept(&line).ok()?;
        }
        let message = self.unread.pop_front()?;
        // A cancelled request is not answered, so its batch must not wait for it.
        if let ClientJsonRpcMessage::Notification(sent) = &message
            && let ClientNotification::CancelledNotification(cancelled) = &sent.notification
            && let Some(id) = &cancelled.params.request_id
        {
            self.tick_off(id);
            self.write_finished_batches().ok()?;
        }
        Some(message)
    }

    async fn close(&mut self) -> io::Result<()> {
        Ok(())
    }
}
