//! Prepares the engine once: compiled, initialised, snapshotted, and cached on disk.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::path::{Path, PathBuf};

use nix::sys::mman::{MmapAdvise, madvise};
use wasmtime::{Config, Enabled, Engine, InstancePre, Module, PoolingAllocationConfig, Store};

use crate::bridge::{self, State};

const WASM: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/engine.wasm"));

macro_rules! modules {
    ($($path:literal),* $(,)?) => { &[$(($path, include_str!(concat!("../../", $path)))),*] };
}

/// The runtime's JavaScript, by its path in the repository.
pub(crate) const MODULES: &[(&str, &str)] = modules![
    "client/arguments.js",
    "client/client.js",
    "client/items.js",
    "client/xml.js",
    "sandbox/guest/calls.js",
    "sandbox/guest/console.js",
    "sandbox/guest/inspect.js",
    "sandbox/guest/intl/dates.js",
    "sandbox/guest/intl/index.js",
    "sandbox/guest/intl/numbers.js",
    "sandbox/guest/intl/options.js",
    "sandbox/guest/intl/words.js",
    "sandbox/guest/main.js",
    "sandbox/guest/native.js",
    "sandbox/guest/node/buffer.js",
    "sandbox/guest/node/codecs.js",
    "sandbox/guest/node/numbers.js",
    "sandbox/guest/result/copy.js",
    "sandbox/guest/result/cut.js",
    "sandbox/guest/result/images.js",
    "sandbox/guest/result/index.js",
    "sandbox/guest/result/meaning.js",
    "sandbox/guest/result/part.js",
    "sandbox/guest/result/trail.js",
    "sandbox/guest/timers.js",
    "sandbox/guest/tools.js",
    "sandbox/guest/web/blob.js",
    "sandbox/guest/web/clone.js",
    "sandbox/guest/web/crypto.js",
    "sandbox/guest/web/encoding.js",
    "sandbox/guest/web/entries.js",
    "sandbox/guest/web/url.js",
];

/// Large enough that QuickJS's own check, which throws a catchable error, nearly always fires first.
const WASM_STACK_BYTES: usize = 8 << 20;
const HOST_STACK_BYTES: usize = 1 << 20;
/// An upper bound on the snapshot, which does not count against a script's memory.
const ENGINE_MEMORY_BYTES: usize = 8 << 20;
const RUNS_PER_TRIM: u32 = 512;

/// How to set the engine up.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The most runs at once. The caller must keep to it.
    pub slots: u32,
    /// The largest memory limit that a run may have.
    pub max_memory_bytes: usize,
    /// Where the compiled engine is kept between starts. Only this user may be able to write there.
    pub cache_dir: Option<PathBuf>,
}

/// The engine could not be prepared.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the JavaScript engine could not start: {0}")]
pub struct SandboxError(String);

impl SandboxError {
    /// For a caller whose thread ended before the engine was prepared.
    pub fn interrupted() -> Self {
        Self("its preparation was interrupted".into())
    }
}

/// A prepared engine, from which each run gets a new instance.
pub struct Sandbox {
    pub(crate) instance: InstancePre<State>,
    pub(crate) max_memory_bytes: usize,
}

impl Sandbox {
    /// Prepares the engine. Without a cached copy this blocks for a few seconds.
    pub fn new(settings: &Settings) -> Result<Self, SandboxError> {
        let prepare = || {
            // A pool reserves terabytes of address space, which some systems do not allow.
            let engine = Engine::new(&config(Some(settings))).or_else(|error| {
                tracing::warn!("runs will start more slowly, since no instance pool could be made: {error}");
                Engine::new(&config(None))
            })?;
            let cached = settings.cache_dir.as_ref().map(|folder| folder.join(cache_name(&engine)));
            let module = match cached.as_deref().and_then(|path| load(&engine, path)) {
                Some(module) => module,
                None => build(&engine, cached.as_deref())?,
            };
            bridge::linker(&engine)?.instantiate_pre(&module)
        };
        let instance = prepare().map_err(|error| SandboxError(format!("{error:#}")))?;
        Ok(Self { instance, max_memory_bytes: settings.max_memory_bytes })
    }
}

