PYTHON ?= python3
VENV ?= .venv
ARGS ?=
BIN := $(VENV)/bin
OLDEST := $(VENV)-oldest
PYTEST := pytest -q -n auto --maxprocesses 4 --dist loadfile
PACKAGES := $(filter-out api,$(patsubst %/py.typed,%,$(wildcard */py.typed)))

.PHONY: run test test-slow test-oldest lint validate bench figures docs notebook gallery

# The main job. For a cell of your own: make run ARGS="--cell outlines.csv"
run: $(VENV)/.product
	$(BIN)/vesicula run --out out --force $(ARGS)

test: $(VENV)/.tools
	$(BIN)/python -m $(PYTEST) -m "not slow" $(ARGS)

# All other tests: those that take over a second or two, or that need kernels which compile for long.
test-slow: $(VENV)/.tools
	$(BIN)/python -m $(PYTEST) -m slow $(ARGS)

# All tests with the oldest version of each library that pyproject.toml allows, on Python 3.11.
test-oldest: $(OLDEST)/.tools
	$(OLDEST)/bin/python -m $(PYTEST) $(ARGS)

validate: $(VENV)/.product
	$(BIN)/vesicula validate --out out/validation --force $(ARGS)

# Over half an hour, on Linux. For some of it: make bench ARGS="smoldyn cores"
bench: $(VENV)/.peer
	$(BIN)/python benchmarks/speed.py $(ARGS)

# Measures the tables of docs/figures.md that are of older code, which for all of them takes three hours or
# more. For some of them: ARGS="annulus cores"
figures: $(VENV)/.peer $(VENV)/.tools
	$(BIN)/python benchmarks/figures.py $(ARGS)

# The manual as a site, in build/site. Any warning or dead link fails it.
docs: $(VENV)/.docs
	rm -rf build/site build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --doctree-dir build/doctrees docs build/site $(ARGS)
	@echo "Open build/site/index.html"

# Writes docs/tutorial.ipynb from docs/tutorial.md. Cells that have not changed keep their ids.
notebook: $(VENV)/.tools
	$(BIN)/jupytext --quiet --update --to ipynb docs/tutorial.md --update-metadata \
		'{"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}'

gallery: $(VENV)/.product
	$(BIN)/python examples/gallery/run.py $(ARGS)

# mypy sees the folders as a wheel lays them out, through links in a folder named vesicula.
lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	links=$$(mktemp -d) && mkdir $$links/vesicula && cd $$links && \
	ln -s "$(CURDIR)/api/__init__.py" $(PACKAGES:%="$(CURDIR)/%") vesicula && \
	MYPYPATH=$$links "$(abspath $(BIN))/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		--cache-dir "$(CURDIR)/.mypy_cache" -p vesicula; \
	status=$$?; rm -r "$$links"; exit $$status

$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.product
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/.docs: $(VENV)/.product
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

$(OLDEST)/.tools: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '"[A-Za-z0-9-]+>=[0-9.]+' pyproject.toml | grep -vE 'mypy|ruff|setuptools' \
		| sed 's/"//; s/>=/==/' > $(OLDEST)/oldest.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/oldest.txt --editable ".[dev]"
	touch $@

$(VENV)/.peer: $(VENV)/.product
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	touch $@
