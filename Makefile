PYTHON ?= python3
VENV ?= .venv
OLDEST ?= .venv-oldest

.PHONY: demo install test test-oldest lint

demo: $(VENV)/.installed
	$(VENV)/bin/placid-mr demo

install: $(VENV)/.installed

test: $(VENV)/.developed
	$(VENV)/bin/python -m pytest -n auto

# pandas-plink and anndata hold numpy or pandas back, so they share an environment with the oldest we support.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/python -m pytest -n auto --oldest

lint: $(VENV)/.developed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

$(VENV)/bin/python $(OLDEST)/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@:/bin/python=)

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.developed: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --no-compile --editable ".[dev]"
	@touch $@ $(VENV)/.installed

$(OLDEST)/.installed: pyproject.toml | $(OLDEST)/bin/python
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --editable ".[test,pandas-plink,anndata]" "numpy==1.26.*" "pandas==2.2.*" "scipy==1.12.*"
	@touch $@
