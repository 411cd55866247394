package sandbox

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/config/shadow"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

func mustParse(t *testing.T, text, dir string) *Experiment {
	t.Helper()
	e, mistakes := parseExperiment([]byte(text), dir, nil, time.Now)
	if len(mistakes) > 0 {
		t.Fatalf("%s\n%v", text, mistakes)
	}
	return e
}

func TestVariablesAndCountsEqualTheFileWrittenOut(t *testing.T) {
	got := mustParse(t, `version: 1
vars: {n: 2, last: {{n - 1}}, rate: 6Mbit, role: web, braces: "{{"}
x-unused: {{i}}
nodes:
  {{role}}: {env: {K{{n}}: {{role}}}, run: "echo {{.Id}} {{end}} {{json .}} {{other}} {{braces}}n}}"}
  none: {count: 0}
  h: {count: {{n}}, address: 10.1.0.{{i + 1}}, run: {cmd: [ping, h{{ (i - 1) % n }}], at: {{i * 5}}ms}}
wifi: {air: {count: {{n}}, snr: 2{{i}}dB}}
links: {count: "{{last + 1}}", between: [h{{i}}, air{{i}}], rate: {{rate}}}
events: [{count: 2, at: {{i}}s, node: h{{last - i}}, kill: true}]`, "")
	want := mustParse(t, `version: 1
nodes:
  web: {env: {K2: web}, run: "echo {{.Id}} {{end}} {{json .}} {{other}} {{n}}"}
  h0: {address: 10.1.0.1, run: {cmd: [ping, h1]}}
  h1: {address: 10.1.0.2, run: {cmd: [ping, h0], at: 5ms}}
wifi: {air0: {snr: 20dB}, air1: {snr: 21dB}}
links: [{between: [h0, air0], rate: 6Mbit}, {between: [h1, air1], rate: 6Mbit}]
events: [{at: 0, node: h1, kill: true}, {at: 1s, node: h0, kill: true}]`, "")
	if !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %+v\nwant %+v", got, want)
	}
}

