#: skip pip install => It installs packages.
#: skip scripts/install-python-sdk => It installs packages, and `make test-compat` runs it.
#: skip go test => `make test-compat` runs these tests.
#: skip scripts/lint-python => `make lint` runs it.
