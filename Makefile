PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A folder of public instances for `make bench` and `make quick`; see docs/benchmarks.md.
INSTANCES ?=

.PHONY: demo test test-all lint quick wheel campaign bench notebooks

demo: $(VENV)/.all
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --dist worksteal -q

test-all: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --dist worksteal -q -m ""

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

quick: $(VENV)/.all
	$(BIN)/mipcallbacks bench $(wildcard $(INSTANCES)/*/expected.csv) --tier quick --strict --jobs 2 \
		--run gurobi/callbacks cplex/callbacks scip/callbacks xpress/callbacks

wheel: $(VENV)/.dev
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .
	$(BIN)/python tests/installation.py dist/mipcallbacks-*.whl $(ARGS)

campaign: $(VENV)/.all
	PYTHONPATH=tests $(BIN)/python -m campaign $(ARGS)

bench: $(VENV)/.all
	$(BIN)/python benchmarks/figures.py $(if $(INSTANCES),--instances $(INSTANCES)) $(ARGS)

notebooks: $(VENV)/.notebooks
	$(BIN)/jupyter lab examples

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each stamp is named after the extra that it installs.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
