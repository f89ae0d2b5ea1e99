# `make demo` and `make test` set up everything they need in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint experiments-quick

demo: .venv/.product
	$(BIN)/nashgym attack set-aside-greedy --seconds 10 --out demo.json --force
	$(BIN)/nashgym replay demo.json

test: .venv/.development
	$(BIN)/pytest -n 2

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

EXPERIMENTS := azar banerjee huang greedy worlds claims tightness counterexample arena arena_large \
	training train_agents any_size floors outlook p_mean hardening speed solver_reliability sweep_speed verify_speed benchmark_reading reference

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
