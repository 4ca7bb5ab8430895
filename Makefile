PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.lock --editable
ENGINE ?= docker

.PHONY: demo test test-lowest lint docs options tutorials bench lock image slurm-test

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/.installed-dev: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ .venv/.installed

demo: .venv/.installed
	$(BIN)/bids-prf-simulate demo/bids --participants 1
	$(BIN)/bids-prf demo/bids demo/out participant
	@echo "The report is $(CURDIR)/demo/out/sub-01.html"

test: .venv/.installed-dev
	$(BIN)/python -m compileall -q bids_prf
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses auto --dist worksteal

# Each dependency at the lowest version that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv .venv/lowest
	.venv/lowest/bin/python -m pip install --quiet uv
	.venv/lowest/bin/uv pip install --quiet --python .venv/lowest --resolution lowest-direct --editable .
	.venv/lowest/bin/uv pip install --quiet --python .venv/lowest --editable '.[dev]'
	OPENBLAS_NUM_THREADS=1 .venv/lowest/bin/pytest --quiet --numprocesses auto --dist worksteal $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	$(BIN)/mkdocs build --strict

options: .venv/.installed-dev
	$(BIN)/python -m tests.support.options_page > docs/options.md

tutorials: .venv/.installed-dev
	$(BIN)/python -m tests.support.manual

# make bench BENCH=glm runs tests/benchmarks/bench_glm.py.
BENCH ?= speed
bench: .venv/.installed-dev
	$(BIN)/python -m tests.benchmarks.bench_$(BENCH) $(ARGS)

lock: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

image:
	$(ENGINE) build --tag bids-prf .

slurm-test: .venv/.installed-dev
	$(BIN)/python -m compileall -q bids_prf
	tests/system/slurm.sh
