package clidoc

import (
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

func TestCompletionFollowsTheDefinitions(t *testing.T) {
	flags := []cli.Flag{
		&cli.StringFlag{Name: "net", Usage: "`NETWORK` is none (loopback only), bridge or host"},
		&cli.StringFlag{Name: "disk", Usage: "the `DISK` is ssd, hdd, or as in rate=1MB/s,latency=5ms"},
		&cli.StringFlag{Name: "out", Aliases: []string{"o"}, Usage: "write to `FILE`"},
		&cli.StringFlag{Name: "root", Usage: "use `DIR`"},
		&cli.StringFlag{Name: "key", Usage: "use this `KEY`", TakesFile: true},
		&cli.BoolFlag{Name: "force"},
		&cli.BoolFlag{Name: "forgotten", Hidden: true},
	}
	app := &cli.App{Commands: []*cli.Command{
		{Name: "exec", ArgsUsage: "-- CMD [ARG...]", Flags: flags},
		{Name: "explore", ArgsUsage: "(-- CMD [ARG...] | FILE)", Flags: flags},
		{Name: "extra", Hidden: true},
		{Name: "pick", ArgsUsage: "one|two"},
	}}
	for line, want := range map[string]string{
		"ex":                        "words 0 exec explore",
		"help p":                    "words 0 pick",
		"unknown ":                  "words 0",
		"pick t":                    "words 0 two",
		"exec --fo":                 "words 0 --force",
		"exec --net ":               "words 0 none bridge host",
		"exec --disk=":              "words 7 ssd hdd",
		"exec --unknown=":           "words 10",
		"exec -o ":                  "files 0",
		"exec --key ":               "files 0",
		"exec --root=/u":            "folders 7",
		"exec --force --net host s": "program 4",
		"exec -- ls --fo":           "program 2",
		"exec ls --fo":              "program 1",
		"explore --force ":          "files 0",
		"explore -o -- ":            "files 0",
		"explore --force -- ":       "program 3",
	} {
		var got []string
		for row := range strings.Lines(Complete(app, strings.Split(line, " ")).String()) {
			word, _, _ := strings.Cut(strings.TrimSuffix(row, "\n"), "\t")
			got = append(got, word)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}
