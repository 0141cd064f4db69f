PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-uncompiled lint bench

demo: .venv/product
	$(BIN)/phyauth demo --report phyauth-demo.html

# Bytecode and kernels are compiled first, so that the tests' many processes do not each do it.
# Many tests wait for a server, so three workers suit even two cores.
test: .venv/tools
	$(BIN)/python -m compileall -q src
	$(BIN)/phyauth compile
	$(BIN)/pytest -n 3 --dist loadfile
	$(MAKE) test-uncompiled

# The same kernels as plain Python, where a wrong index is an error.
test-uncompiled: .venv/tools
	NUMBA_DISABLE_JIT=1 $(BIN)/pytest -q -n 2 tests/release tests/center/test_trial.py tests/method/test_factors.py \
		tests/method/test_filters.py -k 'not million and not slow and not textbooks'

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/tools
	$(BIN)/python -m benchmarks
	for what in backlog steady "steady --postgres" "takeover --postgres" alarm fleet; do $(BIN)/python -m benchmarks.gateway $$what || exit; done

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'phyauth needs Python 3.11 or later. Try: make PYTHON=python3.12')"
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/product
