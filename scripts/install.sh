#!/usr/bin/env bash
# Installs what is missing, and says so first. Usage: install.sh build|dist|test
# System packages come from apt or Homebrew. All else goes into .tools and node_modules, from conda-forge, PyPI and npm.
set -euo pipefail
cd "$(dirname "$0")/.."

has() { command -v "$1" >/dev/null; }

# system APT_PACKAGE BREW_PACKAGE
system() {
  echo "Installing the system package $1." >&2
  if has apt-get; then
    local as_root=(env DEBIAN_FRONTEND=noninteractive)
    [ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")
    [ -n "${updated:-}" ] || "${as_root[@]}" apt-get update -qq
    updated=1
    if ! apt-cache show "$1" >/dev/null 2>&1; then set -- "${1%-[0-9]*}"; fi
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "$1" >/dev/null
  elif has brew; then
    brew install "$2"
  else
    echo "Neither apt-get nor brew is here. Install $1, and run this again." >&2
    exit 1
  fi
}

has_wasm_clang() {
  local clang
  for clang in "${STATOR_CLANG:-clang}" clang-{21..15} /{opt/homebrew,usr/local}/opt/llvm/bin/clang; do
    if has "$clang" && [[ $("$clang" --print-targets 2>/dev/null) == *wasm32* ]]; then return; fi
  done
  return 1
}

# is_version PROGRAM ARGUMENT PATTERN
is_version() { [[ $("$1" "$2" 2>/dev/null) =~ $3 ]]; }

# program NAME ARGUMENT PATTERN CONDA_PACKAGE
# Puts a program whose version fits at .tools/bin/NAME: conda-forge's, or the machine's own where micromamba is missing.
program() {
  local link=".tools/bin/$1" name="${1%[0-9]}" found
  if is_version "$link" "$2" "$3"; then return; fi
  if has micromamba; then
    echo "Installing $4 from conda-forge into .tools." >&2
    micromamba create --yes --quiet --prefix "$PWD/.tools/$1" --override-channels --channel conda-forge "$4" >/dev/null
    ln -sf "../$1/bin/$name" "$link"
    return
  fi
  for found in $(type -ap "$1" "$name"); do
    if is_version "$found" "$2" "$3"; then
      ln -sf "$found" "$link"
      return
    fi
  done
  echo "The tests need $4. Put it on PATH as $1, or install micromamba to have it fetched, and run this again." >&2
  exit 1
}

# Whether the files that describe an install have changed since it was made.
is_stale() { ! cat "${@:2}" | cmp -s - ".tools/$1.installed"; }
remember() { cat "${@:2}" >".tools/$1.installed"; }

has cargo || {
  echo "Rust is missing. Install it from https://rustup.rs, and run this again." >&2
  exit 1
}
has cc || system build-essential llvm
has_wasm_clang || system clang-19 llvm
[ "$1" != build ] || exit 0
has jq || system jq jq
[ "$1" = test ] || exit 0

has initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || system postgresql postgresql
has nats-server || [ -x /usr/sbin/nats-server ] || system nats-server nats-server
has git || system git git
has curl || system curl curl
has openssl || system openssl openssl
has chromium || system chromium chromium
python3 -c 'import ensurepip' 2>/dev/null || system python3-venv python

mkdir -p .tools/bin
# Debian keeps it off a user's PATH.
ln -sf "$(PATH="$PATH:/usr/sbin" type -ap nats-server | grep -v -m 1 '/\.tools/')" .tools/bin/nats-server
program node --version '^v(2[4-9]|[3-9][0-9])\.' nodejs=24
program shellcheck --version 'version: 0\.(9|1[0-9])\.' shellcheck=0.11
program helm3 version '"v3\.' kubernetes-helm=3.19
program helm4 version '"v4\.' kubernetes-helm=4.2
program gitea --version 'version 1\.(2[5-9]|[3-9][0-9])\.' gitea=1.25
if is_stale python integration-tests/requirements.txt; then
  echo "Installing an S3 server and the other Python test parts into .tools." >&2
  python3 -m venv .tools/python
  .tools/python/bin/pip install --quiet --disable-pip-version-check -r integration-tests/requirements.txt
  remember python integration-tests/requirements.txt
fi
if is_stale node package-lock.json || [ ! -d node_modules ]; then
  echo "Installing the MCP clients, TypeScript and ESLint into node_modules." >&2
  PATH="$PWD/.tools/node/bin:$PATH" npm ci --no-audit --no-fund --loglevel=error
  remember node package-lock.json
fi
