PYTHON ?= python3
BIN := .venv/bin
# For the checks alone: the package does not pin it.
TORCH ?= torch==2.13.0

.PHONY: report test test-slow test-flower test-lowest lint docs bench

report: .venv/installed
	$(BIN)/privaudit run paper-table

test: .venv/installed
	$(BIN)/pytest -n auto -m "not slow"

test-slow: .venv/torch
	$(BIN)/pytest -n auto -m slow

test-lowest:
	$(PYTHON) -m venv .venv/lowest
	$(PYTHON) .ci/lowest.py > .venv/lowest/constraints.txt
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/constraints.txt \
		--editable . hypothesis pytest pytest-xdist
	.venv/lowest/bin/pytest -n auto -m "not slow"

# Flower holds typer and rich back, so it has an environment of its own.
test-flower:
	$(PYTHON) -m venv .venv/flower
	.venv/flower/bin/python -m pip install --quiet --editable . flwr pytest
	FLWR_TELEMETRY_ENABLED=0 .venv/flower/bin/python -c "import flwr"
	.venv/flower/bin/pytest tests/examples -k flower

lint: .venv/torch
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	$(BIN)/mkdocs build --strict

bench: .venv/torch
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python benchmarks/estimator_speed.py
	$(BIN)/python benchmarks/table_speed.py
	$(BIN)/python benchmarks/simulation_speed.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/waiting.py
	$(BIN)/python benchmarks/log_scale.py
	$(BIN)/python benchmarks/any_noise.py
	$(BIN)/python benchmarks/program_speed.py
	$(BIN)/python benchmarks/proof_speed.py
	$(BIN)/python benchmarks/fit_cost.py
	$(BIN)/python benchmarks/membership.py
	$(BIN)/python benchmarks/other_randomness.py
	$(BIN)/python benchmarks/script_map.py
	$(BIN)/python benchmarks/sizes.py

# mypy needs torch, and the tests of neural networks and of Opacus skip without it.
.venv/torch: .venv/installed
	$(BIN)/python -m pip install --quiet '$(TORCH)' opacus
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
