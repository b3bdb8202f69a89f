#!/usr/bin/env bash
# The steps of action.yml. Usage: action.sh build|upload
set -euo pipefail

# GitHub drops a summary of more than 1 MiB.
most_summary_bytes=900000

refuse() {
  echo "::error::$1"
  exit 2
}

build() {
  cd "$(dirname "$0")/.."
  local target="${CARGO_TARGET_DIR:-$RUNNER_TEMP/stator-target}"
  scripts/install.sh build
  cargo build --locked --release --package stator --target-dir "$target"
  echo "stator=$(cd "$target" && pwd)/release/stator" >>"$GITHUB_OUTPUT"
}

# switch NAME VALUE. A misspelt "true" must not let a breaking change through.
switch() {
  case $2 in
    true) flags+=("--$1") ;;
    false | "") ;;
    *) refuse "The input $1 must be true or false." ;;
  esac
}

summarize() {
  printf '## Stator: API changes\n\n'
  head -c "$most_summary_bytes" "$scratch/out"
  if [ "$(wc -c <"$scratch/out")" -gt "$most_summary_bytes" ]; then
    printf '\n\nThe diff is cut here. The log has all of it.\n'
  fi
  if grep -qv '^Uploading ' "$scratch/err"; then
    # Indented as code, so that text from the spec is not read as Markdown.
    printf '\n### Messages\n\n'
    tr '\r' '\n' <"$scratch/err" | sed -n '/^Uploading /!{1,100s/^/    /p;}' | cut -c 1-1000
  fi
}

upload() {
  # GitHub does not enforce `required`.
  [ -n "${STATOR_URL:-}" ] || refuse "The input url is empty."
  [ -n "${STATOR_API_KEY:-}" ] || refuse "The input api-key is empty. Pull requests from forks get no secrets."
  [ -n "${INPUT_SOURCE:-}" ] || refuse "The input source is empty."
  [ -n "${INPUT_SPEC:-}" ] || refuse "The input spec is empty."
  command -v "${INPUT_STATOR:-}" >/dev/null || refuse "The input stator does not name a program."

  local flags=(--markdown "--source=$INPUT_SOURCE" "--environment=${INPUT_ENVIRONMENT:-production}")
  [ -z "${INPUT_OVERLAY:-}" ] || flags+=("--overlay=$INPUT_OVERLAY")
  [ -z "${INPUT_MANIFEST:-}" ] || flags+=("--manifest=$INPUT_MANIFEST")
  switch promote "${INPUT_PROMOTE:-}"
  switch fail-on-breaking "${INPUT_FAIL_ON_BREAKING:-}"

  local status=0 pause
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
  "$INPUT_STATOR" upload "${flags[@]}" -- "$INPUT_SPEC" >"$scratch/out" 2>"$scratch/err" || status=$?

  # The output quotes the spec, and the runner obeys lines of a log that start with two colons.
  pause=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
  echo "::stop-commands::$pause"
  cat "$scratch/out" "$scratch/err"
  echo "::$pause::"

  summarize >>"$GITHUB_STEP_SUMMARY"
  local result='^Bundle ([A-Za-z0-9_]+) is (active|stored)\.'
  if [[ $(grep -E "$result" "$scratch/out" | tail -n 1) =~ $result ]]; then
    local active=false
    [ "${BASH_REMATCH[2]}" = stored ] || active=true
    printf 'bundle-id=%s\nactive=%s\n' "${BASH_REMATCH[1]}" "$active" >>"$GITHUB_OUTPUT"
  fi
  return "$status"
}

case ${1:-} in
  build) build ;;
  upload) upload ;;
  *) refuse "Usage: action.sh build|upload" ;;
esac
