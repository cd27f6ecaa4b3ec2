version: "2"
run:
  build-tags: [invariants]
  allow-parallel-runners: true
linters:
  default: standard
  enable: [copyloopvar, errorlint, misspell, nolintlint, unconvert, usestdlibvars, wastedassign]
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
