PYTHON ?= python3
VENV ?= .venv
# An accelerator's extra: cuda12, cuda13 or tpu.
EXTRA ?=
BIN := $(VENV)/bin
# The path of uv, if it should install in place of pip.
UV ?=
INSTALL := $(if $(UV),$(UV) pip install --python $(BIN)/python,$(BIN)/python -m pip install) --quiet
# The tests of the code that leans on other libraries than JAX, whose lowest version is the usual one.
OVER_LIBRARIES := $(addprefix tests/,cluster commands config files numerics privacy report results)

.PHONY: run test test-all test-lowest lint docs bench gpu-model reproduce

run: $(VENV)/.installed-$(EXTRA)
	$(BIN)/pcmc sweep +experiment=quick_start $(ARGS)

# These tests are mostly compilation, which is quickest with no optimisation.
test: $(VENV)/.installed-test
	XLA_FLAGS='--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true' \
		$(BIN)/python -m pytest -n 2 --dist worksteal -m 'not slow' $(ARGS)

test-all: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

# On the lowest versions that pyproject.toml allows.
test-lowest: $(VENV)/.installed-lint
	$(BIN)/python -c 'import tomllib; print("\n".join(tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]).replace(">=", "=="))' > $(VENV)/lowest.txt
	$(MAKE) test VENV=.venv-lowest PINS="--constraint $(VENV)/lowest.txt" ARGS="-m 'not process and not slow' $(OVER_LIBRARIES)"

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	rm -rf build/pages && mkdir -p build/pages/benchmarks
	cp -R README.md CITATION.cff docs examples sweeps conf build/pages
	cp -R benchmarks/results build/pages/benchmarks
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.installed-$(EXTRA)
	$(BIN)/python -m benchmarks $(ARGS)

# The CUDA wheels take several gigabytes, so they get an environment of their own.
gpu-model:
	$(MAKE) VENV=.venv-gpu .venv-gpu/.installed-cuda12
	.venv-gpu/bin/python -m benchmarks.gpu_model $(ARGS)

reproduce: $(VENV)/.installed-$(EXTRA)
	$(BIN)/python sweeps/reproduce.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(INSTALL) $(PINS) --editable '.[$*]'
	touch $@
