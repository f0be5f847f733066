#: skip scripts/install-typescript-sdk => It installs packages, and `make test-compat` runs it.
#: skip npm install => It installs a package.
