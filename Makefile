PYTHON ?= python3
BIN := .venv/bin

# Dependencies are byte-compiled as they are first used, which takes a fraction of compiling them all.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/pip install -q --no-compile -c constraints.txt

.PHONY: run test wheel

run: .venv/.run
	$(BIN)/epiarena run demo

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@# Collecting byte-compiles the dependencies, once, on the core that mypy leaves idle.
	$(BIN)/pytest -q --collect-only >/dev/null & $(BIN)/mypy && wait
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

wheel: .venv/.run
	rm -rf dist
	$(BIN)/pip wheel -q --no-deps -w dist .
	.ci/check-install dist/*.whl --reuse

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@ .venv/.run
