version: "2"

run:
  build-tags: [integration, compat]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gochecknoinits
    - gocritic
    - lll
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
    lll: {line-length: 140, tab-width: 4}
    gocritic: {enabled-checks: [initClause]}
    # The import rule: a package imports its own group, the groups below it, api and client. From the top, the
    # groups are cli, server, transport, service, core, external, agent and base. Tests may import any of them.
    depguard:
      rules:
        public:
          files: ["${base-path}/api/*.go", "${base-path}/client/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd, github.com/keywell-project/keywell/api]
        cli:
          files: ["${base-path}/internal/cli/**", "!$test"]
          list-mode: lax
          deny: &internal [{pkg: github.com/keywell-project/keywell/internal/, desc: see the import rule in .golangci.yml}]
          allow:
            - github.com/keywell-project/keywell/internal/cli
            - github.com/keywell-project/keywell/internal/server
            - github.com/keywell-project/keywell/internal/transport/
            - github.com/keywell-project/keywell/internal/service/
            - github.com/keywell-project/keywell/internal/core/
            - github.com/keywell-project/keywell/internal/external/
            - github.com/keywell-project/keywell/internal/agent/
            - github.com/keywell-project/keywell/internal/base/
        server:
          files: ["${base-path}/internal/server/**", "!$test"]
          list-mode: lax
          deny: *internal
          allow:
            - github.com/keywell-project/keywell/internal/server
            - github.com/keywell-project/keywell/internal/transport/
            - github.com/keywell-project/keywell/internal/service/
            - github.com/keywell-project/keywell/internal/core/
            - github.com/keywell-project/keywell/internal/external/
            - github.com/keywell-project/keywell/internal/agent/
            - github.com/keywell-project/keywell/internal/base/
        # Of the core, a transport knows only who calls. It cannot name the database or a key.
        transport:
          files: ["${base-path}/internal/transport/**", "!$test"]
          list-mode: lax
          deny: *internal
          allow:
            - github.com/keywell-project/keywell/internal/transport/
            - github.com/keywell-project/keywell/internal/service/
            - github.com/keywell-project/keywell/internal/core/access
            - github.com/keywell-project/keywell/internal/core/authn
            - github.com/keywell-project/keywell/internal/base/
        service:
          files: ["${base-path}/internal/service/**", "!$test"]
          list-mode: lax
          deny: *internal
          allow:
            - github.com/keywell-project/keywell/internal/service/
            - github.com/keywell-project/keywell/internal/core/
            - github.com/keywell-project/keywell/internal/external/
            - github.com/keywell-project/keywell/internal/agent/
            - github.com/keywell-project/keywell/internal/base/
        core:
          files: ["${base-path}/internal/core/**", "!$test"]
          list-mode: lax
          deny: *internal
          allow:
            - github.com/keywell-project/keywell/internal/core/
            - github.com/keywell-project/keywell/internal/external/
            - github.com/keywell-project/keywell/internal/agent/
            - github.com/keywell-project/keywell/internal/base/
        external:
          files: ["${base-path}/internal/external/**", "!$test"]
          list-mode: lax
          deny: *internal
          allow:
            - github.com/keywell-project/keywell/internal/external/
            - github.com/keywell-project/keywell/internal/agent/
            - github.com/keywell-project/keywell/internal/base/
        agent:
          files: ["${base-path}/internal/agent/**", "!$test"]
          list-mode: lax
          deny: *internal
          allow:
            - github.com/keywell-project/keywell/internal/agent/
            - github.com/keywell-project/keywell/internal/base/
        base:
          files: ["${base-path}/internal/base/**", "!$test"]
          list-mode: lax
          deny: *internal
          allow:
            - github.com/keywell-project/keywell/internal/base/

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/keywell-project/keywell]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
