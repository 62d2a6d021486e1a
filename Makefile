PYTHON ?= python3
BIN := .venv/bin
PYTEST := pytest -q -n auto --maxprocesses 4 --dist loadgroup --no-loadscope-reorder
GRADUA := $(BIN)/gradua --warehouse demo/gradua.duckdb
# The tests and benchmarks start Python many times, and each start would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test postgresql lowest lint bench recipe reference

demo: .venv/installed  ## Build the examples in demo/, and query their tables
	@rm -rf demo/studies
	@$(BIN)/gradua init --example all --into demo/studies > /dev/null
	$(GRADUA) build demo/studies
	$(GRADUA) sql "select age, mu, q, lower, upper from cmi_deaths.widows where age % 10 = 0 order by age"
	$(GRADUA) sql "select segment, entry_age, value as premium, lower, upper from valuations where study = 'long_term_care' and item = 'premium' order by all"
	$(GRADUA) report long_term_care -o demo/long_term_care.html

test: lint .venv/old-duckdb  ## Every check
	$(BIN)/$(PYTEST)

postgresql:  ## Install a PostgreSQL server, without which its tests and benchmark are skipped
	@if $(PYTHON) tests/postgresql_server.py; then :; \
	elif command -v micromamba > /dev/null; then \
		micromamba create --yes --quiet --prefix "$(CURDIR)/.postgresql" --channel conda-forge postgresql; \
	else \
		apt-get update -qq && apt-get install -y -qq --no-install-recommends postgresql; \
	fi

lowest: .venv/installed  ## The tests, on the lowest release of each dependency that is allowed
	$(BIN)/python -m pip install --quiet uv
	rm -f .venv/lowest.txt
	$(BIN)/uv pip compile --quiet --system-certs --resolution lowest-direct --only-binary :all: \
		--python $(BIN)/python pyproject.toml --no-deps -o .venv/lowest.txt
	$(PYTHON) -m venv --clear .venv/lowest
	.venv/lowest/bin/python -m pip install --quiet -r .venv/lowest.txt --editable ".[dev]"
	.venv/lowest/bin/$(PYTEST)

lint: .venv/dev-installed
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/lint-imports
	$(BIN)/pyright --pythonpath $(BIN)/python

bench: .venv/dev-installed  ## Gradua beside its peers; ONLY="build records" picks some
	$(BIN)/python benchmarks/run.py $(ONLY)

recipe: .venv/dev-installed  ## Train a new recipe for `auto`, as in NUMBER=2
	$(BIN)/python benchmarks/train_auto.py $(NUMBER)

reference: .venv/installed  ## Write docs/reference from the code
	$(BIN)/python docs/generate.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/dev-installed: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@

# An old DuckDB must read the warehouse. Where it has no wheel, its test is skipped.
.venv/old-duckdb: | .venv/installed
	-$(BIN)/python -m pip install --quiet --no-deps --only-binary :all: --target $@ "duckdb==1.1.*"
