#!/usr/bin/env bash
# Packs a release build with its licences and shell completions. Usage: dist.sh BINARY
set -euo pipefail
cd "$(dirname "$0")/.."

host=$(rustc -vV | sed -n 's/^host: //p')
name="stator-$("$1" --version | cut -d' ' -f2)-$host"
rm -rf "dist/$name"
mkdir -p "dist/$name/completions"
cp "$1" LICENSE README.md "dist/$name"
cp -R docs "dist/$name"
"$1" completions bash >"dist/$name/completions/stator.bash"
"$1" completions zsh >"dist/$name/completions/_stator"
"$1" completions fish >"dist/$name/completions/stator.fish"

# rquickjs-sys is a dependency only for wasm32. It brings the sources of QuickJS and its libc.
used=$(cargo tree --locked --package stator --edges normal --prefix none --format '{p}' | cut -d' ' -f1,2 | sort -u)
cargo metadata --locked --format-version 1 --filter-platform "$host" --filter-platform wasm32-unknown-unknown |
  jq -r --arg used "$used" '($used | split("\n")) as $used | .packages[]
    | "\(.name) v\(.version)" as $id | select(.source and (($id | IN($used[])) or .name == "rquickjs-sys"))
    | [$id, .license // "see below", (.manifest_path | rtrimstr("/Cargo.toml"))] | @tsv' |
  while IFS=$'\t' read -r crate licence folder; do
    printf '\n======== %s (%s)\n\n' "$crate" "$licence"
    find "$folder" -maxdepth 3 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) ! -name '*.rs' -exec cat {} +
  done >"dist/$name/THIRD-PARTY-LICENSES"

cd dist
tar -czf "$name.tar.gz" "$name"
rm -r "$name"
openssl dgst -sha256 -r "$name.tar.gz" >"$name.tar.gz.sha256"
echo "dist/$name.tar.gz"
