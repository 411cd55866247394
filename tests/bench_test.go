package tests

import (
	"bufio"
	"encoding/json"
	"flag"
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

var rounds = flag.Int("rounds", 5, "how often a benchmark runs each contender")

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
	m := medians(*rounds, jobs...)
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

// BenchmarkTrappedCall has a sleep of 1 ms stand for the calls that must trap. Natively and under libfaketime, that is 200 s of waiting.
func BenchmarkTrappedCall(b *testing.B) {
	job := workload(b, "sleep", "200000")
	m := medians(*rounds, timed(b, onOneCPU(b, workload(b, "bare", "200000")...)...), timed(b, onOneCPU(b, "true")...),
		timed(b, inside(nil, job...)...), timed(b, inside(nil, "true")...))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(m[0]-m[1], "baseline-s")
	b.ReportMetric((m[2]-m[3])/(m[0]-m[1]), "vtsandbox-ratio")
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
	m := medians(8*(*rounds)+1,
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
	cmd.Dir = workdir(b)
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
	m := medians(*rounds, switching("20"), switching("2000"))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(m[0], "baseline-s")
	b.ReportMetric(m[1]/m[0], "vtsandbox-ratio")
}

// BenchmarkMemory measures the supervisor's peak, and the pages that it shares with the guest, after 200,000 calls and after two million.
func BenchmarkMemory(b *testing.B) {
	for _, job := range []string{"mixed", "io"} {
		b.Run(job, func(b *testing.B) {
			measure := func(when string) func(int) {
				return func(supervisor int) {
					status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", supervisor))
					_, rest, _ := strings.Cut(string(status), "VmHWM:")
					var kilobytes float64
					if _, err := fmt.Sscan(rest, &kilobytes); err != nil {
						b.Fatal(err)
					}
					b.ReportMetric(kilobytes*1024/1e6, "supervisor-MB-"+when)
					b.ReportMetric(float64(sharedBytes(b, supervisor))/1e6, "shared-MB-"+when)
				}
			}
			converse(b, workload(b, job, "2000000"), measure("early"), measure("late"))
			b.ReportMetric(0, "ns/op")
		})
	}
}

// sharedBytes returns the size of all that vtsandbox has mapped into the workload, whether it is resident or not.
func sharedBytes(b *testing.B, supervisor int) (size uint64) {
	for _, pid := range descendants(supervisor) {
		if name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid)); string(name) != "workload\n" {
			continue
		}
		maps, _ := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))
		for line := range strings.Lines(string(maps)) {
			var start, end uint64
			if _, err := fmt.Sscanf(line, "%x-%x", &start, &end); err == nil && strings.Contains(line, "vtsandbox") && !strings.Contains(line, scratch) {
				size += end - start
			}
		}
	}
	if size == 0 {
		b.Fatal("found none of vtsandbox's mappings in the guest")
	}
	return size
}
