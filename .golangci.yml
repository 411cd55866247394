version: "2"
run:
  build-tags: [suites]
linters:
  default: standard
  enable: [misspell, nolintlint, unconvert, unparam, wastedassign]
  settings:
    misspell:
      ignore-rules: [rela]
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
