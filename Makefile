# Each target sets up what it needs in .venv, and builds again when a source has changed.
PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(shell find src/fastbci/_ext -name '*.pyx' -o -name '*.px[di]' -o -name '*.hpp' -o -path '*/core/*' -type f)
# Python compiles a module to bytecode when it is first imported. Most modules of the libraries never are.
INSTALL ?= $(BIN)/python -m pip install -q --no-compile --no-warn-conflicts --disable-pip-version-check
unexport PYTHONDONTWRITEBYTECODE
LIST_REQUIREMENTS := import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	print(*project["dependencies"], *project["optional-dependencies"]["files"], sep="\n")

# The tests of the engine, the stages and the interface, without those on the public recordings.
QUICK := tests/_math tests/_model tests/stages --ignore tests/stages/test_plugins.py tests/test_decoder.py \
	tests/test_stored_models.py tests/test_stpca.py tests/test_welch.py

.PHONY: demo test quick lint docs bench

demo: .venv/built
	$(BIN)/fastbci demo

test: .venv/built-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadfile --durations 10

quick: .venv/built-dev
	FASTBCI_DATA= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -rfE -n auto --dist loadfile $(QUICK)

lint: .venv/built-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/built-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" mkdocs build --strict
	@echo "Open site/index.html. For search, run $(BIN)/mkdocs serve."

bench: .venv/built-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q bench $(ARGS)

$(BIN)/python:
	@echo "Making a virtual environment in .venv."
	@$(PYTHON) -m venv .venv

# The build keeps all cores busy only part of the time, and the download none, so the two run together.
.venv/built: $(SOURCES) | $(BIN)/python
	@$(MAKE) --no-print-directory -j 2 .venv/compiled .venv/requirements
	@touch $@

.venv/compiled: $(SOURCES)
	@echo "Compiling the engine for each instruction set. This takes a minute or two, and is done once."
	@$(INSTALL) --no-deps -e .
	@echo "The engine is compiled."
	@touch $@

.venv/requirements: pyproject.toml
	@echo "Installing NumPy, SciPy, scikit-learn, Numba and the file readers."
	@$(BIN)/python -c '$(LIST_REQUIREMENTS)' >$@.txt
	@$(INSTALL) -r $@.txt
	@echo "The libraries are installed."
	@touch $@

.venv/built-dev: $(SOURCES) | $(BIN)/python
	@echo "Compiling the engine, and installing all extras and the tools for testing. This takes a few minutes."
	@$(INSTALL) -e ".[dev]"
	@touch $@ .venv/compiled .venv/requirements .venv/built
