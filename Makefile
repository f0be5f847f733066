GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := .tools/$(GOLANGCI_LINT_VERSION)/golangci-lint

.PHONY: build test lint bench

build:
	CGO_ENABLED=0 go build -trimpath -o bin/keywell ./cmd/keywell

test:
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
	scripts/install-npm-tools ofrep-provider
	scripts/install-npm-tools console-tools
	scripts/install-python-sdk
	scripts/install-typescript-sdk
	go test ./...

lint: $(GOLANGCI_LINT)
	$(GOLANGCI_LINT) run
	scripts/lint-proto
	scripts/lint-python
	scripts/lint-typescript
	scripts/lint-console
	go mod tidy -diff
	GOOS=windows go build ./...
	GOOS=darwin go build ./...

# BENCH picks benchmarks by name. Their data goes to /var/tmp, because /tmp may
# be memory.
BENCH ?= .
bench:
	scripts/install-test-servers
	scripts/install-test-servers etcd
	TMPDIR=/var/tmp go test ./bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 1h

$(GOLANGCI_LINT):
	GOBIN=$(abspath $(@D)) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
