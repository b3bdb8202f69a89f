//! The functions that the guest imports, and the state of one run behind them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use wasmtime::{Caller, Engine, Linker, Memory, ResourceLimiter, bail, format_err};

use crate::images::Images;
use crate::logs::Logs;
use crate::tape::Deck;
use crate::{Answer, Attachment, Call, Ending, Host, Payload, Returned, Thrown, services};

/// What the host's work for a script costs. It goes by size and not by time, so that a replay burns the same.
const FUEL_PER_SERVICE: u64 = 10_000;
const FUEL_PER_BYTE: u64 = 8;
/// That work can take longer than its fuel says, so it also yields by the clock.
const HOST_SLICE: Duration = Duration::from_micros(500);
const MAX_RANDOM_BYTES: usize = 65_536;
const MAX_REJECTIONS: usize = 8;
const MAX_WARNING_BYTES: usize = 1000;
const MAX_ERROR_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(crate) struct State {
    pub host: Option<Arc<dyn Host>>,
    pub memory: Option<Memory>,
    pub code: String,
    pub settings: String,
    pub value_chars: usize,
    pub logs: Logs,
    pub rejections: Vec<Thrown>,
    /// Calls started since the run loop last looked.
    pub started: Vec<(u32, BoxFuture<'static, Answer>)>,
    pub deck: Deck,
    /// The answer being delivered.
    pub answer: Answer,
    pub ending: Option<Ending>,
    pub memory_limit: usize,
    pub memory_used: usize,
    /// When the guest last got the thread; unset while the snapshot is made.
    pub resumed: Option<Arc<Turn>>,
    next_call: u32,
    /// How many of the last calls the next `wait` runs together.
    batch: usize,
    attachments: Vec<Attachment>,
    attached_bytes: usize,
    images: Images,
    /// The bytes that were given to a service, which has yet to be paid for.
    served: Option<usize>,
    /// What the guest's next `take` copies.
    outgoing: Bytes,
}

impl ResourceLimiter for State {
    fn memory_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        // The first growth is the snapshot itself.
        let used = self.memory_used.saturating_add(if current == 0 { 0 } else { desired - current });
        if used > self.memory_limit {
            // A trap, where a refusal would be an error that the script could catch.
            return Err(self.end(Ending::OutOfMemory));
        }
        self.memory_used = used;
        Ok(true)
    }

    fn table_growing(&mut self, current: usize, _: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        Ok(current == 0)
    }
}

pub(crate) fn linker(engine: &Engine) -> wasmtime::Result<Linker<State>> {
    let mut linker = Linker::new(engine);
    linker.func_wrap("env", "__rquickjs_host_now_us", |mut caller: Caller<'_, State>| {
        caller.data_mut().deck.wall() as f64 * 1000.0
    })?;
    linker.func_wrap_async("stator", "ask", |mut caller: Caller<'_, State>, (at,): (u32,)| {
        Box::new(async move {
            if caller.data().resumed.as_ref().is_some_and(|turn| turn.began.lock().elapsed() > HOST_SLICE) {
                futures_util::pending!();
            }
            let (memory, state) = memory(&mut caller)?.data_and_store_mut(&mut caller);
            let [name, a, b] =
                arguments(memory, at).ok_or_else(|| format_err!("a pointer is out of bounds"))?;
            let (kind, bytes) = match state.ask(std::str::from_utf8(name)?, a, b)? {
                Ok(Payload::Nothing) => (0, Bytes::new()),
                Ok(Payload::Text(bytes)) => (1, bytes),
                Ok(Payload::Bytes(bytes)) => (2, bytes),
                Ok(Payload::Json(bytes)) => (3, bytes),
                Err(fault) => (4, fault.into()),
            };
            let size = u32::try_from(bytes.len())
                .ok()
                .filter(|size| *size < 1 << 29)
                .ok_or_else(|| state.end(Ending::OutOfMemory))?;
            let served = state.served.take().filter(|_| state.resumed.is_some());
            state.outgoing = bytes;
            if let Some(given) = served {
                let cost = FUEL_PER_SERVICE + FUEL_PER_BYTE * (given as u64 + u64::from(size));
                let left = caller.get_fuel()?.saturating_sub(cost);
                caller.set_fuel(left)?;
            }
            Ok(size << 3 | kind)
        })
    })?;
    linker.func_wrap_async("stator", "wait", |mut caller: Caller<'_, State>, (): ()| {
        Box::new(async move { caller.data_mut().wait().await })
    })?;
    linker.func_wrap("stator", "take", |mut caller: Caller<'_, State>, at: u32| {
        let bytes = std::mem::take(&mut caller.data_mut().outgoing);
        Ok(memory(&mut caller)?.write(&mut caller, at as usize, &bytes)?)
    })?;
    Ok(linker)
}

