package tests

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"testing"
)

// TestRandomDatagrams is TestRandomCallSequences for emulated UDP sockets, and takes the same flags. Each seed has other links and faults.
func TestRandomDatagrams(t *testing.T) {
	t.Parallel()
	const kinds = 8 // of which the program picks one by the seed
	first := cmp.Or(*firstSequence, 1)
	for seed := first; seed < first+kinds**sequenceSeeds; seed++ {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			t.Parallel()
			node := func(peer string) object {
				args := []string{compile(t, "programs/datagrams.c"), peer, strconv.Itoa(seed), strconv.Itoa(*sequenceSteps / 4)}
				if seed/3%2 == 1 { // beside another process, its timeslices are uneven
					args = append([]string{"sh", "-c", `"$@"; exit`, "sh"}, args...)
				}
				return object{"quantum": []string{"1ms", "30us", "200us"}[seed%3], "run": object{"cmd": args}}
			}
			link := object{"rate": []string{"1Gbit", "100Mbit", "10Gbit"}[seed/2%3], "delay": []string{"3us", "20us", "100us", "500us", "2ms"}[seed%5], "loss": "1%"}
			e := object{
				"nodes": object{"a": node("b"), "b": node("a")}, "links": []object{linked("a", "b", link)},
				"events": []object{
					{"at": "20ms", "link": []string{"a", "b"}, "set": object{"down": true}},
					{"at": fmt.Sprint(21+seed%3, "ms"), "link": []string{"a", "b"}, "set": object{"down": false, "rate": "300Mbit"}},
					{"at": "33ms", "partition": [][]string{{"a"}, {"b"}}},
					{"at": "34ms", "heal": true},
				},
			}
			flags := []string{"--trace", "--seed", strconv.Itoa(seed)}
			if seed%7 == 0 {
				flags = append(flags, "--chaos")
			}
			var got [2]recording
			for k, path := range bothPaths {
				tr := passSomehow(t, e, slices.Concat(flags, path)...)
				tr.stdout = tr.output(t, "a") + tr.output(t, "b")
				got[k] = recording{tr.result, tr.report.Digest, tr.out, tr.report.UnrepeatableBecause}
			}
			compareRecordings(t, got[0], got[1])
		})
	}
}
