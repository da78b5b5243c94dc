PYTHON ?= python3
# The CUDA release for `make test-gpu` and `make bench-gpu`: 12 or 13.
CUDA ?= 13
BACKEND ?= numpy

TORCH = torch==2.13.0
# The emulator replaces function tables inside exactly these wheels.
EMULATED = cupy-cuda12x==14.3.0 cuda-bindings==12.9.11 nvmath-python==1.1.0 cuda-pathfinder==1.10.1 \
  nvidia-cuda-nvrtc-cu12==12.9.86 nvidia-cuda-runtime-cu12==12.9.79
# The lower bounds of the extras that `make test-oldest` tries too.
OLDEST = jax==0.8.0 jaxlib==0.8.0 dask==2024.8.0 distributed==2024.8.0
# The latest Python that is installed, for `make test-newest`.
NEWEST_PYTHON ?= $(shell ls $$(echo "$$PATH" | tr : " " | sed "s|[^ ]\+|&/python3.1[2-9]|g") \
  ~/.pyenv/versions/3.1[2-9]*/bin/python3.1[2-9] 2>/dev/null | grep -v /shims/ \
  | awk -F/ '{print $$NF, $$0}' | sort | tail -1 | cut -d" " -f2 | grep . || echo $(PYTHON))
GPU_ENV = .venv-cuda$(CUDA)
# The GPU targets make that environment, unless they are given an interpreter: GPU_PYTHON=python.
GPU_PYTHON ?= $(GPU_ENV)/bin/python
GPU_READY = $(if $(filter $(GPU_ENV)/%,$(GPU_PYTHON)),$(GPU_ENV)/ready)
# They use all three libraries, unless they are given one: BACKEND=cupy.
GPU_BACKENDS = $(if $(filter file,$(origin BACKEND)),cupy jax torch,$(BACKEND))
# pip's arguments for a PyTorch that suits the driver. Its usual Linux wheel needs CUDA 13.
GPU_TORCH ?= $(TORCH) $(if $(filter 12,$(CUDA)),--index-url https://download.pytorch.org/whl/cu126)
# Each test process keeps to one core.
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(1)/bin/python -m pytest -n auto --maxprocesses 8

.PHONY: demo test test-slow lint lint-workflow constraints test-oldest test-newest test-sklearn test-cupy test-gpu bench bench-table bench-cupy bench-gpu notebooks docs outputs

demo: .venv-demo/ready
	.venv-demo/bin/python -m mvarray

test: .venv/ready
	$(call PYTEST,.venv) -m "not slow" $(ARGS)

test-slow: .venv/ready
	$(call PYTEST,.venv) -m slow $(ARGS)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

lint-workflow:
	@if command -v actionlint >/dev/null; then actionlint; \
	elif command -v micromamba >/dev/null; then \
	  micromamba create --quiet -y -p $(CURDIR)/.venv-actionlint -c conda-forge actionlint \
	  && .venv-actionlint/bin/actionlint; \
	else echo "The workflow was not checked, since neither actionlint nor micromamba is installed."; fi

constraints:
	sed -i '2,$$d' constraints.txt
	.venv/bin/pip freeze --exclude-editable --exclude torch >> constraints.txt

# The lower bounds in pyproject.toml, ahead of everything else in the test environment.
test-oldest: .venv/ready .venv-oldest/ready
	PYTHONPATH=.venv-oldest $(call PYTEST,.venv) $(ARGS)

# The latest releases, on the latest Python. PyTorch is left to the other runs, for its size.
test-newest: .venv-newest/ready
	$(call PYTEST,.venv-newest) tests/test_versions.py --noconftest -m "" $(ARGS)

# scikit-learn's own tests, from its wheel, with our estimators swapped in.
test-sklearn: .venv/ready
	$(call PYTEST,.venv) -c /dev/null --rootdir . -p no:cacheprovider -p tests.sklearn.upstream \
	  --pyargs sklearn.decomposition.tests.test_pca sklearn.manifold.tests.test_classical_mds \
	  sklearn.decomposition.tests.test_incremental_pca $(ARGS)

# The real CuPy, on the CPU. It needs x86-64 Linux and g++ 11 or later.
test-cupy: .venv/ready .venv-emulated/ready
	PYTHONPATH=.venv-emulated .venv/bin/python -m tests.emulated_cuda mvarray --require cupy
	PYTHONPATH=.venv-emulated $(call PYTEST,.venv) -p tests.emulated_cuda.plugin -k cupy $(ARGS)
	PYTHONPATH=.venv-emulated .venv/bin/python -m tests.emulated_cuda.nvrtc

test-gpu: $(GPU_READY)
	for backend in $(GPU_BACKENDS); do \
	  $(GPU_PYTHON) -m mvarray check --backend $$backend --require-gpu || exit; done
	$(GPU_PYTHON) -m pytest $(addprefix --gpu=,$(GPU_BACKENDS)) $(ARGS)

bench: .venv/ready .venv/bench-ready
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE .venv/bin/python -m benchmarks --backend $(BACKEND) $(ARGS)

# Every case in one run, written into docs/accuracy-and-speed.md and the README.
bench-table: .venv/ready .venv/bench-ready
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE .venv/bin/python -m benchmarks --table $(ARGS)

# Counts of launches, reads and bytes, which the emulator can give, and NVRTC's own times.
bench-cupy: .venv/ready .venv-emulated/ready
	PYTHONPATH=.venv-emulated .venv/bin/python -m benchmarks.cupy_counts

bench-gpu: $(GPU_READY)
	for backend in $(GPU_BACKENDS); do \
	  $(GPU_PYTHON) -m benchmarks --backend $$backend --require-gpu $(ARGS) || exit; done

docs: .venv-docs/ready
	.venv-docs/bin/mkdocs build --strict

.venv-docs/ready: pyproject.toml
	$(PYTHON) -m venv .venv-docs
	.venv-docs/bin/pip install --quiet -e ".[docs]"
	touch $@

# What the examples in the README and the docs print and draw.
outputs: .venv/ready
	.venv/bin/python -m tests.pages

notebooks: .venv/ready
	PATH="$(CURDIR)/.venv/bin:$$PATH" jupyter-execute --inplace notebooks/*.ipynb

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet -e .
	touch $@

.venv/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet -c constraints.txt $(TORCH) -e ".[test]"
	touch $@

.venv-newest/ready: pyproject.toml
	$(NEWEST_PYTHON) -m venv .venv-newest
	.venv-newest/bin/pip install --quiet pytest pytest-xdist scipy \
	  -e ".[jax,dask,frames,formulas,plot,sklearn,xarray]"
	touch $@

.venv/bench-ready: .venv/ready
	.venv/bin/pip install --quiet -c constraints.txt -e ".[bench]"
	touch $@

.venv-emulated/ready: Makefile | .venv/ready
	@command -v g++ >/dev/null || { echo "The CUDA emulator needs g++."; exit 1; }
	rm -rf .venv-emulated
	.venv/bin/pip install --quiet --no-deps --target .venv-emulated $(EMULATED)
	touch $@

# One environment for each CUDA release. [ctk] brings cuBLAS, cuSOLVER and cuSPARSE.
$(GPU_ENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(GPU_ENV)
	$(GPU_ENV)/bin/pip install --quiet $(GPU_TORCH)
	$(GPU_ENV)/bin/pip install --quiet "jax[cuda$(CUDA)]" -e ".[test,bench,cuda$(CUDA)]"
	touch $@

.venv-oldest/ready: .venv/ready
	rm -rf .venv-oldest
	.venv/bin/pip install --quiet --no-deps --target .venv-oldest $$(.venv/bin/python -c \
	  "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'])" \
	  | sed 's/>=/==/g') $(OLDEST)
	touch $@
