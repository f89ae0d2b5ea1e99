# `make demo` and `make test` set up everything they need in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-spawn test-minimums lint docs experiments-quick

demo: .venv/.product
	$(BIN)/nashgym attack set-aside-greedy --seconds 10 --out demo.json --force
	$(BIN)/nashgym replay demo.json

# Bytecode first, because the tests start many processes that may not write their own.
test: .venv/.development
	$(BIN)/python -m compileall -q nashgym
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.development
	$(BIN)/python -m compileall -q nashgym
	$(BIN)/pytest -n 2 --dist worksteal -m slow

# The tests of worker processes again, started as macOS and Windows start them.
test-spawn: .venv/.development
	$(BIN)/pytest -n 2 --start-method spawn tests/processes/test_faults.py tests/studies/test_sweep.py \
		-k "not cluster and not bad_plan and not any_plan"

# All the tests, on the oldest version of each dependency that pyproject.toml admits.
test-minimums:
	$(PYTHON) -m venv .venv-minimums
	sed -nE 's/\[distributed\]//; /^(rl|cluster|parquet|tensorboard) =|^  "/p' pyproject.toml \
		| grep -oE '[a-z0-9-]+>=[0-9.]+' | sed 's/>=/==/' > .venv-minimums/minimums.txt
	.venv-minimums/bin/pip install --quiet -r requirements-dev.txt -c .venv-minimums/minimums.txt
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-minimums/kernels .venv-minimums/bin/pytest -n 2

docs: .venv/.development
	$(BIN)/mkdocs build --strict

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

EXPERIMENTS := azar banerjee huang greedy worlds claims tightness counterexample arena arena_large arena_rules doubts \
	training stock_ppo allocator_env benchmark_ids hidden_allocator train_agents any_size floors outlook learned p_mean stress_strength stress_rivals hardening fair_share speed solver_reliability sweep_speed verify_speed benchmark_reading reference

experiments-quick: .venv/.development
	set -e; for name in $(EXPERIMENTS); do $(BIN)/python -m experiments.$$name --quick; done
	$(BIN)/python agents/plain_sb3.py 1000

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.development: pyproject.toml requirements-dev.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r requirements-dev.txt
	touch $@
