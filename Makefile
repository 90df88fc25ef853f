# Every target sets up what it needs in .venv. Needs Python 3.11 or later and a C++17 compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# An editable install makes none, and under PYTHONDONTWRITEBYTECODE every run would compile the source again.
BYTECODE := $(BIN)/python -m compileall -q src
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(wildcard native/* native/*/* data/*)

.PHONY: demo test lint benchmarks dist clean

demo: $(VENV)/.core
	mkdir -p build
	$(BIN)/relac compile data/alarm.rbn data/street.rdef --query 'burglary(holmes)' --optional 'calls(_,_)' \
	    --likelihood -o build/alarm.ac
	$(BIN)/relac info build/alarm.ac
	$(BIN)/relac eval build/alarm.ac data/calls.csv --engine native

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Installs the peers. docs/benchmarks.md has the commands.
benchmarks: $(VENV)/.test
	$(INSTALL) --editable '.[benchmarks]'

dist: $(BIN)/python
	$(INSTALL) build
	$(BIN)/python -m build
ifeq ($(shell uname),Linux)
	$(INSTALL) auditwheel patchelf
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist dist/relac-*-linux_*.whl
	rm dist/relac-*-linux_*.whl
endif

clean:
	rm -rf $(VENV) build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: $(BUILD_INPUTS) | $(BIN)/python
	$(INSTALL) --editable .
	$(BYTECODE)
	touch $@

$(VENV)/.test: $(BUILD_INPUTS) | $(BIN)/python
	$(INSTALL) --editable '.[test,lint]'
	$(BYTECODE)
	touch $@ $(VENV)/.core
