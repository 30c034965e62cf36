# Every target makes the virtual environment that it needs. `make help` lists them.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The slow tests are neighbours, so an idle worker must take some from a busy one.
WORKERS := -n auto --maxprocesses 4 --dist worksteal
PYTEST = $(BIN)/python -m pytest $(WORKERS)
# A missing tool fails the full tests.
FULL_PYTEST = TPCC_REQUIRE_TOOLS=1 $(PYTEST) --full
# The parts that `make test-full` runs.
PARTS ?= $(shell $(PYTHON) -m tests.support.parts)
OLDEST_PYTHON ?= $(shell sh .ci/find-python oldest)
NEWEST_PYTHON ?= $(shell sh .ci/find-python newest)
# Arguments for each benchmark: regular expressions that pick cases, and --seconds.
BENCH_ARGS ?=
BENCHMARKS ?= $(sort $(basename $(notdir $(wildcard benchmarks/*.py))))

# An editable install has no bytecode. Without it every start of tpcc would be slower than a user's.
unexport PYTHONDONTWRITEBYTECODE

TEST_PACKAGES := clang cmake g++ gcc git libclang-rt-dev libsimde-dev qemu-user gcc-arm-none-eabi \
	libnewlib-arm-none-eabi gcc-i686-linux-gnu libc6-dev-i386-cross gcc-mingw-w64-x86-64-win32 \
	gcc-avr avr-libc simavr libomp-dev ninja-build valgrind libfftw3-dev pkg-config \
	clang-19 lld-19 nodejs wasi-libc libclang-rt-19-dev-wasm32 libc6-dev-riscv64-cross \
	libgcc-12-dev-riscv64-cross gcc-riscv64-linux-gnu qemu-system-arm \
	libopenmpi-dev openmpi-bin
FULL_PACKAGES := chromium
ifeq ($(shell uname -m),x86_64)
TEST_PACKAGES += gcc-aarch64-linux-gnu libc6-dev-arm64-cross
FULL_PACKAGES += wine wine64
endif
FFTW_USER_PACKAGES := autoconf automake cmake g++ libboost-test-dev
BENCH_PACKAGES := $(FFTW_USER_PACKAGES) gcc libc6-dev libavutil-dev g++ libntl-dev libgmp-dev \
	libfftw3-mpi-dev llvm-19 $(TEST_PACKAGES)

.PHONY: help example test test-full test-sizes test-range-sizes test-functions test-random test-fftw test-install test-versions tools full-tools lint grammar bench clean

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1|\2/p' Makefile | awk -F'|' '{printf "%-18s%s\n", $$1, $$2}'
	@echo "test-full-PART runs one of: $(PARTS)"

example: $(VENV)/.tpcc ## Compile, verify and time an example
	@mkdir -p build
	$(BIN)/tpcc compile -e 'F(1024)' --name fft -o build/fft.c
	$(BIN)/tpcc verify -e 'F(1024)' --name fft
	$(BIN)/tpcc bench -e 'F(1024)' --name fft

test: $(VENV)/.test ## Run the quick tests; those whose tools are missing are skipped
	$(PYTEST)

test-full: $(VENV)/.test full-tools ## Run all the tests, part by part: every size, target and compiler
	@status=0; report=""; \
	for part in $(or $(PARTS),$(error there are no parts to run)); do \
		start=$$(date +%s); \
		if $(MAKE) --no-print-directory test-full-$$part; then result=passed; else result=FAILED status=1; fi; \
		report="$$report\ntest-full-$$part: $$result in $$(($$(date +%s) - start)) s"; \
	done; \
	printf "$$report\n"; exit $$status

test-full-%: $(VENV)/.test full-tools
	$(FULL_PYTEST) --part $*

test-sizes: $(VENV)/.test ## Check every F(n) to 512 and every real transform to 128
	$(FULL_PYTEST) tests/kernels/test_accuracy.py -k 'every_size or every_real_transform' -rP

test-range-sizes: $(VENV)/.test ## Check each transform of a range at every n to 2,048, and at 300 more to 2^22
	$(BIN)/python -m tests.support.range_accuracy

# The variables keep glibc from returning each of NumPy's arrays to the system, which would double the time.
test-functions: $(VENV)/.test ## Check sqrt, exp, log, sin and the others on every float, and on 10^7 doubles
	MALLOC_TRIM_THRESHOLD_=100000000 MALLOC_MMAP_THRESHOLD_=30000000 $(BIN)/python -m tests.support.function_accuracy

test-random: $(VENV)/.test ## Check 2,000 random formulas, 2,000 more with shrunken thresholds, 300 kinds of call, 300 streams in pushes, 100 on ranks, 2,000 operators, and 100 files of ranges
	$(BIN)/python -m tests.support.differential --count 2000
	$(BIN)/python -m tests.support.differential --count 2000 --shrunken
	$(BIN)/python -m tests.support.random_calls --count 300
	$(BIN)/python -m tests.support.random_pushes --count 300
	$(BIN)/python -m tests.support.random_ranks --count 100
	$(BIN)/python -m tests.support.random_operators --count 2000
	$(BIN)/python -m tests.support.random_ranges --count 100

test-fftw: $(VENV)/.test ## Run FFTW's own checks, and the tests of two programs that use FFTW, on `tpcc fftw`
	@sh .ci/install-packages $(FFTW_USER_PACKAGES) || true
	$(BIN)/python benchmarks/fftw_programs.py

test-install: $(VENV)/.test ## Install from a wheel and from a git URL, and verify an example
	$(PYTEST) --full tests/interface/test_installation.py

test-versions: ## Test the oldest Python and libraries, and the newest, and compare the C that they generate
	rm -rf build/oldest build/newest
	"$(OLDEST_PYTHON)" -m venv build/oldest
	"$(NEWEST_PYTHON)" -m venv build/newest
	sed -n '/^dependencies/,/^bench/p' pyproject.toml | grep -oE '[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' \
		| sed 's/\[.*\]//; s/>=/==/' > build/oldest/bounds.txt
	build/oldest/bin/python -m pip install --quiet --constraint build/oldest/bounds.txt --editable '.[test]'
	build/newest/bin/python -m pip install --quiet --editable '.[test]'
	build/newest/bin/python -m tests.support.same_bytes build/oldest/bin/python build/newest/bin/python
	build/oldest/bin/python -m pytest $(WORKERS)
	build/newest/bin/python -m pytest $(WORKERS)

tools: ## Install the compilers and emulators that the quick tests use (Debian, Ubuntu)
	@sh .ci/install-packages $(TEST_PACKAGES)

# Elsewhere the tools are the user's to install, and the tests name those that are missing.
full-tools:
	@if command -v dpkg-query >/dev/null; then sh .ci/install-packages $(TEST_PACKAGES) $(FULL_PACKAGES); fi

# Mypy and import-linter do not follow setuptools' package-dir, so they see a copy laid out as the package installs.
lint: $(VENV)/.dev ## Check style, types and imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/staged && mkdir -p build/staged
	cp -R tpcc benchmarks tools build/staged/
	cp -R backends grammar templates build/staged/tpcc/
	cd build/staged && "$(abspath $(BIN))/mypy" --config-file ../../pyproject.toml --cache-dir ../mypy tpcc benchmarks tools
	cd build/staged && "$(abspath $(BIN))/lint-imports" --config ../../pyproject.toml --no-cache

grammar: $(VENV)/.tpcc ## Write the parser's tables again, after a change to grammar/infix.lark or a new Lark
	$(BIN)/python -m tpcc.syntax.grammars > grammar/infix.json

bench: $(VENV)/.bench ## Print the benchmarks as Markdown; BENCHMARKS=powers_of_two picks one
	@sh .ci/install-packages $(BENCH_PACKAGES) >&2 || true
	@for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py $(BENCH_ARGS) || exit; done

clean: ## Remove what was built, FFTW's wisdom included; FFTW itself stays in build/fftw
	rm -rf dist $(filter-out build/fftw,$(wildcard build/*))

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.tpcc: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

# Most of an install's time would go to the bytecode of modules that are never imported.
$(VENV)/.test $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	@touch $@ $(VENV)/.tpcc $(if $(filter dev,$*),$(VENV)/.test)
