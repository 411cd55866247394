version: "2"
run:
  build-tags: [suites]
linters:
  default: standard
  enable: [depguard, misspell, nolintlint, unconvert, unparam, wastedassign]
  settings:
    misspell:
      ignore-rules: [rela]
    # Imports run one way: each layer may use only those before it, and tracer and netem not each other.
    depguard:
      rules:
        base:
          files: ["${base-path}/internal/base/**"]
          deny:
            - {pkg: github.com/vtsandbox/vtsandbox/internal/config, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/internal/network, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/clock, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/iosync, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/internal/output, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/tracer, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/netem, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/sandbox, desc: imports run one way}
        config-and-network:
          files: ["${base-path}/internal/config/**", "${base-path}/internal/network/**"]
          deny:
            - {pkg: github.com/vtsandbox/vtsandbox/clock, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/iosync, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/internal/output, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/tracer, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/netem, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/sandbox, desc: imports run one way}
        models:
          files: ["${base-path}/clock/**", "${base-path}/iosync/**"]
          deny:
            - {pkg: github.com/vtsandbox/vtsandbox/internal/output, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/tracer, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/netem, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/sandbox, desc: imports run one way}
        output:
          files: ["${base-path}/internal/output/**"]
          deny:
            - {pkg: github.com/vtsandbox/vtsandbox/tracer, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/netem, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/sandbox, desc: imports run one way}
        tracer:
          files: ["${base-path}/tracer/**"]
          deny:
            - {pkg: github.com/vtsandbox/vtsandbox/sandbox, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/netem, desc: imports run one way}
        netem:
          files: ["${base-path}/netem/**"]
          deny:
            - {pkg: github.com/vtsandbox/vtsandbox/sandbox, desc: imports run one way}
            - {pkg: github.com/vtsandbox/vtsandbox/tracer, desc: imports run one way}
    errcheck:
      # Where a close can lose data, the code checks it.
      exclude-functions:
        - golang.org/x/sys/unix.Close
        - (*os.File).Close
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
