PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# pip compiles on one core, and this on all. Like pip, it passes over files that do not compile.
COMPILE := @$(BIN)/python -W ignore -m compileall -qq -j 0 $(VENV)/lib proxfed || true

.PHONY: run test lint bench proto

run: $(VENV)/.installed
	$(BIN)/proxfed run configs/breast_cancer.yaml

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed
	for benchmark in benchmarks/*.py; do $(BIN)/python $$benchmark || exit; done

proto: $(VENV)/.installed-dev
	$(BIN)/python -m grpc_tools.protoc -I. --python_out=. --pyi_out=. proxfed/protocol/messages.proto

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("proxfed needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	$(COMPILE)
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	$(COMPILE)
	@touch $@ $(VENV)/.installed
