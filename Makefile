PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
PACKAGES := blocks checks cli design diagrams examples experiments formats models simulink solver

.PHONY: demo test lint types bench

demo: .venv/run
	$(BIN)/gridloop run coded-feeder --out out

test: lint types
	$(BIN)/pytest -q --numprocesses 2 --dist worksteal

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow the editable install, so it reads a folder of links.
types: .venv/test
	mkdir -p build/types/gridloop
	for package in $(PACKAGES); do ln -sfn ../../../$$package build/types/gridloop/$$package; done
	cd build/types && $(BIN)/mypy --config-file ../../pyproject.toml -p gridloop

bench: .venv-bench/ready
	for name in monte_carlo continuous stiffness tuning loops many_runs scaling filters large_grids scada areas power_systems saturation ldpc_decoder designs recordings simulink_models startup waiting; do \
		.venv-bench/bin/python benchmarks/$$name.py || exit; \
	done

.venv-bench/ready: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --editable . --requirement benchmarks/requirements.txt
	touch $@

.venv/pyvenv.cfg:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridloop needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/test: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@ .venv/run
