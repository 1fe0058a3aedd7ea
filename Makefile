# Every target first makes or updates .venv. See docs/install.md.

BIN := .venv/bin
# A folder of the paper's 3D tasks, for `make experiments`. Without one, the 3D experiments run on examples/spatial.
TASKS ?=

# .venv has its own ROS 2, which a sourced one must not shadow.
unexport PYTHONPATH AMENT_PREFIX_PATH LD_LIBRARY_PATH

.PHONY: help setup demo demo-live test lint experiments soak parameters api lock

help:  ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-13s%s\n", $$1, $$2}' Makefile

setup:  ## Make .venv, and nothing else
	@scripts/setup

demo: setup  ## Have the node turn a box over and park it, with a simulated arm and camera; writes to out/demo
	@$(BIN)/stocs demo --arm -o out/demo

demo-live: setup  ## Push a carton in MuJoCo by the node's live plans; writes out/demo/live.gif
	@$(BIN)/stocs demo --live -o out/demo

test: setup  ## Run the tests, two files at a time
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: setup  ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

experiments: setup  ## Reproduce the paper's experiments; writes to build/experiments
	$(BIN)/python -m benchmarks.paper_experiments $(TASKS) -o build/experiments

soak: setup  ## Put 2,000 mixed goals through the node while its worker, arm and camera fail
	$(BIN)/python -m benchmarks.soak

parameters: setup  ## Rewrite config/stocs_planner.yaml and docs/parameters.md from the declarations
	$(BIN)/python scripts/parameter_reference.py

api: setup  ## Rewrite docs/api.md from the docstrings
	$(BIN)/python scripts/api_reference.py

lock: setup  ## Rewrite the lock files after a change of dependencies
	scripts/lock