fn config(pooled: Option<&Settings>) -> Config {
    let mut config = Config::new();
    config.consume_fuel(true).wasm_backtrace_max_frames(None).generate_address_map(false);
    config.max_wasm_stack(WASM_STACK_BYTES).async_stack_size(WASM_STACK_BYTES + HOST_STACK_BYTES);
    // Zeroing is what gives a deep recursion's pages back to the system.
    config.async_stack_zeroing(true);
    if let Some(settings) = pooled {
        let mut pool = PoolingAllocationConfig::new();
        let slots = settings.slots;
        pool.total_core_instances(slots).total_memories(slots).total_tables(slots).total_stacks(slots);
        pool.max_memory_size(settings.max_memory_bytes + ENGINE_MEMORY_BYTES).table_elements(2048);
        pool.async_stack_keep_resident(32 << 10).table_keep_resident(16 << 10).max_unused_warm_slots(32);
        // Only with a list of the dirty pages is restoring them faster than dropping them.
        if PoolingAllocationConfig::is_pagemap_scan_available() {
            pool.pagemap_scan(Enabled::Auto).linear_memory_keep_resident(2 << 20);
        }
        config.allocation_strategy(pool);
    }
    config
}

/// The pool restores a page that any earlier run in the slot wrote to, after every later run. Dropping
/// them all from time to time stops one heavy script from slowing the light ones for good.
pub(crate) fn trim_now_and_then(ended: &mut Store<State>) {
    if cfg!(target_os = "linux")
        && rand::random_ratio(1, RUNS_PER_TRIM)
        && let Some(memory) = ended.data().memory
        && let Some(start) = std::ptr::NonNull::new(memory.data_ptr(&ended))
    {
        // SAFETY: the range is this instance's whole memory, which nothing reads again. The pages go back to
        // the snapshot, as they do when Wasmtime itself resets a memory.
        #[allow(unsafe_code)]
        let _ = unsafe { madvise(start.cast(), memory.data_size(&ended), MmapAdvise::MADV_DONTNEED) };
    }
}

fn cache_name(engine: &Engine) -> String {
    let mut hasher = DefaultHasher::new();
    (WASM, MODULES).hash(&mut hasher);
    engine.precompile_compatibility_hash().hash(&mut hasher);
    format!("engine-{:016x}.cwasm", hasher.finish())
}

fn load(engine: &Engine, path: &Path) -> Option<Module> {
    // SAFETY: the file is native code, and is trusted like the binary itself. `store` is its only
    // writer, puts it in place whole, and never changes it afterwards.
    #[allow(unsafe_code)]
    unsafe { Module::deserialize_file(engine, path) }.ok()
}

fn build(engine: &Engine, cached: Option<&Path>) -> wasmtime::Result<Module> {
    let module = Module::new(engine, snapshot()?)?;
    let Some(path) = cached else { return Ok(module) };
    if let Err(error) = store(&module.serialize()?, path) {
        tracing::debug!("the compiled engine could not be cached at {}: {error}", path.display());
    }
    // Mapped from the file, the code is shared between processes and paged in only where it is used.
    Ok(load(engine, path).unwrap_or(module))
}

/// The module with QuickJS and the runtime already started in its memory.
fn snapshot() -> wasmtime::Result<Vec<u8>> {
    // This copy runs once, for a few milliseconds, so it is compiled as quickly as possible.
    let mut config = Config::new();
    config.cranelift_opt_level(wasmtime::OptLevel::None);
    let engine = Engine::new(&config)?;
    let linker = bridge::linker(&engine)?;
    let mut store = Store::new(&engine, State::default());
    let mut wizer = wasmtime_wizer::Wizer::new();
    wizer.init_func("initialize");
    let snapshot =
        wizer.run(&mut store, WASM, async |store, module| linker.instantiate_async(store, module).await);
    futures_util::FutureExt::now_or_never(snapshot)
        .ok_or_else(|| wasmtime::format_err!("the runtime waited while it started"))?
}

fn store(bytes: &[u8], path: &Path) -> std::io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let mut builder = std::fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|error| error.error)
}
