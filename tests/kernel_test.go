package tests

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// passWithKernel is succeed for a run with kernel stacks, which the report must own up to.
func passWithKernel(t *testing.T, c command) *trial {
	t.Helper()
	tr := succeed(t, withTaps(t, c))
	if tr.report.Repeatable || !slices.ContainsFunc(tr.report.UnrepeatableBecause, func(cause string) bool { return strings.Contains(cause, "kernel's stack") }) {
		t.Errorf("the causes are %q", tr.report.UnrepeatableBecause)
	}
	return tr
}

func kernel(run ...any) object { return object{"stack": "kernel", "run": run} }

func TestOSPFFindsAnotherWayAfterACut(t *testing.T) {
	t.Parallel()
	pings := passWithKernel(t, example(t, "bird/ospf.yaml", "run", "--out", "out")).output(t, "a")
	within(t, "the round trip before", numbers(t, pings, `icmp_seq=20 ttl=62 time=([\d.]+)`)[0], 30, 30.2)
	within(t, "the round trip after", numbers(t, pings, `icmp_seq=100 ttl=61 time=([\d.]+)`)[0], 40, 40.2)
	// A neighbour is dead 40 s after its last hello, and those come every 10 s.
	within(t, "the seconds of silence", 100-numbers(t, pings, `(\d+) received`)[0], 30, 43)
}

func TestOpenVSwitchForwardsAsItsControllerSays(t *testing.T) {
	t.Parallel()
	tr := passWithKernel(t, example(t, "ovs/openflow.yaml", "run", "--out", "out"))
	within(t, "the replies", numbers(t, tr.stream(t, "client", 1, "stdout"), `(\d+) received`)[0], 3, 3)
	within(t, "Mbit/s", numbers(t, tr.stream(t, "client", 2, "stdout"), `([\d.]+) Mbits/sec +receiver`)[0], 9.3, 9.7)
}

func TestKernelAndVirtualStacksShareASwitch(t *testing.T) {
	t.Parallel()
	const pings = "for v in 4 6; do for to in %s; do ping -$v -c 2 -s 3000 $to | grep icmp_seq=2 || exit; done; done"
	link := object{"rate": "100Mbit", "delay": "5ms"}
	e := object{"switches": []string{"s"}, "links": []object{linked("a", "s", link), linked("k", "s", link), linked("idle", "s", link)}, "nodes": object{
		"a":    object{"run": []any{strings.Replace(pings, "%s", "k idle", 1), object{"cmd": "iperf3 -s", "daemon": true}}},
		"k":    kernel(strings.Replace(pings, "%s", "a idle", 1), object{"cmd": "iperf3 -J -c a -n 200K -R", "at": "10s"}),
		"idle": object{"stack": "kernel"},
	}}
	tr := passWithKernel(t, runCommand(t, e, "--pcap"))
	for _, rtt := range numbers(t, tr.output(t, "a")+tr.output(t, "k"), `time=([\d.]+)`) {
		// Each way has three fragments to send, and the longest once more at the switch.
		within(t, "a round trip", rtt, 20.6, 20.9)
	}
	r := run(t, command{args: []string{"tshark", "-n", "-r", filepath.Join(tr.out, "nodes/k/eth0.pcap"), "-Y", "arp.opcode == 2", "-T", "fields", "-e", "arp.src.hw_mac"}})
	if !strings.Contains(r.stdout, "02:00:0a:00:00:01") {
		t.Errorf("the capture has no answer from a: %v", r)
	}
}

func TestALinuxBridgeCarriesTheLinksRate(t *testing.T) {
	t.Parallel()
	link := object{"rate": "50Mbit", "delay": "2ms"}
	e := iperf("-t 1 -O 1", 1, link)
	delete(e, "switches")
	e["nodes"].(object)["s0"] = kernel("ip link add br0 up type bridge && ip link set eth0 master br0 && ip link set eth1 master br0")
	within(t, "Mbit/s", passWithKernel(t, runCommand(t, e)).received(t, "client"), 47.5, 48.5)
}

// Nothing else is due, so the run must wait for the kernel's timer to send the SYN again.
func TestAKernelsRetransmissionIsWaitedFor(t *testing.T) {
	t.Parallel()
	const connect = `import socket; socket.create_connection(("10.0.0.2", 80))`
	const listen = `import socket; socket.create_server(("", 80)).accept()`
	e := chain(kernel([]string{"/usr/bin/python3", "-c", connect}), object{"run": [][]string{{"/usr/bin/python3", "-c", listen}}}, 0, object{"delay": "1ms", "down": true})
	e["events"] = []object{{"at": "50ms", "link": []string{"client", "server"}, "set": object{"down": false}}}
	if tr := passWithKernel(t, runCommand(t, e)); tr.report.Links[0].Directions[0].Drops["down"] == 0 {
		t.Error("nothing was lost")
	}
}

func TestADeletedInterfaceCostsNoWindows(t *testing.T) {
	t.Parallel()
	e := chain(kernel("ip link delete eth0 && sleep 1000"), client("! ping -c 1 client"), 0, object{"delay": "1ms"})
	within(t, "the windows", passWithKernel(t, runCommand(t, e)).report.Windows, 1, 100)
}

func TestMalformedFramesHarmNoOne(t *testing.T) {
	t.Parallel()
	const send = `
import random, socket
s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
s.bind(("eth0", 0))
starts = [b"\x08\x00\x45\x00\x00\x3c\0\0\0\0\x40\x06", b"\x08\x00", b"\x08\x06\0\1\x08\0\6\4\0\1", b"\x86\xdd\x60\0\0\0\0\x20\x3a\xff", b"\x86\xdd\x60\0\0\0\0\x20\x06"]
for _ in range(3000):
    start = random.choice(starts)
    s.send(bytes.fromhex("02000a000002" "02000a000001") + start[:random.randint(2, 30)] + random.randbytes(random.randint(0, 90)))
`
	e := chain(kernel([]string{"/usr/bin/python3", "-c", send}, object{"cmd": "ping -c 1 server", "at": "1s"}), object{}, 0, object{"delay": "1ms"})
	if tr := passWithKernel(t, runCommand(t, e)); tr.report.Links[0].Directions[0].Packets < 3000 {
		t.Error("the frames did not arrive")
	}
}
