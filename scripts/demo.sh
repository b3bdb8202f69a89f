#!/usr/bin/env bash
# Publishes the sample API and uses it as an agent would. Usage: demo.sh FOLDER_WITH_THE_BINARIES
set -euo pipefail
PATH="$(cd "$1" && pwd):$(cd "$1" && pwd)/examples:$PATH"
cd "$(dirname "$0")/../examples/depot"
unset "${!STATOR_@}"
work=$(mktemp -d)
started=()
trap 'kill "${started[@]}" 2>/dev/null; wait; rm -rf "$work"' EXIT

random() { od -An -N20 -tx1 /dev/urandom | tr -d ' \n'; }

# Prints the address that a log names, once it does.
address() {
  for _ in $(seq 600); do
    grep -m1 -o 'http://[0-9.:]*' "$1" && return
    sleep 0.1
  done
  cat "$1" >&2
  return 1
}

step() { printf '\n== %s\n' "$1"; }

show() {
  echo "\$ ${*//$work\//}" >&2
  "$@"
}

DEPOT_TOKEN=$(random)
STATOR_API_KEY="amt_demo_$(random)"
export DEPOT_TOKEN STATOR_API_KEY
touch "$work/depot.log" "$work/stator.log"
depot >"$work/depot.log" 2>&1 &
started+=($!)
STATOR_BOOTSTRAP_KEY=$STATOR_API_KEY stator serve --listen 127.0.0.1:0 --data-dir "$work/data" \
  --egress-allow 127.0.0.1/32 >"$work/stator.log" 2>&1 &
started+=($!)
STATOR_URL=$(address "$work/stator.log")
export STATOR_URL
cat >"$work/stator.yaml" <<MANIFEST
clientName: depot
baseUrl: $(address "$work/depot.log")
auth: {type: bearer, secret: DEPOT_TOKEN}
MANIFEST

step "An admin makes a source and stores its credential"
show stator source create depot
show stator secret set depot DEPOT_TOKEN --from-env DEPOT_TOKEN

step "CI signs and uploads the spec"
show stator upload openapi.yaml --source depot --manifest "$work/stator.yaml" | tee "$work/upload.log"

step "The admin promotes it"
show stator promote "$(grep -m1 -o 'bnd_[0-9a-f]*' "$work/upload.log" | sed -n 1p)"

step "An agent searches"
show stator source search depot "order more stock"

step "The agent runs one script, which never sees the credential"
cat restock.ts
show stator exec --source depot --file restock.ts >"$work/run.json"
sed 's/,"logs".*/}/' "$work/run.json"

step "The run is on record"
show stator run show "$(grep -o 'run_[0-9a-f]*' "$work/run.json")"
