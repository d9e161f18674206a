PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(VENV)

.PHONY: demo test test-slow test-beam-checks test-lowest newest test-java test-js test-browser test-runners audit fuzz bench figures pictures lint docs protos

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(INSTALL) --editable '.[$*]'
	touch $@

demo: $(VENV)/.installed
	rm -rf build/demo
	$(BIN)/python pipelines/make_sample.py build/demo
	$(BIN)/dpset encode build/demo/visits.csv --epsilon 3 --output build/demo/store
	$(BIN)/dpset decode build/demo/queries.csv --encodings build/demo/store --output build/demo/answers.csv
	head -n 6 build/demo/answers.csv
	$(BIN)/dpset evaluate build/demo/visits.csv --encodings build/demo/store

test: $(VENV)/.installed-test
	$(BIN)/pytest -n auto -m 'not slow'

# Emulated object stores, other processes, the manual's examples and long searches.
test-slow: $(VENV)/.installed-test
	$(BIN)/pytest -n auto -m slow

# The transforms under Beam's debugging options.
test-beam-checks: $(VENV)/.installed-test
	DPSET_BEAM_FLAGS="--runtime_type_check --direct_runner_bundle_repeat=1" $(BIN)/pytest -n auto -m 'not slow' tests/transforms
	DPSET_BEAM_FLAGS=--performance_runtime_type_check $(BIN)/pytest -n auto -m 'not slow' tests/transforms

# The quick tests, and those of the cloud clients, on pandas 2 and the lowest versions that we allow.
test-lowest: $(VENV)/.installed-test
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python build/lowest
	$(BIN)/uv pip compile --quiet --python build/lowest --resolution lowest-direct pyproject.toml \
	  --extra aws --extra delta --extra gcp --extra plot > build/lowest/versions.txt
	$(BIN)/uv pip install --quiet --python build/lowest \
	  --constraint build/lowest/versions.txt --editable '.[test]' 'pandas<3'
	NUMBA_CACHE_DIR=$(CURDIR)/build/lowest/kernels build/lowest/bin/pytest -n auto -m 'not slow or clients'

# Makes an environment with the newest Python that we allow, for `make test VENV=build/newest`.
# micromamba gets it from conda-forge. Where there is no micromamba, uv finds or downloads one.
NEWEST := 3.14
newest: $(VENV)/.installed
	python=$(NEWEST); if command -v micromamba >/dev/null; then \
	  python=$(CURDIR)/build/python$(NEWEST)/bin/python; \
	  test -x "$$python" || micromamba create --quiet --yes --prefix "$(CURDIR)/build/python$(NEWEST)" \
	    --channel conda-forge python=$(NEWEST); \
	fi && $(BIN)/uv venv --quiet --clear --python "$$python" build/newest
	$(BIN)/uv pip install --quiet --python build/newest --editable '.[test]'
	touch build/newest/.installed build/newest/.installed-test

# Needs Java 17 and Maven.
test-java: $(VENV)/.installed-test
	mvn --batch-mode --no-transfer-progress --file readers/java package
	$(BIN)/pytest tests/conformance/java_agreement.py

readers/js/node_modules: readers/js/package.json
	npm --prefix readers/js install --no-package-lock --no-audit --no-fund
	touch $@

# Needs Node 18 or later.
test-js: $(VENV)/.installed-test readers/js/node_modules
	npm --prefix readers/js test
	$(BIN)/pytest tests/conformance/js_agreement.py tests/devices/js_*.py

# Also needs Chromium, at /usr/bin/chromium or the path in CHROMIUM. It tests the site's "Try it" page.
test-browser: $(VENV)/.installed-test readers/js/node_modules docs
	npm --prefix readers/js run test-browser
	$(BIN)/pytest tests/devices/browser_example.py

# The long form of the statistical audit, which docs/design/audits.md describes.
audit: $(VENV)/.installed-test
	$(BIN)/python -m tests.audit

# A million damaged records, and damaged stores and exports, with bounds checks on.
fuzz: $(VENV)/.installed-test
	$(BIN)/python -m tests.fuzz

# Needs Java 17, Maven, Go and a C compiler. It gets Flink, Kafka and Prism into .engines/.
test-runners: $(VENV)/.installed-test $(VENV)/.installed-test-spark
	$(BIN)/pytest -n 2 --dist loadgroup tests/runners

# Prints tables of docs/reference/performance.md. SECTIONS: library, columns, jobs (the default), beam, large, flink.
# DATA is the folder of the public data sets; see benchmarks/README.md.
bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.suite $(SECTIONS) $(if $(DATA),--data "$(DATA)")

# Rewrites the tables and charts of docs/design/paper.md, or only its PARTS.
figures: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.figures $(PARTS) $(if $(DATA),--data "$(DATA)")

# Redraws docs/images. The chart of speed follows the tables of docs/reference/performance.md.
pictures: $(VENV)/.installed
	$(BIN)/python -m benchmarks.pictures

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy

# Every warning is an error, a broken link among them.
docs: $(VENV)/.installed-docs
	rm -rf build/site
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d build/site/.doctrees . build/site
	cp build/site/README.html build/site/index.html

# protoc 25 writes code that every protobuf runtime from 4.25 on accepts.
protos:
	$(PYTHON) -m venv build/protoc
	build/protoc/bin/pip install --quiet grpcio-tools==1.62.3 'setuptools<80'
	build/protoc/bin/python -m grpc_tools.protoc -I protos --python_out=. --pyi_out=. protos/dpset_beam/set_encoding.proto
