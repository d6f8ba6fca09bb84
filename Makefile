PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# Few of the installed modules are ever imported, so Python compiles and keeps those, and pip none.
unexport PYTHONDONTWRITEBYTECODE
# A file's tests stay in one process, so that they share their solves. Two processes leave no core for BLAS.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: setup reports test test-all types compiled test-oldest lab benchmark generated lock

setup: $(READY)

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "carechain needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --no-compile -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

reports: $(READY)
	$(BIN)/carechain report

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --jobs 2 types compiled
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

types: $(READY)
	$(BIN)/mypy

# Compiles the searches now, and not during the first large solve.
compiled: $(READY)
	$(BIN)/python scripts/compile_searches.py

# Needs uv. The same tests, on the oldest version of each dependency that pyproject.toml allows.
test-oldest:
	uv venv --quiet --clear --python 3.11 .venv-oldest
	uv pip install --quiet --python .venv-oldest --resolution lowest-direct --editable '.[dev]'
	.venv-oldest/bin/pytest --numprocesses 2 --dist worksteal

lab: $(READY)
	$(BIN)/carechain lab

benchmark: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

generated: $(READY)
	$(BIN)/python scripts/generate.py

# Needs uv. The lock holds versions only, so it installs from any index.
lock:
	uv pip compile --quiet pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate -o requirements.lock