fn memory(caller: &mut Caller<'_, State>) -> wasmtime::Result<Memory> {
    let memory = caller.data().memory.or_else(|| caller.get_export("memory")?.into_memory());
    caller.data_mut().memory = memory;
    memory.ok_or_else(|| format_err!("the guest has no memory"))
}

/// The three slices whose pointers and sizes are at `at`.
fn arguments(memory: &[u8], at: u32) -> Option<[&[u8]; 3]> {
    let word = |index: usize| {
        Some(u32::from_le_bytes(*memory.get(at as usize + index * 4..)?.first_chunk()?) as usize)
    };
    let slice = |index: usize| memory.get(word(index * 2)?..)?.get(..word(index * 2 + 1)?);
    Some([slice(0)?, slice(1)?, slice(2)?])
}

impl State {
    /// Ends the run. The error unwinds the guest.
    fn end(&mut self, ending: Ending) -> wasmtime::Error {
        self.ending.get_or_insert(ending);
        format_err!("the run has ended")
    }

    /// Answers the guest. The inner error is thrown in the script; the outer one ends the run.
    fn ask(&mut self, name: &str, a: &[u8], b: &[u8]) -> wasmtime::Result<Result<Payload, String>> {
        let text = || String::from_utf8_lossy(a);
        let client = || String::from_utf8_lossy(b).parse().unwrap_or(usize::MAX);
        let thrown = || serde_json::from_slice::<Thrown>(a.get(..MAX_ERROR_BYTES).unwrap_or(a));
        Ok(Ok(match name {
            "settings" => Payload::Json(std::mem::take(&mut self.settings).into()),
            "script" => Payload::Text(std::mem::take(&mut self.code).into()),
            "details" => Payload::Text(std::mem::take(&mut self.answer.details).into()),
            "body" => std::mem::take(&mut self.answer.body),
            "call" => self.call(a, b)?,
            "batch" => {
                self.batch = text().parse().unwrap_or(0);
                Payload::Nothing
            }
            "elapsed" => services::json(&self.deck.elapsed()),
            "random" => {
                Payload::Bytes(self.deck.random(text().parse().unwrap_or(0).min(MAX_RANDOM_BYTES)).into())
            }
            "attach" => self.attach(a, b)?,
            "has" if self.host.as_ref().is_some_and(|host| host.has(client(), &text())) => {
                Payload::Text(Bytes::new())
            }
            "has" => Payload::Nothing,
            "list" => services::json(
                &self.host.as_ref().map(|host| host.list(client(), (!a.is_empty()).then(text).as_deref())),
            ),
            "xmlForm" => {
                let form = self.host.as_ref().and_then(|host| host.xml_form(client(), &text()));
                form.map_or(Payload::Nothing, |json| Payload::Json(json.into()))
            }
            "log" => {
                self.logs.push(&text());
                Payload::Nothing
            }
            "warn" => {
                if let Some(host) = &self.host {
                    host.warn(&String::from_utf8_lossy(a.get(..MAX_WARNING_BYTES).unwrap_or(a)));
                }
                Payload::Nothing
            }
            "image" => {
                let is_image = self.host.as_deref().is_some_and(|host| self.images.offer(host, a, b));
                services::json(&is_image)
            }
            "rejection" => {
                self.rejections.extend(thrown().ok().filter(|_| self.rejections.len() < MAX_REJECTIONS));
                Payload::Nothing
            }
            "finish" => {
                self.ending = Some(Ending::Returned(self.returned(a, b)?));
                Payload::Nothing
            }
            "fail" => return Err(self.end(Ending::Threw(thrown()?))),
            "crash" => bail!("{}", text().chars().take(500).collect::<String>()),
            "module" if self.resumed.is_none() => {
                let source = crate::engine::MODULES.iter().find(|(path, _)| path.as_bytes() == a);
                Payload::Text(source.ok_or_else(|| format_err!("there is no module {}", text()))?.1.into())
            }
            _ => {
                self.served = Some(a.len() + b.len());
                return Ok(services::ask(name, a, b));
            }
        }))
    }

