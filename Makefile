PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadgroup
WASM ?= nafx_lab/web/engine.wasm
PLAYERS ?= nafx_lab/formats/vst3/players
ENGINE := nafx_lab/engine/c
# One pinned compiler builds for every system, and gives the same bytes each time.
ZIG_CC := $(BIN)/python -m ziglang cc -O2 -s -Wall -Werror -fno-strict-aliasing -fno-math-errno

.PHONY: lab quick test no-learning lint docs bench wasm players install

lab: install  ## Open JupyterLab on the first lesson. LAB_OPTIONS go to JupyterLab.
	$(BIN)/nafx-lab lessons $(LAB_OPTIONS)

quick: install  ## After each edit: no browser, no lesson, and none of the slow tests.
	$(PYTEST) --ignore tests/browser -m "not (slow or learns or lessons)" -q $(PYTEST_OPTIONS)

test: install  ## Run every test. PYTEST_OPTIONS go to pytest.
	$(PYTEST) $(PYTEST_OPTIONS)

no-learning: install  ## Check that each test of training fails when the optimiser does nothing.
	$(PYTEST) --no-learning -q -rfE $(PYTEST_OPTIONS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install  ## Build the manual into build/site. LESSONS="00 04" runs only those lessons.
	$(BIN)/python tools/build_manual.py $(LESSONS)

bench: install  ## Every benchmark beside its baseline. Run nothing else meanwhile.
	@for script in $(filter-out %/common.py %/devices.py,$(wildcard benchmarks/*.py)); do \
		echo "## $$script"; $(BIN)/python $$script || exit 1; done

wasm:  ## Build the browser's executor again.
	$(ZIG_CC) -target wasm32-freestanding -mcpu=mvp+simd128+bulk_memory+nontrapping_fptoint -nostdlib \
		-Wl,--no-entry,--export=nafx_run,--export=__heap_base,-z,stack-size=65536 -o $(WASM) $(ENGINE)/engine.c
	chmod -x $(WASM)

players: $(addprefix player-,x86_64-linux aarch64-linux x86_64-windows x86_64-macos aarch64-macos)  ## Build the plugin's players again.

FOR_linux := -gnu.2.17 -ldl
FOR_macos := .11.0 -Wl,-headerpad,0x100,-install_name,player
FOR_windows := -gnu -ffreestanding -nostdlib -lkernel32 -Wl,--out-implib,build/player.lib
player-%:
	@mkdir -p build
	$(ZIG_CC) -target $*$(FOR_$(lastword $(subst -, ,$*))) -shared -fvisibility=hidden -I$(ENGINE) \
		-o $(PLAYERS)/$*.bin $(ENGINE)/*.c nafx_lab/formats/vst3/c/*.c
	chmod -x $(PLAYERS)/$*.bin

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
