PYTHON ?= python3
BIN := .venv/bin
WASM ?= nafx_lab/web/engine.wasm

.PHONY: lab test lint bench wasm install

lab: install  ## Open JupyterLab on the first lesson. LAB_OPTIONS go to JupyterLab.
	$(BIN)/nafx-lab lessons $(LAB_OPTIONS)

test: install  ## Run every test. PYTEST_OPTIONS go to pytest.
	$(BIN)/pytest $(PYTEST_OPTIONS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install  ## Every benchmark beside its baseline. Run nothing else meanwhile.
	@for script in $(filter-out benchmarks/common.py,$(wildcard benchmarks/*.py)); do \
		echo "## $$script"; $(BIN)/python $$script || exit 1; done

wasm:  ## Build the browser's executor again. Needs clang and lld.
	clang --target=wasm32 -O2 -Wall -Werror -msimd128 -mbulk-memory -mnontrapping-fptoint \
		-fno-strict-aliasing -ffreestanding -nostdlib \
		-Wl,--no-entry,--strip-all,--export=__heap_base -o $(WASM) nafx_lab/web/engine.c
	chmod -x $(WASM)

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