    /// Blocks the guest until its last call, or a batch of them, is answered. Gives whether the first was
    /// refused. Each further wait gives the next.
    async fn wait(&mut self) -> wasmtime::Result<u32> {
        let from = self.started.len().checked_sub(std::mem::take(&mut self.batch).max(1));
        let (from, turn) =
            from.zip(self.resumed.clone()).ok_or_else(|| format_err!("there is no call to wait for"))?;
        let (ids, calls): (Vec<_>, Vec<_>) = self.started.drain(from..).unzip();
        turn.waiting.store(true, Ordering::Relaxed);
        let mut answers = futures_util::future::join_all(calls).await;
        turn.waiting.store(false, Ordering::Relaxed);
        if answers.iter().any(|answer| answer.held) {
            return Err(self.end(Ending::Paused));
        }
        self.answer = answers.remove(0);
        let rest = ids.into_iter().skip(1).zip(answers).rev();
        self.started.extend(
            rest.map(|(id, answer)| (id, futures_util::FutureExt::boxed(std::future::ready(answer)))),
        );
        Ok(self.answer.refused.into())
    }

    fn attach(&mut self, description: &[u8], bytes: &[u8]) -> wasmtime::Result<Payload> {
        // One blob can be named many times in a call's arguments, and each is a copy here.
        self.attached_bytes += description.len() + bytes.len() + size_of::<Attachment>();
        if self.attached_bytes > self.memory_limit {
            return Err(self.end(Ending::OutOfMemory));
        }
        self.attachments.push(Attachment {
            bytes: Bytes::copy_from_slice(bytes),
            ..serde_json::from_slice(description)?
        });
        Ok(Payload::Nothing)
    }

    fn call(&mut self, request: &[u8], arguments: &[u8]) -> wasmtime::Result<Payload> {
        let id = self.next_call;
        (self.next_call, self.attached_bytes) = (id + 1, 0);
        let attachments = std::mem::take(&mut self.attachments);
        let call =
            Call { id, arguments: arguments.to_vec(), attachments, ..serde_json::from_slice(request)? };
        let answer = self
            .host
            .clone()
            .and_then(|host| host.call(call).ok())
            .ok_or_else(|| self.end(Ending::Refused))?;
        self.started.push((id, answer));
        Ok(services::json(&id))
    }

    /// No `json` is no value. `facts` is the length before cutting and the timers dropped, unless both are 0.
    fn returned(&self, json: &[u8], facts: &[u8]) -> wasmtime::Result<Returned> {
        let (full_length, dropped_timers) = std::str::from_utf8(facts)?.split_once(' ').unwrap_or(("0", "0"));
        let missing = json.is_empty();
        let json = if missing { "null" } else { std::str::from_utf8(json)? };
        // A script that replaces built-in functions can make the runtime send anything.
        if json.chars().nth(self.value_chars).is_some() {
            bail!("the script's value could not be cut to size");
        }
        serde_json::from_str::<serde::de::IgnoredAny>(json)?;
        Ok(Returned {
            json: json.to_owned(),
            missing,
            full_length: Some(full_length.parse()?).filter(|n| *n > 0),
            dropped_timers: dropped_timers.parse()?,
        })
    }
}

/// Shared with the run loop, which cannot reach the state while the guest is running.
pub(crate) struct Turn {
    pub began: parking_lot::Mutex<Instant>,
    /// The guest is inside `wait`, so polling it again before it is woken would only spin.
    pub waiting: AtomicBool,
}
