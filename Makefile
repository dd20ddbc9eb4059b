PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

.PHONY: run test test-quick lint docs benchmark installed-copy

run: $(READY)
	$(BIN)/python train.py $(ARGS)

test: $(READY)
	$(PYTEST) $(ARGS)

test-quick: $(READY)
	$(PYTEST) -m "not slow" $(ARGS)

lint: installed-copy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/installed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p furnace_gym

# mkdocstrings lays out signatures with ruff, which it looks for on the PATH.
docs: installed-copy
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build --strict

benchmark: $(READY)
	$(BIN)/python benchmarks/speed.py $(ARGS)

# mypy and mkdocstrings cannot follow an editable install of mapped folders, so they read a built copy.
installed-copy: $(READY)
	rm -rf build/lib build/installed
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --target build/installed .

$(READY): pyproject.toml requirements.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
