PYTHON ?= python3
# Where to find CuPy for `make test-gpu` and `make bench BACKEND=cupy`: 12 or 13.
CUDA ?= 13
BACKEND ?= numpy

# Its wheel imports without a GPU, which lets the tests check our calls against it.
CUPY = "cupy-cuda$(CUDA)x>=14; sys_platform == 'linux'"
TORCH = torch==2.13.0
# Each test process keeps to one core.
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(1)/bin/python -m pytest -n auto --maxprocesses 8

.PHONY: demo test lint test-oldest test-gpu bench notebooks

demo: .venv-demo/ready
	.venv-demo/bin/python -m mvarray

test: .venv/ready
	$(call PYTEST,.venv) $(ARGS)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# The lower bounds in pyproject.toml, ahead of everything else in the test environment.
test-oldest: .venv/ready .venv-oldest/ready
	PYTHONPATH=.venv-oldest $(call PYTEST,.venv) $(ARGS)

test-gpu: .venv/ready
	.venv/bin/python -m mvarray --require cupy
	.venv/bin/python -m pytest --gpu $(ARGS)

bench: .venv/ready .venv/bench-ready
	.venv/bin/python -m benchmarks --backend $(BACKEND) $(ARGS)

notebooks: .venv/ready
	PATH="$(CURDIR)/.venv/bin:$$PATH" jupyter-execute --inplace notebooks/*.ipynb

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet -e .
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet $(TORCH) $(CUPY) -e ".[test]"
	touch $@

.venv/bench-ready: .venv/ready
	.venv/bin/pip install --quiet -e ".[bench]"
	touch $@

.venv-oldest/ready: .venv/ready
	rm -rf .venv-oldest
	.venv/bin/pip install --quiet --no-deps --target .venv-oldest $$(.venv/bin/python -c \
	  "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'])" \
	  | sed 's/>=/==/g')
	touch $@
