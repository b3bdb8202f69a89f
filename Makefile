TARGET := $(or $(CARGO_TARGET_DIR),target)
TOOLS := $(CURDIR)/.tools/bin:$(CURDIR)/.tools/python/bin:$(CURDIR)/node_modules/.bin

.PHONY: demo test lint release bench dist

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
	tsc --project benchmarks
	ruff check --no-cache .
	shellcheck .ci/run scripts/*.sh

release:
	@scripts/install.sh build
	cargo build --locked --release --package stator

# NAMES chooses among the measurements that benchmarks/run.mjs lists.
bench: export PATH := $(TOOLS):$(PATH)
bench: release
	@scripts/install.sh test
	node benchmarks/run.mjs "$(TARGET)/release/stator" $(NAMES)
	$(if $(NAMES),,cargo bench --locked --workspace --bench instance)

dist: release
	@scripts/install.sh dist
	@scripts/dist.sh "$(TARGET)/release/stator"
