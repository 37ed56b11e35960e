CARGO ?= cargo
VENV := target/venv
PYTHON := PYTHONPATH=scripts:integration-tests $(VENV)/bin/python
# The recipes and scripts look for binaries here, whatever the user has configured.
export CARGO_TARGET_DIR := $(CURDIR)/target

.PHONY: help build demo dist test test-compose test-faults test-memory test-soak lint suites differential bench-scaling compare
.PHONY: build-tools test-tools compare-tools

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile

build: build-tools ## Build target/release/unnest
	$(CARGO) build --release --locked --bin unnest

demo: build ## Watch a three-node cluster unnest subqueries
	target/release/unnest demo

dist: build ## Pack the binary, the manual and shell completions into target/dist
	@scripts/dist

test: test-tools ## Run the unit and integration tests
	$(CARGO) test --workspace --locked
	$(PYTHON) integration-tests/python/subqueries_page.py
	$(PYTHON) integration-tests/python/mariadb_dump.py
	$(PYTHON) -m unittest differential.test_tester compare.test_compare
	$(PYTHON) -m differential --seed 1 --count 2000
	$(PYTHON) -m unittest faults.test_isolation faults.test_checks faults.test_plants
	$(PYTHON) -m faults --seed 1 --faults 6

test-faults: ## Inject 350 faults, into processes, containers and a single replica; ARGS='--seed 2' picks others
	@scripts/setup faults
	$(CARGO) test --workspace --locked --no-run
	$(PYTHON) -m faults --faults 200 $(ARGS)
	$(PYTHON) -m faults --faults 100 --on containers $(ARGS)
	$(PYTHON) -m faults --faults 50 --replicas 1 $(ARGS)

test-soak: build test-tools ## Check that 2,000 rounds of collection leave memory and processor time as they were
	$(PYTHON) -m faults.soak $(ARGS)

test-memory: test-tools ## Check that a crowd of heavy statements stays within the memory budget; ARGS=--help lists the options
	$(CARGO) test --workspace --locked --no-run
	$(PYTHON) integration-tests/python/memory_budget.py $(ARGS)

test-compose: ## Test deploy/ in containers; ARGS=--from-source builds the binary in the image too
	@scripts/setup compose
	$(CARGO) test --workspace --locked --no-run
	$(PYTHON) -m compose $(ARGS)

lint: test-tools ## Check formatting, lints, Python's types and the manual's links
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets --locked -- -D warnings
	$(VENV)/bin/ruff format --check examples integration-tests scripts
	$(VENV)/bin/ruff check examples integration-tests scripts
	scripts/check-python-types
	$(PYTHON) scripts/check_links.py

suites: test-tools ## Run the SQL suites in ../shared on a three-node playground
	$(CARGO) test --workspace --locked --no-run
	$(PYTHON) scripts/suites.py

differential: build test-tools ## Compare answers to generated subqueries; ARGS=--help lists the options
	$(PYTHON) -m differential --binary target/release/unnest $(ARGS)

bench-scaling: build test-tools ## Check that ten times the rows cost at most fifteen times the time
	$(PYTHON) scripts/bench_scaling.py $(ARGS)

compare: build compare-tools ## Run the benchmarks beside DuckDB, PostgreSQL and MariaDB; ARGS=--help lists the options
	$(PYTHON) -m compare $(ARGS)

build-tools:
	@scripts/setup build

test-tools:
	@scripts/setup test

compare-tools:
	@scripts/setup compare
