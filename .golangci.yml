version: "2"
run:
  build-tags: [invariants]
  allow-parallel-runners: true
linters:
  default: standard
  enable: [copyloopvar, depguard, errorlint, misspell, nolintlint, unconvert, usestdlibvars, wastedassign]
  settings:
    # The layout of CONTRIBUTING.md. Each rule denies the whole module, and then allows
    # what the area may import. Test files, cmd and internal/dev may import anything.
    depguard:
      rules:
        base:
          list-mode: lax
          files: ["${config-path}/internal/base/**", "!$test"]
          deny: &module
            - pkg: github.com/sluice/sluice/
              desc: the area's doc.go says what it may import
          allow:
            - github.com/sluice/sluice/internal/base
        slots:
          list-mode: lax
          files: ["${config-path}/slots/*.go", "${config-path}/lazyfree/*.go", "!$test"]
          deny: *module
        redis:
          list-mode: lax
          files: ["${config-path}/internal/redis/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
        config:
          list-mode: lax
          files: ["${config-path}/internal/config/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
        replication:
          list-mode: lax
          files: ["${config-path}/replication/*.go", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
        store:
          list-mode: lax
          files: ["${config-path}/internal/store/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/lazyfree
            - github.com/sluice/sluice/internal/store
        cluster:
          list-mode: lax
          files: ["${config-path}/internal/cluster/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/lazyfree
            - github.com/sluice/sluice/replication
            - github.com/sluice/sluice/internal/cluster
        topology:
          list-mode: lax
          files: ["${config-path}/internal/cluster/topology/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/slots$
        engine:
          list-mode: lax
          files: ["${config-path}/internal/engine/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/lazyfree
            - github.com/sluice/sluice/internal/store
            - github.com/sluice/sluice/internal/engine
        lua:
          list-mode: lax
          files: ["${config-path}/internal/engine/lua/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/engine/lua
        persistence:
          list-mode: lax
          files: ["${config-path}/internal/persistence/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/lazyfree
            - github.com/sluice/sluice/internal/store
            - github.com/sluice/sluice/internal/persistence
            - github.com/sluice/sluice/replication
        migration:
          list-mode: lax
          files: ["${config-path}/slots/migration/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/lazyfree
            - github.com/sluice/sluice/internal/store
            - github.com/sluice/sluice/internal/engine
            - github.com/sluice/sluice/internal/cluster
            - github.com/sluice/sluice/replication
        data-handlers:
          list-mode: lax
          files: ["${config-path}/internal/handler/data/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/lazyfree
            - github.com/sluice/sluice/internal/store
            - github.com/sluice/sluice/internal/engine
            - github.com/sluice/sluice/internal/handler/data
        observe:
          list-mode: lax
          files: ["${config-path}/internal/observe/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/lazyfree
            - github.com/sluice/sluice/internal/store
            - github.com/sluice/sluice/internal/engine
            - github.com/sluice/sluice/internal/persistence
            - github.com/sluice/sluice/internal/cluster
            - github.com/sluice/sluice/replication
            - github.com/sluice/sluice/slots/migration
            - github.com/sluice/sluice/internal/observe
        system-handlers:
          list-mode: lax
          files: ["${config-path}/internal/handler/system/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/lazyfree
            - github.com/sluice/sluice/internal/store
            - github.com/sluice/sluice/internal/engine
            - github.com/sluice/sluice/internal/persistence
            - github.com/sluice/sluice/internal/cluster
            - github.com/sluice/sluice/replication
            - github.com/sluice/sluice/slots/migration
            - github.com/sluice/sluice/internal/handler
        node:
          list-mode: lax
          files: ["${config-path}/node/*.go", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/lazyfree
            - github.com/sluice/sluice/internal/store
            - github.com/sluice/sluice/internal/engine
            - github.com/sluice/sluice/internal/persistence
            - github.com/sluice/sluice/internal/cluster
            - github.com/sluice/sluice/replication
            - github.com/sluice/sluice/slots/migration
            - github.com/sluice/sluice/internal/observe
            - github.com/sluice/sluice/internal/handler
        clustertest:
          list-mode: lax
          files: ["${config-path}/node/clustertest/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/node$
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/internal/tool/client
            - github.com/sluice/sluice/internal/tool/local
        examples:
          list-mode: lax
          files: ["${config-path}/examples/**"]
          deny: *module
        tool:
          list-mode: lax
          files: ["${config-path}/internal/tool/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/lazyfree
            - github.com/sluice/sluice/internal/cluster/topology
            - github.com/sluice/sluice/internal/tool
        remote-tools:
          list-mode: lax
          files: ["${config-path}/internal/tool/client/**", "${config-path}/internal/tool/reshard/**", "${config-path}/internal/tool/importer/**", "${config-path}/internal/tool/source/**", "${config-path}/internal/tool/backup/**", "${config-path}/internal/tool/follow/**", "${config-path}/internal/tool/verify/**", "!$test"]
          deny: *module
          allow:
            - github.com/sluice/sluice/internal/base
            - github.com/sluice/sluice/internal/redis
            - github.com/sluice/sluice/internal/config
            - github.com/sluice/sluice/slots$
            - github.com/sluice/sluice/lazyfree
            - github.com/sluice/sluice/internal/cluster/topology
            - github.com/sluice/sluice/internal/tool/client
            - github.com/sluice/sluice/internal/tool/source
            - github.com/sluice/sluice/internal/tool/importer
  exclusions:
    presets: [std-error-handling]
    rules:
      # These errors are replies, in Redis's own words.
      - path: internal/(engine/script|handler/system/scriptcmd)/
        text: ST1005
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
