# Each target sets up what it needs in .venv. `make run ARGS="--port 9000"` passes flags on.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: run test test-doors test-service test-faults test-deploy test-releases test-lowest test-browser docs lint bench

run: .venv/runtime
	@exec $(BIN)/fbmserve serve $(ARGS)

test: .venv/dev
	$(PYTEST) --doctest-modules fbmserve/numerics fbmserve/inputs fbmserve/library tests/numerics tests/api $(ARGS)

test-doors: .venv/dev
	$(PYTEST) tests/doors $(ARGS)

test-service: .venv/dev
	$(PYTEST) tests/service $(ARGS)

test-faults: .venv/dev
	$(PYTEST) tests/faults $(ARGS)

# Needs git and nginx.
test-deploy: .venv/dev
	$(PYTEST) tests/deploy $(ARGS)

# Needs the git history.
test-releases: .venv/dev
	$(PYTEST) tests/releases $(ARGS)

# In one process, so that it installs only once.
test-lowest: .venv/dev
	$(BIN)/pytest -q tests/lowest $(ARGS)

# Needs Chromium and nginx.
test-browser: .venv/dev
	$(PYTEST) tests/browser $(ARGS)

docs: .venv/dev
	$(BIN)/sphinx-build -q -E -W --keep-going docs build/site

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs nginx and wrk. `stochastic` pins an old NumPy and Python, and needs neither.
bench: .venv/dev
	$(BIN)/pip install -q --no-deps --ignore-requires-python fbm==0.3.0 stochastic==0.7.0 stochastic-rs==2.6.0 whittlehurst==1.4 \
		colorednoise==2.2.0 allantools==2024.6 FyeldGenerator==0.1.7
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e '.[postgres]'
	@touch $@

.venv/dev: pyproject.toml constraints.txt client/pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e '.[postgres,dev]' -e client
	@touch $@ .venv/runtime
