PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Python compiles a library when it first imports it, and must be allowed to keep the result.
unexport PYTHONDONTWRITEBYTECODE
# The first of pip's settings with this name, if any.
pip_setting = $$($(BIN)/pip config list | sed -n "s/^[^=]*\.$(1)='\(.*\)'$$/\1/p" | head -n 1)

.PHONY: run test warm lint bench proto

run: $(VENV)/.installed
	$(BIN)/proxfed run configs/breast_cancer.yaml

# Three processes keep two cores busy, since many tests wait.
test: warm
	$(BIN)/pytest --numprocesses 3 --dist loadgroup

warm: $(VENV)/.warm

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	for benchmark in benchmarks/*.py; do $(BIN)/python $$benchmark || exit; done

proto: $(VENV)/.installed-dev
	$(BIN)/python -m grpc_tools.protoc -I. --python_out=. --pyi_out=. proxfed/protocol/messages.proto

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("proxfed needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

# pip compiles on one core, and compileall on all. Like pip, it passes over files that do not compile.
$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	@$(BIN)/python -W ignore -m compileall -qq -j 0 $(VENV)/lib proxfed || true
	@touch $@

# uv is many times faster than pip, but reads none of its settings. So it is told pip's index, and pip itself installs
# PyTorch, for which those settings may name a build without gigabytes of CUDA.
$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --no-deps uv $$(grep -o 'torch==[0-9.]*' pyproject.toml)
	index=$(call pip_setting,index-url); \
	$(BIN)/uv pip install --quiet --python $(BIN)/python $${index:+--default-index "$$index"} --editable '.[dev]'
	@touch $@ $(VENV)/.installed

# Compiles the kernels and the main libraries once, which every process of the tests would otherwise do at the start.
$(VENV)/.warm: $(VENV)/.installed-dev
	$(BIN)/python -c 'import tests.preloaded, cvxpy, pandas, ray, torch'
	@touch $@
