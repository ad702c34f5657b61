PYTHON ?= python3
VENV ?= .venv
OLDEST ?= .venv-oldest

.PHONY: demo install test test-all test-oldest lint docs

demo: $(VENV)/.installed
	$(VENV)/bin/placid-mr demo

install: $(VENV)/.installed

test: $(VENV)/.developed
	$(VENV)/bin/python -m pytest -n auto --dist worksteal -m "not slow and not thorough"

test-all: test
	$(VENV)/bin/python -m pytest -n auto --dist worksteal -m "slow or thorough"

# The oldest numpy, pandas and SciPy that we support, with every extra at its declared floor.
# cyvcf2 needs numpy 2, so its floor is laid over the main environment.
test-oldest: $(OLDEST)/.installed $(VENV)/.developed
	$(OLDEST)/bin/python -m pytest -n auto --dist worksteal --oldest
	$(VENV)/bin/python -m pip install --quiet --upgrade --no-deps --target $(OLDEST)/cyvcf2 \
		$$($(VENV)/bin/python -m tools.floors | grep cyvcf2)
	PYTHONPATH=$(OLDEST)/cyvcf2 $(VENV)/bin/python -m pytest tests/io -k "vcf or dosages or quality"

lint: $(VENV)/.developed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

docs: $(VENV)/.developed
	$(VENV)/bin/mkdocs build --strict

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
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --editable ".[test]" "numpy==1.26.*" "pandas==2.2.*" "scipy==1.12.*" \
		$$($(OLDEST)/bin/python -m tools.floors | grep -v cyvcf2)
	@touch $@
