LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)
EMULATOR := bin/vtsandbox-qemu

.PHONY: build emulator demo setup test linter lint suites soak races race-programs old-kernel bench reproduce install dist dist-test clean

# Builds bin/vtsandbox.
build:
	@scripts/setup build emulator
	go build -o bin/vtsandbox ./cmd/vtsandbox

# Builds a static QEMU for --clock instructions, from this distribution's source package or from QEMU_DSC=FILE.dsc.
emulator: $(EMULATOR)

$(EMULATOR): $(wildcard scripts/qemu/*) $(if $(QEMU_DSC),always)
	@scripts/setup build emulator-build
	scripts/qemu/build $@ $(QEMU_DSC)

.PHONY: always

# An hour passes.
demo: build
	bin/vtsandbox exec --wall-timeout 1m -- sh -c 'date; sleep 3600; date'

# Installs the packages that the tests need. Their services are neither started nor enabled.
setup:
	@scripts/setup build emulator test dist shells

# Go's test cache cannot see the C guests or the binary that the tests build. Vetting is left to lint.
# A skip fails the run unless tests/expected-skips.txt has its reason. LIST_SKIPS=1 names every skipped test.
test: setup
	@go build -o bin/testreport ./scripts/testreport
	bin/testreport -expected tests/expected-skips.txt $(if $(LIST_SKIPS),-list-skips) go test -json -count=1 -timeout 17m -vet=off ./...

lint $(LINT): export GOGC := 400
lint: $(LINT)
	@scripts/setup build
	go build ./...
	go vet ./...
	$(LINT) run ./...

linter: $(LINT)

# Most of it is linters that are switched off, and not worth optimizing.
$(LINT):
	GOBIN=$(CURDIR)/bin go install -ldflags='-s -w' -gcflags='github.com/...=-N -l -dwarf=false' github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

# Runs parts of CPython's and Go's own test suites, natively and inside, and compares them.
suites:
	@scripts/setup build emulator test suites
	go test -count=1 -timeout 30m -tags suites -run Suites -v ./tests

# A hundred runs of each of several programs, and twenty of the etcd example, on a busy host, must give one digest. So must the fast
# path and the trapped one, for those and for hundreds of random sequences of calls.
soak:
	@scripts/setup build emulator test
	go test -count=1 -timeout 60m -run 'OneDigest|Etcd' -v ./tests -runs 100
	go test -count=1 -timeout 60m -run 'RandomCallSequences|SharedPages' ./tests -sequences 20 -steps 3000

# Explore must find 90 % of the bugs in tests/races within 200 runs each, and fail no mended twin. Every find must replay on a busy host.
races:
	@scripts/setup build emulator races
	go test -count=1 -timeout 120m -run RaceCorpusInFull -v ./tests -races

# Builds the programs of tests/races into bin/races.
race-programs:
	@scripts/setup build races
	tests/races/build bin/races

# Boots a Debian kernel that can lose seccomp replies in QEMU, and tries vtsandbox there. KERNEL names another vmlinuz.
old-kernel:
	@scripts/setup build old-kernel
	scripts/old-kernel $(KERNEL)

# Prints the table in docs/performance.md. Run it on an idle machine.
bench:
	@scripts/setup build emulator bench races
	go test -run '^$$' -bench . -benchtime 1x -timeout 240m ./tests

# Runs the papers' network experiments: prints the table in docs/papers.md, and leaves plots in bin/papers.
reproduce: build
	@scripts/setup test
	cd examples/papers && go run ./reproduce -vtsandbox $(CURDIR)/bin/vtsandbox -out $(CURDIR)/bin/papers

# Also installs the emulator, if it has been built.
install:
	@scripts/setup build emulator
	go install ./cmd/vtsandbox
	if [ -e $(EMULATOR) ]; then install $(EMULATOR) "$$(dirname "$$(go list -f '{{.Target}}' ./cmd/vtsandbox)")"; fi

# Leaves a static binary in dist, with a tarball and a Debian package of it and the emulator.
dist: $(EMULATOR)
	@scripts/setup build dist
	rm -rf dist
	scripts/build-static dist/vtsandbox
	scripts/package dist/vtsandbox dist $(EMULATOR)

# The suite packs a binary that is quicker to build. This tests the real packages, and adds lintian.
dist-test: dist
	@scripts/setup emulator dist-test
	go test -count=1 -timeout 12m -run 'Packages|GoInstall' ./tests -dist $(CURDIR)/dist
	lintian --fail-on error,warning dist/*.deb

clean:
	rm -rf bin dist
