PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup reports test lab benchmark generated lock

setup: $(READY)

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "carechain needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

reports: $(READY)
	$(BIN)/carechain report

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lab: $(READY)
	$(BIN)/carechain lab

benchmark: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

generated: $(READY)
	$(BIN)/python scripts/generate.py

# Needs uv. The lock holds versions only, so it installs from any index.
lock:
	uv pip compile --quiet pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate -o requirements.lock
