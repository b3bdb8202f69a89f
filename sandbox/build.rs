//! Compiles QuickJS-ng and the C in `guest` to one Wasm module, with clang and Rust's own linker.

use std::env;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const C_FLAGS: &str = "--target=wasm32-unknown-unknown -O2 -DNDEBUG -mbulk-memory -msimd128 -mnontrapping-fptoint \
    -msign-ext -D_GNU_SOURCE -DEMSCRIPTEN=1 -DFE_DOWNWARD=0 -DFE_UPWARD=0";
/// The stack comes first in memory, so that overflowing it traps instead of overwriting data. It is a little
/// over 2 MiB, so that its top shares a page table with the heap, and the scan for dirty pages skips the rest.
const LINK_FLAGS: &str = "-flavor wasm --no-entry --stack-first -z stack-size=2162688 --strip-all";
const ENGINE_SOURCES: [&str; 5] = [
    "quickjs/quickjs.c",
    "quickjs/libregexp.c",
    "quickjs/libunicode.c",
    "quickjs/dtoa.c",
    "wasm-shim/shim.c",
];

/// Changes to `quickjs.c`: text that occurs once, and what is put before it.
const PATCHES: [(&str, &str); 10] = [
    // Otherwise an error in a declaration, such as destructuring undefined, names the statement before.
    ("/* specific label handling */", "emit_source_loc(s);\n"),
    // Ids beyond 2^53 are BigInts, so `JSON.stringify` writes their digits where it would throw.
    ("JS_ThrowTypeError(ctx, \"BigInt are forbidden in JSON.stringify\");", "goto concat_value;\n"),
    // Each included file gives the reason for the lines that follow it here.
    ("static int arena_get_size_index(", "#include <nursery.c>\n"),
    (
        "head = &rt->arena_state.free_arena_list[",
        "if ((b = nursery_take(block_size_idx))) return b->user_data;\n",
    ),
    ("unsigned int block_idx = b->u.block_idx;", "if (nursery_give(b)) return;\n"),
    ("static void js_free_shape0(", "#include <shapes.c>\n"),
    ("return &p->prop[p->shape->prop_count - 1];", "keep_shape(p->shape);\n"),
    ("    }\n    return JS_NewObjectFromShape(ctx, sh, class_id, NULL);", "keep_shape(sh);\n"),
    ("static void build_backtrace(", "#include <backtrace.c>\n#define dbuf_printf put_frame\n"),
    ("JSValue JS_NewError(", "#undef dbuf_printf\n"),
];

/// Appended to `quickjs.c`.
const JSON_READER: &str = include_str!("guest/json.c");
/// What the patches include.
const INCLUDED: [&str; 3] =
    [include_str!("guest/nursery.c"), include_str!("guest/shapes.c"), include_str!("guest/backtrace.c")];

fn patched(source: &Path, out: &Path) -> Result<PathBuf> {
    let mut text = std::fs::read_to_string(source)?;
    for (anchor, addition) in PATCHES {
        if text.matches(anchor).count() != 1 {
            return Err(format!("QuickJS has changed, and the patch at `{anchor}` no longer applies").into());
        }
        text = text.replacen(anchor, &format!("{addition}{anchor}"), 1);
    }
    let path = out.join("quickjs.c");
    std::fs::write(&path, text + JSON_READER)?;
    Ok(path)
}

fn main() {
    println!("cargo::rerun-if-changed=guest/engine.c");
    println!("cargo::rerun-if-changed=Cargo.toml");
    println!("cargo::rerun-if-env-changed=STATOR_CLANG");
    if let Err(error) = build() {
        error.to_string().lines().for_each(|line| println!("cargo::error={line}"));
    }
}

