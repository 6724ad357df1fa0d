version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - sloglint
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    depguard:
      rules:
        leaves:
          files: ["**/fieldproto/*.go", "**/tables/*.go", "**/wan/dnp3/*.go", "!$test"]
          deny:
            - pkg: lampgate/
              desc: the protocol packages import nothing else of the project
        field:
          files: ["**/devices/**", "!$test"]
          deny:
            - pkg: lampgate/wan
              desc: the field side knows nothing of the uplinks
        wiring:
          files: ["$all", "!**/cmd/**", "!**/internal/gateway/**", "!**/internal/config/**", "!$test"]
          deny:
            - pkg: lampgate/internal/config
              desc: only cmd and internal/gateway read the wiring file
    misspell:
      ignore-rules: [mosquitto]
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
