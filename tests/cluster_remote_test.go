package tests

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/bus"
)

// A site is machines on a bridge, each a network namespace, inside namespaces of the test's own.
// The bridge's own address has Debian's nats-server, and the coordinator.
type site struct {
	t      *testing.T
	dir    string
	holder int
	server *process
}

const siteServer = "tls://10.9.0.100:4222"

func newSite(t *testing.T, machines int) *site {
	needBinary(t)
	s := &site{t: t, dir: workdir(t)}
	holder := launch(t, command{args: []string{"unshare", "-rnm", "sh", "-ec", fmt.Sprintf(`
		mount -t tmpfs tmpfs /run; ip link set lo up; ip link add hub up type bridge; ip addr add 10.9.0.100/24 dev hub
		for i in $(seq %d); do
			ip netns add m$i; ip link add to$i up master hub type veth peer eth0 netns m$i
			nsenter --net=/run/netns/m$i sh -ec "ip link set eth0 up; ip addr add 10.9.0.$i/24 dev eth0"
		done
		echo ready; exec sleep 900`, machines)}})
	await(t, holder, func() bool { return holder.stdout.String() != "" })
	s.holder = holder.pid

	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(10, 9, 0, 100)}, IsCA: true, BasicConstraintsValid: true}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	for name, content := range map[string][]byte{
		"cert.pem": pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), "key.pem": pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
		"secret": []byte("lab:word\n"),
		"nats.conf": []byte(`listen: 10.9.0.100:4222, max_payload: 16KB, tls {cert_file: cert.pem, key_file: key.pem, timeout: 30}
			authorization {timeout: 30, users: [{user: lab, password: word, permissions: {publish: "vtsandbox.>", subscribe: "vtsandbox.>"}}]}`),
	} {
		if err != nil || os.WriteFile(filepath.Join(s.dir, name), content, 0o644) != nil {
			t.Fatal("cannot write ", name, err)
		}
	}
	s.startServer()
	return s
}

// inside returns a command that runs beside the server.
func (s *site) inside(c command) command {
	if c.dir == "" {
		c.dir = s.dir
	}
	c.args = slices.Concat([]string{"nsenter", "-t", strconv.Itoa(s.holder), "-U", "-n", "-m", "--preserve-credentials", "--wd=" + c.dir}, c.args)
	c.env = append(c.env, "PATH="+os.Getenv("PATH")+":/usr/sbin")
	return c
}

func (s *site) startServer() {
	s.server = launch(s.t, s.inside(command{args: []string{"nats-server", "-c", "nats.conf"}}))
	await(s.t, s.server, func() bool { return strings.Contains(s.server.stderr.String(), "Server is ready") })
}

func (s *site) flags(more ...string) []string {
	return append([]string{"--nats", siteServer, "--nats-secret", s.dir + "/secret", "--nats-ca", s.dir + "/cert.pem"}, more...)
}

// startWorker does so on a machine, after a script that may change its mounts.
func (s *site) startWorker(machine int, script string) *process {
	args := []string{"nsenter", fmt.Sprint("--net=/run/netns/m", machine), "unshare", "-m", "sh", "-ec", script + "\nexec \"$@\"", "sh", binary, "worker"}
	p := launch(s.t, s.inside(command{args: append(args, s.flags("--name", fmt.Sprint("m", machine), "--jobs", "1")...), env: []string{"TMPDIR=" + s.dir}}))
	await(s.t, p, func() bool { return strings.Contains(p.stderr.String(), "has joined") })
	return p
}

func (s *site) mustFail(tr *trial, words string) {
	s.t.Helper()
	if r := tr.report; tr.status != 125 || r.Ending != "failed" || !r.Partial || !strings.Contains(tr.stderr, words) || !strings.Contains(r.Problem, words) {
		s.t.Errorf("want %q: %v\n%s", words, tr.result, r.Problem)
	}
}

func TestWorkersOnOtherMachines(t *testing.T) {
	t.Parallel()
	s := newSite(t, 3)
	workers := []*process{s.startWorker(1, ""), s.startWorker(2, ""), s.startWorker(3, "")}
	alone := try(t, s.inside(tangleCommand(t)))

	// The server dies in the middle of the run, with all messages that it holds, and comes back.
	c := s.inside(tangleCommand(t, s.flags("--workers", "3", "--partitioner", "random")...))
	p, spread := launch(t, c), &trial{out: filepath.Join(c.dir, "out")}
	await(t, p, func() bool { return spread.loadReport() == nil && spread.report.VirtualSeconds > 0 })
	_ = syscall.Kill(s.server.pid, syscall.SIGKILL)
	s.server.wait()
	s.startServer()
	if spread.result = p.wait(); spread.loadReport() != nil || spread.status != 0 || len(spread.report.Cluster.Workers) != 3 {
		t.Fatal(spread.result)
	}
	spread.mustEqual(t, alone)

	for _, subject := range [][]string{{"experiment.yaml"}, {"--", "sh", "-c", "cat - experiment.yaml; head -c 5 /dev/urandom >file"}} {
		repeat := func(flags ...string) result {
			args := slices.Concat([]string{binary, "repeat", "-n", "3", "--wall-timeout", "1m"}, flags, subject)
			return run(t, s.inside(command{args: args, dir: s.dirOf("version: 1\nnodes: {a: {run: cat experiment.yaml}}"), stdin: strings.NewReader("input")}))
		}
		if here, there := repeat(), repeat(s.flags("--workers", "3")...); there.status != 0 || there.stdout != here.stdout {
			t.Errorf("here: %v\nthere: %v", here, there)
		}
	}

	// A machine dies without a word.
	tr := interrupt(t, s.inside(endless(t, s.flags("--workers", "2")...)), func(int, int) {
		run(t, s.inside(command{args: []string{"ip", "link", "del", "to2"}}))
		_ = syscall.Kill(workers[1].pid, syscall.SIGKILL)
	})
	s.mustFail(tr, "worker m2 has been silent")
	if capture, _ := os.ReadFile(filepath.Join(tr.out, "nodes/server/eth0.pcap")); tr.output(t, "client") != "begun\n" || len(capture) < 200 {
		t.Errorf("%d bytes were captured", len(capture))
	}

	s.mustFail(interrupt(t, s.inside(endless(t, s.flags("--workers", "2")...)), func(int, int) { _ = syscall.Kill(s.server.pid, syscall.SIGKILL) }), "lost the NATS server")
	_ = syscall.Kill(workers[0].pid, syscall.SIGTERM)
	if r := workers[0].wait(); r.status != 0 {
		t.Error(r)
	}
}

