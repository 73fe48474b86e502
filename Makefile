PYTHON ?= python3
BIN := .venv/bin
# uv installs ten times faster, so it is used if it is there.
INSTALL := $(if $(shell command -v uv),uv pip install --python .venv,$(BIN)/pip install --disable-pip-version-check) --quiet

.PHONY: demo test lint docs

demo: .venv/core
	$(BIN)/pyomo-gev solve models/tuna-one-brand.json

test: .venv/test
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/test .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "The manual is at build/site/index.html"

.venv/core: setup.cfg
	@echo "Installing pyomo-gev into .venv, with Pyomo, SciPy, pandas and CasADi (which holds Ipopt)"
	@$(PYTHON) -m venv .venv
	@$(INSTALL) -e .
	@touch $@

.venv/test: WHAT := pytest, Jupyter's kernel, and the estimators and solvers that the tests compare with. This takes a few minutes
.venv/lint: WHAT := ruff and mypy
.venv/docs: WHAT := Sphinx, its theme and MathJax
.venv/test .venv/lint .venv/docs: .venv/core
	@echo "Installing $(WHAT)"
	@$(INSTALL) --no-compile -e ".[$(@F)]"
	@touch $@