fn build() -> Result<()> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let (clang, sources) = (find_clang()?, find_sources()?);
    let compile = |source: &Path, object: &Path| {
        let mut command = Command::new(&clang);
        command.args(C_FLAGS.split_whitespace()).args(["-I", "guest", "-I"]).arg(sources.join("quickjs"));
        for include in ["wasm-shim/include", "vendor/wasi-libc/include"] {
            command.arg("-isystem").arg(sources.join(include));
        }
        run(command.arg("-c").arg(source).arg("-o").arg(object))
    };
    let objects: Vec<PathBuf> = (0..ENGINE_SOURCES.len()).map(|at| out.join(format!("{at}.o"))).collect();
    // QuickJS takes most of the time, and does not change when the guest does.
    let (stamp, recipe) = (
        out.join("recipe"),
        format!("{clang} {C_FLAGS} {PATCHES:?} {INCLUDED:?} {} {JSON_READER}", sources.display()),
    );
    if std::fs::read_to_string(&stamp).ok().as_ref() != Some(&recipe) {
        let mut files = ENGINE_SOURCES.map(|source| sources.join(source));
        files[0] = patched(&files[0], &out)?;
        std::thread::scope(|scope| {
            let jobs: Vec<_> = (files.iter().zip(&objects))
                .map(|(source, object)| scope.spawn(|| compile(source, object)))
                .collect();
            jobs.into_iter().try_for_each(|job| job.join().map_err(|_| "a compiler thread failed")?.map(drop))
        })?;
        std::fs::write(stamp, recipe)?;
    }
    let guest = out.join("engine.o");
    compile(Path::new("guest/engine.c"), &guest)?;
    let mut link = Command::new(find_linker()?);
    link.args(LINK_FLAGS.split_whitespace())
        .arg(guest)
        .args(&objects)
        .arg(sources.join("vendor/wasi-libc/lib/libc.a"));
    run(link.arg("-o").arg(out.join("engine.wasm"))).map(drop)
}

fn run(command: &mut Command) -> Result<String> {
    let program = command.get_program().to_string_lossy().into_owned();
    let output = command.output().map_err(|error| format!("cannot run {program}: {error}"))?;
    if !output.status.success() {
        return Err(format!("{program} failed:\n{}", String::from_utf8_lossy(&output.stderr)).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

/// The newest clang that can target Wasm. Apple's cannot.
fn find_clang() -> Result<String> {
    let chosen = env::var("STATOR_CLANG").ok().filter(|name| !name.is_empty());
    let versioned = (15..=24).rev().map(|version| format!("clang-{version}"));
    let others =
        ["clang", "/opt/homebrew/opt/llvm/bin/clang", "/usr/local/opt/llvm/bin/clang"].map(String::from);
    let candidates: Vec<String> = chosen.map_or_else(|| versioned.chain(others).collect(), |name| vec![name]);
    let usable = |name: &String| {
        run(Command::new(name).arg("--print-targets")).is_ok_and(|targets| targets.contains("wasm32"))
    };
    candidates.into_iter().find(usable).ok_or_else(|| {
        "Stator needs a clang with the wasm32 target to build its JavaScript engine.\n\
         Install it with `apt-get install clang`, `dnf install clang` or `brew install llvm`, or name one in STATOR_CLANG."
            .into()
    })
}

/// The folder of the crate that ships QuickJS-ng and a libc.
fn find_sources() -> Result<PathBuf> {
    let arguments = "metadata --format-version 1 --locked --filter-platform wasm32-unknown-unknown";
    let metadata: serde_json::Value =
        serde_json::from_str(&run(Command::new(env::var("CARGO")?).args(arguments.split(' ')))?)?;
    let package = metadata["packages"]
        .as_array()
        .into_iter()
        .flatten()
        .find(|package| package["name"] == "rquickjs-sys");
    let manifest = package
        .and_then(|package| package["manifest_path"].as_str())
        .ok_or("rquickjs-sys is not in the lock file")?;
    Ok(Path::new(manifest).with_file_name(""))
}

/// The toolchain's own linker, or the system's where a distribution ships Rust without one.
fn find_linker() -> Result<PathBuf> {
    let sysroot = run(Command::new(env::var("RUSTC")?).args(["--print", "sysroot"]))?;
    let own = Path::new(sysroot.trim()).join("lib/rustlib").join(env::var("HOST")?).join("bin/rust-lld");
    Ok(if own.exists() { own } else { "lld".into() })
}
