//! One run: a new instance, and the loop that feeds it events until it ends.

use std::collections::VecDeque;
use std::future::Future;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::time::{Instant, sleep, sleep_until};
use wasmtime::{Store, Trap};

use crate::bridge::{State, Turn};
use crate::logs::Logs;
use crate::tape::Deck;
use crate::{Ending, Host, Limits, Outcome, Replay, Sandbox, Script};

/// About a quarter of a millisecond of work.
const FUEL_PER_SLICE: u64 = 3_000_000;

/// As `guest/main.js` numbers them.
#[derive(Clone, Copy)]
enum Event {
    Start = 0,
    Answered = 1,
    Refused = 2,
    Timer = 3,
}

impl Sandbox {
    /// Runs `script` until it ends, passes a limit, or `cancelled` completes.
    pub async fn run(
        &self,
        script: Script,
        limits: Limits,
        host: Arc<dyn Host>,
        cancelled: impl Future<Output = ()>,
    ) -> Outcome {
        let turn = Arc::new(Turn { began: std::time::Instant::now().into(), waiting: false.into() });
        let mut state = State::default();
        state.settings = settings(&script, &limits);
        state.code = script.code;
        let (mut order, mut go_on) = (Vec::new(), true);
        if let Some(Replay { mut tape, then_live }) = script.replay {
            (order, go_on) = (std::mem::take(&mut tape.order), then_live);
            state.deck = Deck::playing(tape);
        }
        state.host = Some(host);
        state.value_chars = limits.value_chars;
        state.logs = Logs::new(limits.log_chars);
        state.memory_limit = limits.memory_bytes.min(self.max_memory_bytes);
        state.resumed = Some(turn.clone());
        let mut store = Store::new(self.instance.module().engine(), state);
        store.limiter(|state| state);
        let stopped = tokio::select! {
            biased;
            ended = self.drive(&mut store, &turn, limits.fuel, &mut order, go_on) => ended.unwrap_or_else(|error| trapped(&error)),
            () = cancelled => Ending::Cancelled,
            () = sleep_until(Instant::now() + limits.timeout) => Ending::TimedOut,
        };
        let fuel = limits.fuel.saturating_sub(store.get_fuel().unwrap_or(0));
        crate::engine::trim_now_and_then(&mut store);
        let state = store.into_data();
        Outcome {
            tape: state.deck.into_tape(order),
            ending: state.ending.unwrap_or(stopped),
            logs: state.logs.into_lines(),
            rejections: state.rejections,
            fuel,
            memory_bytes: state.memory_used,
        }
    }

