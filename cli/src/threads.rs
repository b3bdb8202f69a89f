//! The threads that a command runs on.

use std::future::Future;
use std::io;
use std::num::NonZero;

use tokio::runtime::{Builder, Handle, Runtime};

/// Room for the recursive walks over documents and scripts, which are bounded in depth.
const STACK_BYTES: usize = 16 << 20;

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}

fn shared(threads: usize) -> io::Result<Runtime> {
    Builder::new_multi_thread().worker_threads(threads).enable_all().thread_stack_size(STACK_BYTES).build()
}

/// Threads beside the command's own. Unlike a runtime, it can be dropped in async code.
pub(crate) struct Pool {
    pub handle: Handle,
    runtime: Option<Runtime>,
}

impl Pool {
    pub(crate) fn new(threads: usize) -> io::Result<Self> {
        let runtime = shared(threads)?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// Runs `work` to its end, with `threads` for the tasks that it spawns.
pub(crate) fn block_on<T: Send, F: Future<Output = T>>(
    threads: usize,
    work: impl FnOnce() -> F + Send,
) -> io::Result<T> {
    // A lone thread keeps its tasks in order, and pays nothing for sharing them.
    let runtime = match threads {
        0 | 1 => Builder::new_current_thread().enable_all().thread_stack_size(STACK_BYTES).build()?,
        _ => shared(threads)?,
    };
    // The main thread's stack is the system's choice.
    let ended = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
        let running = thread.spawn_scoped(scope, || runtime.block_on(Box::pin(work())))?;
        Ok(running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    // A read of stdin may still be blocking a thread.
    runtime.shutdown_background();
    ended
}
