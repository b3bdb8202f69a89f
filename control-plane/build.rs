//! Lists the console's files for embedding, and notices new migrations.

use std::path::{Path, PathBuf};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=../migrations");
    println!("cargo::rerun-if-changed=../console");
    let (root, mut entries) = (Path::new("../console"), Vec::new());
    let mut pending = vec![root.to_owned()];
    while let Some(path) = pending.pop() {
        let media_type = match path.extension().and_then(|extension| extension.to_str()) {
            _ if path.is_dir() => {
                pending.extend(path.read_dir()?.flatten().map(|entry| entry.path()));
                continue;
            }
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("js") => "text/javascript; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => continue,
        };
        let name = path.strip_prefix(root)?;
        entries.push(format!(
            r#"({name:?}, {media_type:?}, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", {path:?})))"#
        ));
    }
    entries.sort();
    Ok(std::fs::write(
        PathBuf::from(std::env::var("OUT_DIR")?).join("console.rs"),
        format!("&[{}]", entries.join(",\n")),
    )?)
}
