PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test soak lint bench docs pictures

demo: $(VENV)/.core
	$(BIN)/sojourn exit --drift "x - x^3" --noise 1 --lower -1 --upper 1.5 --start 0

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

soak: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m soak

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site, in build/site. The reference's pages are written afresh, so that none is left over.
docs: $(VENV)/.docs
	rm -rf docs/reference
	$(BIN)/python docs/site/gallery.py --check
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -c docs/site -d build/doctrees docs build/site

pictures: $(VENV)/.core
	$(BIN)/python docs/site/gallery.py
	$(BIN)/python docs/site/pictures.py

bench: $(VENV)/.bench
	for script in tests/benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

# One stamp an extra: .test, .lint, .docs, .bench.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	touch $@
