version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gochecknoinits
    - gocritic
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - usetesting
  exclusions:
    presets: [std-error-handling]
    rules:
      # Tests read better with servertest's checks unqualified.
      - {path: _test\.go, linters: [revive], text: dot-imports}
  settings:
    nolintlint: {require-explanation: true, require-specific: true}
    # Imports point down only: edge, domain, base, store. Tests may use the
    # whole server.
    depguard:
      rules:
        public:
          files: ["${base-path}/api/*.go", "${base-path}/client/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd, github.com/keywell-project/keywell/api]
        store:
          files: ["**/internal/store/*.go", "**/internal/syntax/*.go", "**/internal/durable/*.go", "**/internal/{span,compact,panics,http1}/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/keywell-project/keywell/api
            - github.com/keywell-project/keywell/internal/compact
            - github.com/keywell-project/keywell/internal/panics
            - github.com/keywell-project/keywell/internal/span
          deny:
            - {pkg: github.com/keywell-project/keywell, desc: imports point down only}
        base:
          files: ["**/internal/{seal,changelog,mirror,audit,lease,redis,outbound,expression,identity,timer,vault,fileformat,fetch,telemetry}/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/keywell-project/keywell/api
            - github.com/keywell-project/keywell/internal/compact
            - github.com/keywell-project/keywell/internal/panics
            - github.com/keywell-project/keywell/internal/span
            - github.com/keywell-project/keywell/internal/syntax
            - github.com/keywell-project/keywell/internal/durable
            - github.com/keywell-project/keywell/internal/store
            - github.com/keywell-project/keywell/internal/seal
            - github.com/keywell-project/keywell/internal/changelog
            - github.com/keywell-project/keywell/internal/mirror
            - github.com/keywell-project/keywell/internal/audit
            - github.com/keywell-project/keywell/internal/lease
            - github.com/keywell-project/keywell/internal/redis
            - github.com/keywell-project/keywell/internal/outbound
            - github.com/keywell-project/keywell/internal/expression
            - github.com/keywell-project/keywell/internal/identity
            - github.com/keywell-project/keywell/internal/timer
            - github.com/keywell-project/keywell/internal/vault
          deny:
            - {pkg: github.com/keywell-project/keywell, desc: imports point down only}
        domain:
          files: ["**/internal/{access,secret,config,delivery,sink,backup,retention,metrics,rekey,connection,broker,rotation}/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/keywell-project/keywell/api
            - github.com/keywell-project/keywell/client
            - github.com/keywell-project/keywell/internal/compact
            - github.com/keywell-project/keywell/internal/panics
            - github.com/keywell-project/keywell/internal/span
            - github.com/keywell-project/keywell/internal/syntax
            - github.com/keywell-project/keywell/internal/durable
            - github.com/keywell-project/keywell/internal/store
            - github.com/keywell-project/keywell/internal/seal
            - github.com/keywell-project/keywell/internal/changelog
            - github.com/keywell-project/keywell/internal/mirror
            - github.com/keywell-project/keywell/internal/audit
            - github.com/keywell-project/keywell/internal/lease
            - github.com/keywell-project/keywell/internal/redis
            - github.com/keywell-project/keywell/internal/outbound
            - github.com/keywell-project/keywell/internal/expression
            - github.com/keywell-project/keywell/internal/identity
            - github.com/keywell-project/keywell/internal/timer
            - github.com/keywell-project/keywell/internal/vault
            - github.com/keywell-project/keywell/internal/fileformat
            - github.com/keywell-project/keywell/internal/fetch
            - github.com/keywell-project/keywell/internal/access
            - github.com/keywell-project/keywell/internal/secret
            - github.com/keywell-project/keywell/internal/config
            - github.com/keywell-project/keywell/internal/delivery
            - github.com/keywell-project/keywell/internal/sink
            - github.com/keywell-project/keywell/internal/backup
            - github.com/keywell-project/keywell/internal/retention
            - github.com/keywell-project/keywell/internal/metrics
            - github.com/keywell-project/keywell/internal/telemetry
            - github.com/keywell-project/keywell/internal/rekey
            - github.com/keywell-project/keywell/internal/connection
            - github.com/keywell-project/keywell/internal/broker
            - github.com/keywell-project/keywell/internal/rotation
          deny:
            - {pkg: github.com/keywell-project/keywell, desc: imports point down only}
        edge:
          files: ["**/internal/{edge,httpapi,grpcapi,vaultapi,springapi,ofrepapi,console}/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/keywell-project/keywell/internal/edge
            - github.com/keywell-project/keywell/internal/identity
            - github.com/keywell-project/keywell/internal/seal
            - github.com/keywell-project/keywell/api
            - github.com/keywell-project/keywell/internal/compact
            - github.com/keywell-project/keywell/internal/panics
            - github.com/keywell-project/keywell/internal/span
            - github.com/keywell-project/keywell/internal/syntax
            - github.com/keywell-project/keywell/internal/fileformat
            - github.com/keywell-project/keywell/internal/access
            - github.com/keywell-project/keywell/internal/secret
            - github.com/keywell-project/keywell/internal/config
            - github.com/keywell-project/keywell/internal/delivery
            - github.com/keywell-project/keywell/internal/sink
            - github.com/keywell-project/keywell/internal/backup
            - github.com/keywell-project/keywell/internal/retention
            - github.com/keywell-project/keywell/internal/metrics
            - github.com/keywell-project/keywell/internal/telemetry
            - github.com/keywell-project/keywell/internal/rekey
            - github.com/keywell-project/keywell/internal/connection
            - github.com/keywell-project/keywell/internal/broker
            - github.com/keywell-project/keywell/internal/rotation
          deny:
            - {pkg: github.com/keywell-project/keywell, desc: imports point down only}

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/keywell-project/keywell]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
