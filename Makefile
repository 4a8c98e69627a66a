# Each target sets up what it needs in .venv. CONTRIBUTING.md describes them.
PYTHON ?= $(shell python3.11 -V > /dev/null 2>&1 && echo python3.11 || echo python3)
# The latest release among the Pythons on the path and in pyenv.
PYTHON_FOLDERS = $(subst :, ,$(PATH)) $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/*/bin
NEWEST_PYTHON ?= $(shell for python in $(wildcard $(PYTHON_FOLDERS:=/python3.[1-9][0-9])); do \
	$$python -c 'import sys; v = sys.version_info; v[3] == "final" and print(*v[1:3], sys.executable)' \
	2> /dev/null; done | sort -k1,1n -k2,2n | tail -n 1 | cut -d ' ' -f 3-)
WORKERS ?= 2

# uv installs no bytecode. If Python could not keep its own, each notebook would spend
# seconds compiling SciPy and pandas.
unexport PYTHONDONTWRITEBYTECODE

BIN := .venv/bin
LOWEST := _build/lowest
NEWEST := _build/newest
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
PYTEST := $(ONE_THREAD) $(BIN)/python -m pytest -q -n $(WORKERS) --dist worksteal

# $(call install,ENVIRONMENT,ARGUMENTS). uv is far quicker than pip, but does not read
# pip's settings, such as a private index; so pip takes over where uv fails.
install = $(BIN)/uv pip install -q --python $(1)/bin/python $(2) \
	|| $(BIN)/python -m pip --python $(1)/bin/python install -q $(2)

# $(call quick_tests,ENVIRONMENT,OPTIONS): the demo, the doctests, and tests that need no extras.
quick_tests = $(1)/bin/python -m dpdwald demo > /dev/null \
	&& $(ONE_THREAD) $(1)/bin/python -m pytest -q -p no:cacheprovider $(2) \
	--ignore dpdwald/models/regression/distributed.py \
	dpdwald $(addprefix tests/test_,$(addsuffix .py,datasets docs fits hypotheses hard_data))

.PHONY: demo test test-browser test-packaging lowest newest book export lint bench clean
.DELETE_ON_ERROR:

demo: .venv/runtime.ok
	$(BIN)/python -m dpdwald demo

test: .venv/dev.ok
	$(PYTEST) $(ARGS)

test-browser: _build/html/index.html
	$(PYTEST) -m browser tests/test_browser.py

test-packaging: .venv/dev.ok
	$(PYTEST) -m packaging tests/test_packaging.py

book: .venv/dev.ok
	$(ONE_THREAD) $(BIN)/python -m tools.execute
	rm -rf _build/html _build/.doctrees _build/jupyter_execute
	$(BIN)/jupyter-book build . -q -W --keep-going --all || { rm -f _build/html/index.html; exit 1; }

_build/html/index.html: .venv/dev.ok _config.yml _toc.yml \
		$(shell find nbs dpdwald tools -type f ! -path '*/__pycache__/*')
	$(MAKE) book

export: .venv/dev.ok
	$(BIN)/python tools/export.py

lint: .venv/dev.ok
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/python tools/export.py --check

bench: .venv/bench.ok
	$(BIN)/python -m benchmarks $(ARGS)

# Old releases meet deprecations in their own newer dependencies, which are not our faults.
lowest: .venv/base.ok
	$(PYTHON) -m venv --clear --without-pip $(LOWEST)
	sed -n -e '/^dependencies/,/^]/p' -e '/^sklearn/p' pyproject.toml \
		| sed -n 's/.*"\(.*\)>=\([0-9.]*\).*/\1==\2/p' > $(LOWEST)/pins.txt
	$(call install,$(LOWEST),-r $(LOWEST)/pins.txt -e . pytest statsmodels)
	$(call quick_tests,$(LOWEST),-W ignore::DeprecationWarning)

newest: .venv/base.ok
	$(or $(NEWEST_PYTHON),$(PYTHON)) -m venv --clear --without-pip $(NEWEST)
	$(call install,$(NEWEST),-e '.[sklearn]' pytest statsmodels)
	$(NEWEST)/bin/python -V
	$(call quick_tests,$(NEWEST))

clean:
	rm -rf .venv _build build dist *.egg-info

.venv/base.ok:
	@$(PYTHON) -c 'import sys; sys.exit("dpdwald needs Python 3.11 or later: make PYTHON=..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	-$(BIN)/python -m pip install -q -c constraints.txt uv
	@touch $@

.venv/runtime.ok: .venv/base.ok pyproject.toml constraints.txt
	$(call install,.venv,-c constraints.txt -e .)
	@touch $@

.venv/dev.ok .venv/bench.ok: .venv/%.ok: .venv/base.ok pyproject.toml constraints.txt
	$(call install,.venv,-c constraints.txt -e '.[$*]')
	@touch $@
