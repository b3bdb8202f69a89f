TARGET := $(or $(CARGO_TARGET_DIR),target)
TOOLS := $(CURDIR)/.tools/python/bin:$(CURDIR)/node_modules/.bin

.PHONY: demo test lint release

demo:
	@scripts/install.sh build
	cargo build --locked --workspace --bins --examples
	@scripts/demo.sh "$(TARGET)/debug"

test:
	@scripts/install.sh test
	cargo test --locked --workspace

lint: export PATH := $(TOOLS):$(PATH)
lint:
	@scripts/install.sh test
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- --deny warnings
	eslint --max-warnings 0 .
	tsc --project .
	ruff check --no-cache .
	shellcheck .ci/run scripts/*.sh

release:
	@scripts/install.sh build
	cargo build --locked --release --package stator
