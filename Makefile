PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: run dev test test-quick soundness lint format bench bench-quick pins

# Options go in ARGS: make run ARGS="--port 9000"
run: $(VENV)/.run
	@exec $(BIN)/cpso serve $(ARGS)

# Installs the tools for tests and lint. The targets that need them do this by themselves.
dev: $(VENV)/.dev

# The tests start Python hundreds of times. Without cached bytecode, each start compiles CPSO anew.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n auto --dist worksteal

test: $(VENV)/.dev
	$(PYTEST) $(ARGS)

test-quick: $(VENV)/.dev
	$(PYTEST) -m "not server and not slow" $(ARGS)

soundness: $(VENV)/.run
	$(BIN)/python -m benchmarks.soundness $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.solvers $(ARGS)

bench-quick: $(VENV)/.bench
	$(BIN)/python -m benchmarks.solvers --quick $(ARGS)

# Rewrites requirements/ from pyproject.toml. Needs uv; ARGS=--upgrade moves the pins forward.
UV ?= uv
COMPILE := $(UV) pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header
pins:
	$(COMPILE) $(ARGS) -o requirements/run.txt
	$(COMPILE) $(ARGS) -c requirements/run.txt --extra dev -o requirements/dev.txt
	$(COMPILE) $(ARGS) -c requirements/run.txt --extra bench -o requirements/bench.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"CPSO needs Python 3.11 or later. Name one: make run PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/.%: requirements/%.txt pyproject.toml | $(BIN)/python
	@echo "Installing the packages pinned in $<"
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check -r $<
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --editable .
	@touch $@
