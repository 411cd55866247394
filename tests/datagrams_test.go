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
			var events []object
			for at := 5003; at < 300000; at += 2000 + 1000*(seed%4) + at%700 {
				from, to := fmt.Sprint(at, "us"), fmt.Sprint(at+50+at%300, "us")
				if at%3 == 0 {
					events = append(events, object{"at": from, "link": []string{"a", "b"}, "set": object{"down": true}}, object{"at": to, "link": []string{"a", "b"}, "set": object{"down": false}})
				} else {
					events = append(events, object{"at": from, "partition": [][]string{{"a"}, {"b"}}}, object{"at": to, "heal": true})
				}
			}
			e := object{"nodes": object{"a": node("b"), "b": node("a")}, "links": []object{linked("a", "b", link)}, "events": events}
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

// iperf3 waits in select for its UDP socket and a TCP one, and the link is what holds it up.
func TestAStreamOfDatagramsIsTheSameWithoutTheFastPath(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{"", "-R", "--bidir"} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			e := iperf("-u -b 2G -l 1400 -k 3000 "+flags, 1, object{"rate": "1Gbit", "delay": "500us"})
			if fast, trapped := pass(t, e).report.Digest, pass(t, e, "--no-fast-path").report.Digest; fast != trapped {
				t.Errorf("the digest is %s, and %s with --no-fast-path", fast, trapped)
			}
		})
	}
}
