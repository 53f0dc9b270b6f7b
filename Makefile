# Tools that set-up unpacks for a user who is not root, and Debian's place for the broker.
export PATH := $(PATH):$(HOME)/.local/share/sitewatt/bin:/usr/sbin

.PHONY: bench bench-fleet build package soak demo fuzz interop test lint setup setup-bench setup-build setup-demo

build: setup-build
	cargo build --release --locked --package sitewatt

package: build
	scripts/package.sh target/release/sitewatt

# See docs/performance.md.
bench: setup-build setup-demo setup-bench
	target/bench/venv/bin/python benches/run.py $(PARTS)

bench-fleet: build setup-demo
	python3 benches/fleet.py target/release/sitewatt

# The tests that repeat something, at their full length.
soak: setup
	SOAK=1 cargo test --workspace --locked --test e2e
	cargo test --workspace --locked --test e2e -- --ignored overload

# What is too slow for every run: the tutorials, each from nothing.
interop: setup
	cargo test --workspace --locked --test e2e -- --ignored tutorials

# The tests' profile and features, so that the two share one build of the dependencies.
demo: setup-build setup-demo
	cargo build --workspace --bins --locked
	target/debug/sitewatt demo $(ARGS)

test: setup
	cargo test --workspace --locked

lint: setup
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- -D warnings
	rustfmt --check --edition 2024 tests/peers/power_cut/preload.rs
	clippy-driver --edition 2024 --crate-type cdylib --emit metadata --out-dir target/lint \
		-D warnings tests/peers/power_cut/preload.rs
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy --strict --ignore-missing-imports $$(git ls-files '*.py' ':!tests/python')
	npx --yes oxlint@1.98.0 --deny-warnings runtime/web/page/*.js benches/peers/*.js
	.venv/bin/shellcheck scripts/*.sh .ci/run packaging/postinst packaging/prerm

# Each parser for five minutes; see docs/fuzzing.md.
fuzz:
	scripts/fuzz.sh $(or $(EACH),300) $(TARGETS)

setup:
	@scripts/setup.sh build demo test

setup-bench setup-build setup-demo:
	@scripts/setup.sh $(@:setup-%=%)