    /// Gives the guest the events of `order`, and then, if it may `go_on`, new ones, which it adds.
    async fn drive(
        &self,
        store: &mut Store<State>,
        turn: &Turn,
        fuel: u64,
        order: &mut Vec<Option<u32>>,
        go_on: bool,
    ) -> wasmtime::Result<Ending> {
        store.fuel_async_yield_interval(Some(FUEL_PER_SLICE))?;
        store.set_fuel(fuel)?;
        let instance = in_slices(turn, self.instance.instantiate_async(&mut *store)).await?;
        let step = instance.get_typed_func::<(u32, u32), f64>(&mut *store, "step")?;
        // Once a call is held, no timer fires, and only the calls before `horizon` are still answered.
        let (mut calls, mut begun, mut horizon) = (FuturesUnordered::new(), 0, None);
        let (mut next, mut given, mut ended) = (None, 0, VecDeque::new());
        loop {
            let event = match (given, next) {
                (0, _) => Event::Start,
                (_, None) => Event::Timer,
                _ if store.data().answer.refused => Event::Refused,
                _ => Event::Answered,
            };
            let stepping = in_slices(turn, step.call_async(&mut *store, (event as u32, next.unwrap_or(0))));
            let delay = beside(stepping, &mut calls, &mut ended).await;
            if store.data_mut().ending.take_if(|ending| *ending == Ending::Paused).is_some() {
                // The host must learn how the calls in flight end, or it could not go on later.
                calls.count().await;
                return Ok(Ending::Paused);
            }
            let (delay, state) = (delay?, store.data_mut());

            if let Some(ending) = state.ending.take() {
                return Ok(ending);
            }
            given += 1;
            // Only the call that the tape names is polled, so none is sent before the whole tape has matched.
            if let Some(&recorded) = order.get(given - 1) {
                let at = state.started.iter().position(|(id, _)| Some(*id) == recorded);
                match (recorded, at) {
                    (_, Some(at)) => state.answer = state.started.remove(at).1.await,
                    (None, _) if delay >= 0.0 => {}
                    _ => return Ok(Ending::Diverged(given)),
                }
                next = recorded;
                continue;
            }
            if !go_on {
                return Ok(Ending::TapeEnded);
            }
            begun = state.started.last().map_or(begun, |(id, _)| begun.max(id + 1));
            calls.extend(state.started.drain(..).map(|(id, answer)| answer.map(move |answer| (id, answer))));
            let timer = Duration::try_from_secs_f64(delay.min(1e10) / 1000.0).ok();
            next = loop {
                if horizon.is_some() && calls.is_empty() && ended.is_empty() {
                    return Ok(Ending::Paused);
                }
                let answered =
                    async { if ended.is_empty() { calls.next().await } else { ended.pop_front() } };
                tokio::select! {
                    biased;
                    Some((id, answer)) = answered => {
                        horizon = horizon.or(answer.held.then_some(begun));
                        if !answer.held && horizon.is_none_or(|horizon| id < horizon) {
                            state.answer = answer;
                            break Some(id);
                        }
                    }
                    () = pause(timer.unwrap_or_default()), if timer.is_some() && horizon.is_none() => break None,
                    else => return Ok(Ending::Stuck),
                }
            };
            order.push(next);
        }
    }
}

/// Keeps `calls` going while the guest is busy or blocked. One that stood still could hold a lock or a
/// connection that others wait for.
async fn beside<T, C: Future>(
    guest: impl Future<Output = T>,
    calls: &mut FuturesUnordered<C>,
    ended: &mut VecDeque<C::Output>,
) -> T {
    let mut guest = pin!(guest);
    loop {
        tokio::select! {
            biased;
            result = &mut guest => return result,
            Some(answer) = calls.next() => ended.push_back(answer),
        }
    }
}

async fn pause(duration: Duration) {
    if duration.is_zero() { tokio::task::yield_now().await } else { sleep(duration).await }
}

/// Runs guest code, going to the back of the queue each time it pauses.
///
/// Wasmtime's own pause wakes the task at once, and the runtime then goes many slices without looking
/// at its sockets. Tokio's `yield_now` lets I/O and timers go first.
async fn in_slices<T>(turn: &Turn, guest: impl Future<Output = T>) -> T {
    let mut guest = pin!(guest);
    loop {
        *turn.began.lock() = std::time::Instant::now();
        if let Poll::Ready(result) = guest.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return result;
        }
        let is_waiting = || turn.waiting.load(Ordering::Relaxed);
        let woken = |context: &mut Context<'_>| match guest.as_mut().poll(context) {
            Poll::Pending if !is_waiting() => Poll::Ready(None),
            polled => polled.map(Some),
        };
        if is_waiting()
            && let Some(result) = std::future::poll_fn(woken).await
        {
            return result;
        }
        tokio::task::yield_now().await;
    }
}

/// In the order that `guest/main.js` reads them.
fn settings(script: &Script, limits: &Limits) -> String {
    format!(
        "[{},{},{},{},{},{}]",
        serde_json::Value::from(script.clients.as_slice()),
        script.probes,
        limits.value_chars,
        limits.log_chars,
        limits.timeout.as_millis(),
        script.input.as_deref().unwrap_or("{}"),
    )
}

fn trapped(error: &wasmtime::Error) -> Ending {
    match error.downcast_ref::<Trap>() {
        Some(Trap::OutOfFuel) => Ending::OutOfFuel,
        // The C stack is at the start of memory, so running off it is an access out of bounds.
        Some(Trap::StackOverflow | Trap::MemoryOutOfBounds) => Ending::StackOverflow,
        _ => Ending::Crashed(error.root_cause().to_string()),
    }
}
