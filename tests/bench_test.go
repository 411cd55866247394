package tests

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Each benchmark prints ratios of medians. The contenders take turns, so that a
// slow spell of the host falls on all of them. docs/performance.md has the method.

const rounds = 5

// medians runs the jobs in turn, and returns the median of what each measures.
func medians(count int, jobs ...func() time.Duration) []float64 {
	samples, middle := make([][]time.Duration, len(jobs)), make([]float64, len(jobs))
	for range count {
		for i, job := range jobs {
			samples[i] = append(samples[i], job())
		}
	}
	for i := range jobs {
		slices.Sort(samples[i])
		middle[i] = samples[i][count/2].Seconds()
	}
	return middle
}

func timed(b *testing.B, args ...string) func() time.Duration {
	return func() time.Duration {
		r := run(b, command{args: args})
		if r.status != 0 {
			b.Fatal(args, r)
		}
		return r.wall
	}
}

// onOneCPU gives a native program what a guest has.
func onOneCPU(b *testing.B, args ...string) []string {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		b.Fatal(err)
	}
	cpu := 0
	for !allowed.IsSet(cpu) {
		cpu++
	}
	return append([]string{"taskset", "-c", strconv.Itoa(cpu)}, args...)
}

func withFaketime(args ...string) []string {
	return append([]string{"env", "LD_PRELOAD=/usr/lib/x86_64-linux-gnu/faketime/libfaketime.so.1", "FAKETIME=+10y"}, args...)
}

// againstNative compares a job in the sandbox and under libfaketime with the
// baseline, natively. Each has the time that it takes to run `true` taken off.
func againstNative(b *testing.B, baseline, job []string, flags ...string) {
	var jobs []func() time.Duration
	for _, args := range [][]string{baseline, {"true"}} {
		jobs = append(jobs, timed(b, onOneCPU(b, args...)...))
	}
	for _, args := range [][]string{job, {"true"}} {
		jobs = append(jobs, timed(b, inside(flags, args...)...), timed(b, onOneCPU(b, withFaketime(args...)...)...))
	}
	m := medians(rounds, jobs...)
	native := m[0] - m[1]
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(native, "baseline-s")
	b.ReportMetric((m[2]-m[4])/native, "vtsandbox-ratio")
	b.ReportMetric((m[3]-m[5])/native, "libfaketime-ratio")
}

func workload(b testing.TB, args ...string) []string {
	return append([]string{compile(b, "programs/workload.c")}, args...)
}

func BenchmarkClockRead(b *testing.B) {
	job := workload(b, "clock", "20000000")
	againstNative(b, job, job)
}

func BenchmarkTrappedCall(b *testing.B) {
	againstNative(b, workload(b, "bare", "200000"), workload(b, "write", "200000"))
}

func BenchmarkComputation(b *testing.B) {
	job := workload(b, "compute", "1500000000")
	againstNative(b, job, job)
}

func BenchmarkComputationOnCPUTime(b *testing.B) {
	job := workload(b, "compute", "1500000000")
	againstNative(b, job, job, "--clock", "cputime")
}

func BenchmarkSortInTheEmulator(b *testing.B) {
	needEmulator(b)
	job := workload(b, "sort", "2000000")
	againstNative(b, job, job, strings.Fields(emulated)...)
}