// dirOf returns the same folder for each call.
func (s *site) dirOf(experiment string) string {
	dir := filepath.Join(s.dir, "experiment")
	if os.MkdirAll(dir, 0o755) != nil || os.WriteFile(filepath.Join(dir, "experiment.yaml"), []byte(experiment), 0o644) != nil {
		s.t.Fatal("cannot write in ", dir)
	}
	return dir
}

func TestAWorkerWithOtherProgramsIsRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1)
	program, data := filepath.Join(s.dir, "program"), filepath.Join(s.dir, "data")
	run(t, command{args: []string{"sh", "-c", "cp /bin/true program; echo one >data; echo two >other"}, dir: s.dir})
	s.startWorker(1, "mount --bind /bin/echo program; mount --bind other data")
	tryWith := func(cmd string) *trial {
		return try(t, s.inside(runCommand(t, object{"nodes": object{"a": object{"run": cmd}}}, s.flags()...)))
	}
	s.mustFail(tryWith("sleep 1; "+program), fmt.Sprintf("%q is different on worker m1", program))
	s.mustFail(tryWith("env "+program), fmt.Sprintf("the program %q differs between worker m1 and this machine", program))
	if tr := tryWith("cat " + data); tr.status != 0 || !strings.Contains(tr.stderr, fmt.Sprintf("%q, which the run reads, is different on worker m1", data)) {
		t.Error(tr.result)
	}
	explore := func(dir string, args ...string) result {
		return run(t, s.inside(command{args: slices.Concat([]string{binary, "explore", "--wall-timeout", "1m"}, s.flags("--"), args), dir: dir}))
	}
	if r := explore(workdir(t), "env", program); r.status != 125 || !strings.Contains(r.stderr, "differs between worker m1") {
		t.Errorf("with another program: %v", r)
	}
	if r := explore(s.dir, "true"); r.status != 125 || !strings.Contains(r.stderr, "is different on worker m1") {
		t.Errorf("with another working folder: %v", r)
	}
}

func TestNoOneJoinsWithoutCredentialsAndTLS(t *testing.T) {
	t.Parallel()
	s := newSite(t, 0)
	for _, args := range [][]string{{"-a", "10.9.0.100", "-p", "4223", "--user", "lab", "--pass", "word"}, {"-a", "127.0.0.1", "-p", "4224"}} {
		p := launch(t, s.inside(command{args: append([]string{"nats-server"}, args...)}))
		await(t, p, func() bool { return strings.Contains(p.stderr.String(), "Server is ready") })
	}
	for flags, want := range map[string]string{
		"--nats " + siteServer + " --nats-ca cert.pem":       "NATS needs credentials",
		"--nats " + siteServer + " --nats-secret secret":     "certificate",
		"--nats lab:hush@10.9.0.100:4222 --nats-ca cert.pem": "Authorization Violation",
		"--nats nats://10.9.0.100:4223 --nats-secret secret": "does not offer TLS",
		"--nats nats://127.0.0.1:4224 --nats-secret secret":  "lets in clients without credentials",
	} {
		r := run(t, s.inside(command{args: append([]string{binary, "worker"}, strings.Fields(flags)...)}))
		if r.status != 125 || !strings.Contains(r.stderr, want) || strings.Contains(r.stderr, "hush") {
			t.Errorf("%s: %v", flags, r)
		}
	}
}

func TestAWorkerOfAnotherVersionIsRefused(t *testing.T) {
	t.Parallel()
	access, stop, err := bus.Embed()
	if err != nil {
		t.Fatal(err)
	}
	defer stop()
	conn, err := access.Connect()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if err := conn.Serve(bus.WorkerInfo{Name: "old", Version: "v0.0.1", Cores: 1}, func(string) { t.Error("it was hired") }); err != nil {
		t.Fatal(err)
	}
	if r := run(t, endless(t, "--nats", access.URL)); r.status != 125 || !strings.Contains(r.stderr, `worker "old" runs vtsandbox "v0.0.1"`) {
		t.Error(r)
	}
}
