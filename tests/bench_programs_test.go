package tests

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func goRoot(b *testing.B) string {
	r := run(b, command{args: []string{"go", "env", "GOROOT"}, dir: "."})
	if r.status != 0 {
		b.Fatal(r)
	}
	return strings.TrimSpace(r.stdout)
}

// BenchmarkPrograms times real programs that do little but make system calls. In each script, $0 is Go's tree.
func BenchmarkPrograms(b *testing.B) {
	for _, program := range []struct{ name, script string }{
		{"dd", `dd bs=512 count=200000 </dev/zero >/dev/null`},
		{"find", `find "$0" /usr/include -size +1000k`},
		{"tar", `tar -C "$0" -c src | wc -c`},
		{"pipe", `head -c 500M </dev/zero | wc -c`},
		{"sqlite", `{ echo 'PRAGMA synchronous = OFF; CREATE TABLE numbers (n);'; seq -f 'INSERT INTO numbers VALUES (%g);' 5000; } | sqlite3 -bail numbers.db`},
		{"redis", `redis-server --save '' --port 0 --unixsocket socket >log &
			while [ ! -S socket ]; do sleep 0.01; done
			redis-benchmark -q -s socket -t set,get -n 50000
			redis-cli -s socket shutdown
			wait $!`},
	} {
		b.Run(program.name, func(b *testing.B) {
			job := []string{"bash", "-eo", "pipefail", "-c", program.script, goRoot(b)}
			againstNative(b, job, job)
		})
	}
}

// BenchmarkPgbench has four clients make 500 transactions each over a Unix socket. The time includes the server's start and end.
func BenchmarkPgbench(b *testing.B) {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/pgbench")
	if len(found) == 0 {
		b.Fatal("PostgreSQL is not installed: run scripts/setup bench")
	}
	dir := workdir(b)
	env := []string{"PATH=" + filepath.Dir(found[0]) + ":/usr/bin:/bin", "HOME=" + dir, "LC_ALL=C", "PGHOST=" + dir, "PGDATABASE=postgres"}
	do := func(args ...string) time.Duration {
		r := run(b, command{args: args, dir: dir, env: env, nobody: os.Geteuid() == 0}) // the server refuses root
		if r.status != 0 {
			b.Fatal(args, r)
		}
		return r.wall
	}
	withServer := func(client string) []string {
		return []string{"sh", "-ec", `postgres -D data -h '' -k "$PGHOST" -F 2>log &
			until pg_isready -q; do kill -0 $!; sleep 0.01; done
			` + client + `; kill -INT $!; wait $!`}
	}
	do("sh", "-c", "initdb --no-sync --auth trust data")
	do(withServer("pgbench --initialize --quiet")...)
	do("mv", "data", "fresh")
	job := withServer("pgbench --no-vacuum --client 4 --transactions 500")
	afresh := func(args []string) func() time.Duration {
		return func() time.Duration {
			do("sh", "-c", "rm -rf data && cp -a fresh data")
			return do(args...)
		}
	}
	m := medians(*rounds, afresh(onOneCPU(b, job...)), afresh(inside(nil, job...)), afresh(onOneCPU(b, withFaketime(job...)...)), timed(b, inside(nil, "true")...))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(m[0], "baseline-s")
	b.ReportMetric((m[1]-m[3])/m[0], "vtsandbox-ratio")
	b.ReportMetric(m[2]/m[0], "libfaketime-ratio")
}

// BenchmarkNetHTTP runs the short tests of Go's net/http, once each way. libfaketime has no hold on a Go program.
func BenchmarkNetHTTP(b *testing.B) {
	suite := filepath.Join(workdir(b), "http.test")
	if err := buildProgram(suite, "go", "test", "-c", "-o", suite, "net/http"); err != nil {
		b.Fatal(err)
	}
	dir := filepath.Join(goRoot(b), "src/net/http")
	measure := func(where string, args []string) float64 {
		// Both run as the root of a namespace, so that the same tests are skipped.
		r := run(b, command{args: isolated(append(args, suite, "-test.short")...), dir: dir, env: []string{"TMPDIR=" + workdir(b)}, limit: 10 * time.Minute})
		if lines := strings.Split(r.stdout, "\n"); !slices.Contains(lines, "PASS") && !slices.Contains(lines, "FAIL") {
			b.Fatal(where, r)
		}
		if r.status != 0 {
			b.Log(where, r.stdout)
		}
		b.ReportMetric(float64(strings.Count("\n"+r.stdout, "\n--- FAIL")), "failed-"+where)
		return r.wall.Seconds()
	}
	// Some tests run the go command. The first run fills its cache, which a clock that is years ahead would empty.
	measure("natively", onOneCPU(b))
	native, sandboxed := measure("natively", onOneCPU(b)), measure("inside", inside([]string{"--wall-timeout", "9m", "--start-time", "now"}))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(native, "baseline-s")
	b.ReportMetric(sandboxed/native, "vtsandbox-ratio")
}

// BenchmarkSeed compares 300 seeds of explore, one at a time, with as many native runs of a tiny program.
func BenchmarkSeed(b *testing.B) {
	job := workload(b, "tiny", "10")
	loop := append([]string{"sh", "-ec", `for run in $(seq 300); do "$@"; done`, "sh"}, job...)
	m := medians(*rounds, timed(b, onOneCPU(b, loop...)...), timed(b, onOneCPU(b, withFaketime(loop...)...)...),
		timed(b, append([]string{binary, "explore", "--seeds", "300", "--jobs", "1", "--wall-timeout", "1m", "--"}, job...)...))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(m[0], "baseline-s")
	b.ReportMetric(m[2]/m[0], "vtsandbox-ratio")
	b.ReportMetric(m[1]/m[0], "libfaketime-ratio")
}