func linksOf(e *Experiment) string {
	var words []string
	for _, l := range e.Links {
		word := l.Between[0] + "-" + l.Between[1]
		if l.Delay != 0 {
			word += fmt.Sprint("/", l.Delay)
		}
		if l.Rate != 0 {
			word += fmt.Sprint("/", l.Rate/1e6, "M")
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

const beforeTopology = "version: 1\nnodes: {a: , b: , h: {count: 3}}\ntopology: "

func TestTopologiesHaveTheirLinksInOrder(t *testing.T) {
	dir := t.TempDir()
	const cities = `graph [ node [ id 7 label "New Town" ] node [ id 8 label "Port" ] node [ id 9 label "Port" ]
		edge [ source 8 target 7 LinkSpeedRaw 2e6 ] edge [ source 8 target 9 latency "3 ms" ] ]`
	if err := os.WriteFile(filepath.Join(dir, "g.gml"), []byte(cities), 0o644); err != nil {
		t.Fatal(err)
	}
	for topology, want := range map[string]string{
		"star":                                             "a-s0 b-s0 h0-s0 h1-s0 h2-s0",
		"{chain: 4, hosts: [b, a]}":                        "b-s0 a-s3 s0-s1 s1-s2 s2-s3",
		"{ring: 3, hosts: h, prefix: r}":                   "h0-r0 h1-r1 h2-r2 r0-r1 r0-r2 r1-r2",
		"{chain: 3, switches: h}":                          "a-h0 b-h2 h0-h1 h1-h2",
		"{tree: {depth: 2, fanout: 2}, hosts: [a, b]}":     "a-s1 b-s2 s0-s1 s0-s2",
		"{fat_tree: 2, hosts: [a, b]}":                     "a-s0 b-s1 s0-s2 s1-s3 s2-s4 s3-s4",
		"{star, hosts: a}\nlinks: {between: [b, s0]}":      "a-s0 b-s0",
		"{chain: 2, hosts: {h: s1, a: }}":                  "h0-s1 h1-s1 h2-s1 a-s0 s0-s1",
		"{file: g.gml, hosts: {a: New Town, b: 9}}":        "a-s0 b-s2 s0-s1/2M s1-s2/3ms",
		"{file: g.gml, hosts: a, defaults: {rate: 1Mbit}}": "a-s0/1M s0-s1/2M s1-s2/3ms/1M",

		"{dumbbell: true, hosts: [a, b], delay: 1ms, access: {delay: 2ms}, bottleneck: {rate: 1Mbit}}": "a-s0/2ms b-s1/2ms s0-s1/1ms/1M",
	} {
		if got := linksOf(mustParse(t, beforeTopology+topology, dir)); got != want {
			t.Errorf("%s\n got %s\nwant %s", topology, got, want)
		}
	}
	if got := fmt.Sprint(mustParse(t, beforeTopology+"{file: g.gml}", dir).fileWarnings); !strings.Contains(got, "no rate for 1 of its 2 links") {
		t.Error(got)
	}
	_, mistakes := parseExperiment([]byte(beforeTopology+"{file: g.gml, hosts: {a: Port}}"), dir, nil, time.Now)
	if got := fmt.Sprint(mistakes); got != `[3:36: 2 vertices have the label "Port"; name one by its switch, such as s1 or s2]` {
		t.Error(got)
	}
}

const (
	beforeNodes = "version: 1\nvars: {rate: 1Gbit, n: 50}\nnodes:\n"
	beforeHosts = "general: {stop_time: 1}\nnetwork: {graph: {type: 1_gbit_switch}}\nhosts:\n"
)

func TestMistakesInWhatIsWrittenOutComeOnce(t *testing.T) {
	doubling := "version: 1\nvars:\n  v0: " + strings.Repeat("x", 1<<20) + "\n"
	for i := range 40 {
		doubling += fmt.Sprintf("  v%d: '{{v%d}}{{v%[2]d}}'\n", i+1, i)
	}
	for text, want := range map[string]string{
		doubling: `9:7: this expands the file to more than 4 million values`,
		"version: 1\nvars: {a: {{b}}, b: 1, i: 2}":         "2:11: {{b}} uses b before it has a value; a variable can use only those above it\n2:24: the name i is taken: it numbers the copies that count makes",
		beforeNodes + " h: {count: 9, run: {{rat}}}":       `4:21: there is no variable "rat"; did you mean "rate"?`,
		beforeNodes + " h: {run: {{i}}}":                   `4:11: {{i}} uses i, which has a value only in the settings beside a count`,
		beforeNodes + " h: {count: 9, run: {{1/(i-3)}}}":   `4:21: {{1/(i-3)}} divides by zero`,
		beforeNodes + " h: {run: {{rate*2}}}":              `4:11: {{rate*2}} needs whole numbers, and rate is "1Gbit"`,
		beforeNodes + " h: {count: {{n*n*n}}}":             `4:13: this count makes 125000 entries of nodes, and the limit is 10000`,
		beforeNodes + " h: {count: -1}":                    `4:13: count "-1" must be a whole number from 0 to 10000, or an expression such as {{n - 1}}`,
		beforeNodes + " h: {count: {{n}}, skew: 6{{i}}%}":  `4:26: skew is 60%, and must be from -50% to 50%`,
		beforeNodes + " h: {cuont: 2}":                     `4:6: unknown key "cuont" in node "h"; did you mean "count"?`,
		beforeNodes + " h: {env: {A50: x, A{{n}}: y}}":     `4:20: the key "A50" is already on line 4`,
		beforeTopology + "{chain: 9, delay: 2h}":           `3:29: delay is 2h, and must be at most 1h`,
		beforeTopology + "{chian: 9}":                      `3:12: unknown key "chian" in topology; did you mean "chain"?`,
		beforeTopology + "{chain: 2, ring: 2}":             `3:22: a topology has one shape, and this has chain and ring`,
		beforeTopology + "{fat_tree: 3}":                   `3:22: fat_tree "3" must be even: it is the number of ports of each switch`,
		beforeTopology + "{tree: {depth: 99, fanout: 99}}": `3:12: this tree makes more than 100000 switches or links`,
		beforeTopology + "{chain: 2, switches: h}":         `3:32: this topology has 2 switches, and switches names 3 nodes`,
		beforeTopology + "{star, hosts: [h, h1]}":          `3:29: node "h1" is in the topology twice`,
		beforeTopology + "{star, bottleneck: {}}":          `3:18: bottleneck goes only with dumbbell`,
		beforeTopology + "{file: /nowhere.gml}":            `3:18: open /nowhere.gml: no such file or directory`,
		beforeHosts + " a: {network_node_id: 1}":           `4:23: network_node_id "1" is the id of no node of the graph`,
		beforeHosts + " a: {processes: []}":                `4:2: host "a" needs "network_node_id"`,
		"hosts: {a: }":                                     `1:1: the configuration needs "general"`,

		beforeHosts + " a: {network_node_id: 0, ip_addr: 127.0.0.1}":               `4:35: the address 127.0.0.1/8 is a loopback address, which no other node can reach`,
		beforeHosts + " a: {network_node_id: 0, processes: {path: x, args: it's}}": `4:53: args has a quote that is never closed, or ends in a backslash`,
	} {
		if got := mistakesIn(text); got != want {
			t.Errorf("%.200s\n got %s\nwant %s", text, got, want)
		}
	}
}

const shadowConfiguration = `
general: {stop_time: 2 min, seed: 7, log_level: info, template_directory: template}
experimental: {runahead: 1 ms}
host_option_defaults: {pcap_enabled: true}
network:
  graph:
    type: gml
    inline: |
      graph [ node [ id 4 host_bandwidth_up "1 Gbit" host_bandwidth_down "1 Gbit" ] node [ id 2 ]
        edge [ source 4 target 4 latency "4 ms" ] edge [ source 2 target 2 latency "9 ms" ]
        edge [ source 4 target 2 latency "30 ms" jitter "1 ms" packet_loss 0.25 ] ]
hosts:
  s0:
    network_node_id: 4
    ip_addr: 11.0.1.0
    processes:
    - {path: ./serve, args: "-c ../../../a.conf 'b c' {{i}}", environment: {A: 1}, expected_final_state: running}
  b:
    network_node_id: 4
    host_options: {pcap_enabled: false}
    processes:
    - {path: x, args: [a b, "null"], start_time: 3, shutdown_time: 500 milliseconds, shutdown_signal: SIGINT, expected_final_state: {signaled: 2}}
    - {path: y, shutdown_time: 9, expected_final_state: {exited: 3}}
  c: {network_node_id: 2, bandwidth_up: 2 megabit, bandwidth_down: 5 Mbit}
`

func TestAShadowConfigurationEqualsItsExperimentAndItsImport(t *testing.T) {
	dir := t.TempDir()
	if err := os.MkdirAll(filepath.Join(dir, "template/hosts/s0"), 0o755); err != nil {
		t.Fatal(err)
	}
	want := mustParse(t, `version: 1
seed: 7
duration: 2m
start_time: 2000-01-01
vars: {open: "{{"}
nodes:
  s0:
    address: 11.0.1.0/8
    pcap: true
    run: {cmd: [env, -C, template/hosts/s0, /run/work/serve, -c, /run/work/a.conf, b c, "{{open}}i}}"], env: {A: 1}, expect: running}
  b: {run: [{cmd: [x, a b, "null"], at: 3s, expect: SIGINT}, {cmd: [y], expect: 3}]}
  c: {pcap: true}
switches: [sw0, sw1]
links:
- {between: [s0, sw0], rate: 1Gbit, delay: 2ms}
- {between: [b, sw0], rate: 1Gbit, delay: 2ms}
- {between: [c, sw1], rate: 2Mbit}
- {between: [sw0, sw1], delay: 28ms, loss: 25%}
events: [{at: 500ms, node: b, process: 0, signal: INT}, {at: 9s, node: b, process: 1, signal: TERM}]`, dir)

	root, _ := yamltree.Parse([]byte(shadowConfiguration))
	file, _ := shadow.Convert(&yamltree.Form{Limit: 1}, root, dir)
	if got := mustParse(t, yamltree.Format(file), dir); !reflect.DeepEqual(got, want) {
		t.Errorf("the import differs:\n%s", yamltree.Format(file))
	}
	want.fileWarnings = []string{
		"these options of Shadow's do not carry over: experimental.runahead, general.log_level",
		"bandwidth up and down differ on 1 of the hosts; a link has one rate, so each gets the lower",
	}
	if got := mustParse(t, shadowConfiguration, dir); !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %+v\nwant %+v", got, want)
	}
}
