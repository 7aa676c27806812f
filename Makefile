PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

# The kernels work on matrices far too small for threads to help.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: ceres test install install-all lint validate bench constraints

ceres: install  ## Run the Ceres example as a Prefect flow
	$(BIN)/piazzi run configs/ceres.yaml

test: $(VENV)/.test  ## Run the tests; those that lack data, ASSIST or a browser skip
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

install: $(VENV)/.runtime  ## Make the environment

install-all: $(VENV)/.all  ## The same with the linters and ASSIST, which needs a C compiler

lint: install-all  ## ruff, mypy and import-linter
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: $(VENV)/.test  ## Rewrite the tables of docs/accuracy.md from ../shared/data
	$(BIN)/python -m tests.validation

bench: install-all  ## Time piazzi beside the other fitters; ARGS=--help lists the options
	$(BIN)/python -m benchmarks $(ARGS)

constraints: install-all  ## Pin the versions now installed
	$(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip --exclude setuptools > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing piazzi. The first time, this downloads over 600 MB of JPL's ephemerides."
	$(INSTALL) .
	@touch $@

$(VENV)/.test: $(VENV)/.runtime
	$(INSTALL) '.[test]'
	@touch $@

$(VENV)/.all: $(VENV)/.test
	$(INSTALL) '.[test,oracle,lint]'
	@touch $@