// BenchmarkAdaptiveTDF runs three phases of two virtual seconds: light, five
// times what the machine can carry, and light. The baseline is a fixed factor
// of 8, the least power of two that carries the heavy phase.
func BenchmarkAdaptiveTDF(b *testing.B) {
	job := periodic(b, "2000", "0.1", "5", "0.1")
	var walls []float64
	for _, tdf := range []string{"8", "auto"} {
		r, report := reported(b, "--clock dilated --tdf "+tdf, job)
		var light, heavy, lightAgain float64
		if _, err := fmt.Sscan(r.stdout, &light, &heavy, &lightAgain); err != nil {
			b.Fatal(r)
		}
		walls = append(walls, report.Wall)
		b.ReportMetric(light+heavy+lightAgain, "missed-at-"+tdf)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(walls[0], "baseline-s")
	b.ReportMetric(100*(1-walls[1]/walls[0]), "%-less-wall-time")
}

func BenchmarkCompile(b *testing.B) {
	pattern, _ := filepath.Abs("guests/[cf]*.c")
	sources, _ := filepath.Glob(pattern)
	job := append([]string{"gcc", "-O2", "-c"}, sources...)
	againstNative(b, job, job)
}

func BenchmarkSpawn(b *testing.B) {
	job := []string{"sh", "-c", "for i in $(seq 500); do /bin/true; done"}
	againstNative(b, job, job)
}

func BenchmarkStart(b *testing.B) {
	bundle := workdir(b)
	rootless := map[bool][]string{true: {"--rootless"}}[os.Geteuid() != 0]
	timed(b, slices.Concat([]string{"runc", "spec", "--bundle", bundle}, rootless)...)()
	path := filepath.Join(bundle, "config.json")
	var config map[string]any
	content, _ := os.ReadFile(path)
	if err := json.Unmarshal(content, &config); err != nil {
		b.Fatal(err)
	}
	process := config["process"].(map[string]any)
	process["terminal"], process["args"] = false, []string{"/bin/true"}
	delete(process, "rlimits")
	for _, folder := range []string{"/usr", "/bin", "/lib", "/lib64"} {
		config["mounts"] = append(config["mounts"].([]any), map[string]any{"destination": folder, "source": folder, "type": "bind", "options": []string{"rbind"}})
	}
	content, _ = json.Marshal(config)
	if err := os.WriteFile(path, content, 0o644); err != nil {
		b.Fatal(err)
	}
	if err := os.Mkdir(filepath.Join(bundle, "rootfs"), 0o755); err != nil {
		b.Fatal(err)
	}
	m := medians(8*rounds+1,
		timed(b, "runc", "--root", workdir(b), "run", "--bundle", bundle, fmt.Sprint("vtsandbox-bench-", os.Getpid())),
		timed(b, inside(nil, "true")...))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(m[0], "baseline-s")
	b.ReportMetric(m[1]/m[0], "vtsandbox-ratio")
}

// converse starts a job, and calls each step when it has printed a line. The job then gets a line of input.
func converse(b *testing.B, job []string, steps ...func(supervisor int)) {
	needBinary(b)
	cmd := exec.Command(binary, append([]string{"exec", "--wall-timeout", "15m", "--"}, job...)...)
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil || inErr != nil || outErr != nil {
		b.Fatal(err, inErr, outErr)
	}
	lines := bufio.NewScanner(out)
	for _, step := range steps {
		if !lines.Scan() {
			b.Fatal(job, cmd.Wait())
		}
		step(cmd.Process.Pid)
		_, _ = fmt.Fprintln(in)
	}
	if err := cmd.Wait(); err != nil {
		b.Fatal(job, err)
	}
}

func BenchmarkSwitchWith2000Parked(b *testing.B) {
	switching := func(parked string) func() time.Duration {
		return func() (took time.Duration) {
			var begin time.Time
			converse(b, workload(b, "switch", "20000", parked), func(int) { begin = time.Now() }, func(int) { took = time.Since(begin) })
			return took
		}
	}
	m := medians(rounds, switching("20"), switching("2000"))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(m[0], "baseline-s")
	b.ReportMetric(m[1]/m[0], "vtsandbox-ratio")
}

func BenchmarkSupervisorMemory(b *testing.B) {
	peak := func(unit string) func(int) {
		return func(supervisor int) {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", supervisor))
			_, rest, _ := strings.Cut(string(status), "VmHWM:")
			var kilobytes float64
			if _, err := fmt.Sscan(rest, &kilobytes); err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(kilobytes*1024/1e6, unit)
		}
	}
	converse(b, workload(b, "mixed", "10000000"), peak("MB-after-1M-calls"), peak("MB-after-10M-calls"))
	b.ReportMetric(0, "ns/op")
}
