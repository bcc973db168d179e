# Each target sets up the environment that it needs. Python 3.11 or later and make are enough.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCH := .venv-bench
LOWEST := .venv-lowest

.PHONY: demo test lint test-wheel test-slurm test-platforms test-lowest test-sums bench accuracy clean

demo: $(VENV)/.installed
	$(BIN)/fnarx fit configs/wind-building.yaml
	$(BIN)/fnarx evaluate configs/wind-building.model.h5 sample_data/test.h5 --init rest
	@echo "The report: configs/wind-building.report.html"

test: $(VENV)/.developing
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The main job, from the built wheel in an empty folder.
test-wheel:
	PYTHON=$(PYTHON) bash tests/wheel.sh

# Needs Debian's slurm-wlm and munge. It starts its own daemons, and stops them.
test-slurm: $(VENV)/.developing
	$(BIN)/pytest -m slurm tests/batch/test_slurm.py

# Installs Zig's compiler, which takes 400 MB.
test-platforms: $(VENV)/.developing
	$(BIN)/pip install --quiet --disable-pip-version-check -e ".[platforms]"
	$(BIN)/pytest -m zig tests/export

# The tests, on the oldest release of each dependency that pyproject.toml allows.
test-lowest: $(VENV)/.developing
	$(BIN)/uv venv --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --python $(LOWEST) --resolution lowest-direct -e ".[dask,test]"
	$(LOWEST)/bin/pytest -n auto --maxprocesses 4 --dist loadfile

# The kernels as they are built for the other kind of processor: for AVX2 on one with AVX-512, and the other way round.
test-sums: $(VENV)/.developing
	rm -rf build/other-sums
	FNARX_CACHE_DIR=build/other-sums $(BIN)/python -m pytest -p tests.other_sums tests/compiled tests/model tests/fitting/paper

bench: $(BENCH)/.installed
	$(BENCH)/bin/python -m benchmarks.speed

accuracy: $(BENCH)/.installed
	$(BENCH)/bin/python -m benchmarks.accuracy

clean:
	rm -rf .venv $(BENCH) $(LOWEST) build dist configs/*.model.h5 configs/*.report.html

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.developing: $(VENV)/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check -e ".[dev]"
	touch $@

$(BENCH)/.installed: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv $(BENCH)
	$(BENCH)/bin/pip install --quiet --disable-pip-version-check -e ".[dask]" -r benchmarks/requirements.txt
	touch $@
