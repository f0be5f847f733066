#: skip pip install => It installs packages.
#: skip scripts/install-python-sdk => It installs packages, and `make test` runs it.
#: skip go test => `make test` runs these tests.
#: skip scripts/lint-python => `make lint` runs it.
