GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := .tools/$(GOLANGCI_LINT_VERSION)/golangci-lint

.PHONY: build test lint dist fixtures bench

build:
	CGO_ENABLED=0 go build -trimpath -o bin/keywell ./cmd/keywell

# With build first, the tests of a release find its packages compiled.
test: build
	scripts/install-test-servers
	scripts/install-test-servers chromium
	scripts/install-test-servers curl git openssl
	scripts/install-test-servers prometheus systemd-analyze
	scripts/install-deploy-tools
	scripts/install-kafka
	scripts/install-moto
	scripts/install-npm-tools oidc-provider
	scripts/install-vault-clients
	scripts/install-spring-client
	scripts/install-syft
	scripts/install-npm-tools ofrep-provider
	scripts/install-npm-tools console-tools
	scripts/install-python-sdk
	scripts/install-typescript-sdk
	go test -timeout 20m ./...

lint: $(GOLANGCI_LINT)
	$(GOLANGCI_LINT) run
	scripts/lint-proto
	scripts/lint-api
	scripts/lint-python
	scripts/lint-typescript
	scripts/lint-console
	go mod tidy -diff
	CGO_ENABLED=0 GOOS=windows GOARCH=amd64 go build -trimpath ./...
	CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go build -trimpath ./...

PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
dist:
	scripts/install-syft
	scripts/dist $(PLATFORMS)

# Writes the test data of the current stored format.
fixtures:
	scripts/install-test-servers initdb
	CI=true go test ./test/storedformat -count 1 -run WrittenNow -write

# BENCH picks benchmarks by name. Their data goes to /var/tmp, because /tmp may
# be memory. The server that they build is compiled as a release is.
BENCH ?= .
bench:
	scripts/install-test-servers
	scripts/install-test-servers etcd
	TMPDIR=/var/tmp CGO_ENABLED=0 GOFLAGS=-trimpath go test ./bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 1h $(BENCHFLAGS)

$(GOLANGCI_LINT):
	GOBIN=$(abspath $(@D)) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
