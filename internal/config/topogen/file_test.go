package topogen

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ulikunitz/xz"
)

const twoNodes = "graph [ node [ id 0 ] node [ id 1 ]\n"

var files = map[string]string{
	// A degree of the equator is 111.195 km.
	"# a zoo\r\n" + `graph [ multigraph 1 label "Zoo [x]"
	  node [ id 0 label "A &amp; B" Latitude 0 Longitude 0 graphics [ id 5 ] ] node [ id 1 label "C" Latitude 0.0 Longitude 1 ] node [ id 2 label "C" ]
	  edge [ source 1 target 0 id "e0" LinkSpeedRaw 1000.0 ] edge [ source 0 target 1 LinkSpeedRaw 500.0 ] edge [ source 1 target 2 ] ]`: "{0 A & B 0 0 {0 0 0s 0s}} [{[0 1] {1500 0 556µs 0s}} {[1 2] {0 0 1µs 0s}}] 1",

	`graph [ directed 1 node [ id 0 host_bandwidth_up "1 Kibit" host_bandwidth_down "2 Kbit" ] node [ id 1 ]
	  edge [ source 0 target 0 latency "1 ms" packet_loss 0.5 ]
	  edge [ source 0 target 1 latency "10 ms" jitter "2 ms" ] edge [ source 1 target 0 latency "20 ms" ] ]`: "{0  1024 2000 {0 0.5 1ms 0s}} [{[0 1] {0 0 15ms 1ms}}] 1",

	`<?xml version="1.0" encoding="ISO-8859-1"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">
	  <key id="a" for="edge" attr.name="latency"/><key id="b" for="edge" attr.name="packetloss"><default>0.1</default></key>
	  <key id="c" for="node" attr.name="bandwidthup"/><key id="d" for="node" attr.name="label"/>
	  <graph edgedefault="undirected"><node id="p"><data key="c">2</data><data key="d">K` + "\xf6" + `ln</data></node><node id="q"/>
	  <edge source="q" target="p"><data key="a">2.5</data></edge></graph></graphml>`: "{p Köln 16384 0 {0 0 0s 0s}} [{[0 1] {0 0.1 2.5ms 0s}}] 0",

	"": "1: there is no graph; GML has graph [ ... ], and GraphML starts with <",
	"graph [ node [ id 0 label \"K\xf6ln\" ] ]": "{0 Köln 0 0 {0 0 0s 0s}} [] 0",

	"graph [ ]":                      "1: the graph has no node",
	strings.Repeat("a [ ", 99):       "1: lists are nested more than 32 deep",
	twoNodes + "node [":              "2: this [ is never closed",
	twoNodes + `label "x ]`:          "2: this quote is never closed",
	twoNodes + "node [ id ] ]":       "2: id has no value",
	twoNodes + "// a note\n]":        "2: // does not start a comment here; use # in GML, and <!-- --> in GraphML",
	twoNodes + "] ]":                 `2: "]" is where a key should be`,
	twoNodes + "] graph [ ]":         "2: " + secondGraph,
	twoNodes + "node [ id 1 ] ]":     `2: the id "1" is taken by the node on line 1`,
	twoNodes + "edge [ source 0 ] ]": "2: the edge has no target",

	twoNodes + "edge [ source 0\ntarget 5 ] ]":                `3: the target "5" is the id of no node`,
	twoNodes + "edge [ source 0 target 1 packet_loss NaN ] ]": `2: packet_loss "NaN" must be a number from 0 to 1`,
	"<graphml>\n<graph>\n</graphml>":                          "3: this is not valid XML: element <graph> closed by </graphml>",
	"<graphml><graph>\n<node id='a'><data key='k'/></node>":   `2: no <key> declares "k"`,
}

func describe(g *Graph) string { return fmt.Sprint(g.Vertices[0], g.Edges, len(g.Warnings)) }

func TestFilesGiveTheirGraphOrTheLineOfTheirMistake(t *testing.T) {
	for text, want := range files {
		if g, err := Parse([]byte(text)); err != nil && err.Error() != want {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		} else if err == nil && describe(g) != want {
			t.Errorf("%s\n got %s\nwant %s", text, describe(g), want)
		}
	}
}

func TestACompressedFileIsReadUnlessItIsCutShort(t *testing.T) {
	var packed bytes.Buffer
	w, _ := xz.NewWriter(&packed)
	_, err := w.Write([]byte(twoNodes + "]"))
	whole, cut := filepath.Join(t.TempDir(), "whole"), filepath.Join(t.TempDir(), "cut")
	if err := errors.Join(err, w.Close(), os.WriteFile(whole, packed.Bytes(), 0o644), os.WriteFile(cut, packed.Bytes()[:40], 0o644)); err != nil {
		t.Fatal(err)
	}
	if g, err := ReadFile(whole); err != nil || len(g.Vertices) != 2 {
		t.Error(g, err)
	}
	if _, err := ReadFile(cut); err == nil || !strings.HasPrefix(err.Error(), cut) {
		t.Error(err)
	}
}

func FuzzParse(f *testing.F) {
	for text := range files {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if g, err := Parse(data); err == nil {
			degrees(t, g)
		} else if err.Line < 1 || err.Line > 1+bytes.Count(data, []byte("\n")) {
			t.Errorf("%v is outside the file", err)
		}
	})
}
