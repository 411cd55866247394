package main

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/base/shell"
)

// replayLine passes on every flag that describes the run, and always the start time, whose default may differ where the line is used.
func replayLine(c *cli.Context, t *trials, seed uint64) string {
	words := []string{os.Args[0], "exec", "--chaos", "--seed", strconv.FormatUint(seed, 10)}
	if t.command == nil {
		words[1] = "run"
	} else if t.command.Throwaway {
		words = append(words, "--throwaway")
	} else {
		words = append(words, "--private-tmp")
	}
	for _, flag := range runFlags() {
		_, isSwitch := flag.(*cli.BoolFlag)
		switch name := flag.Names()[0]; {
		case !c.IsSet(name) || name == "seed" || name == "start-time":
		case isSwitch:
			words = append(words, fmt.Sprintf("--%s=%t", name, c.Bool(name)))
		default:
			words = append(words, "--"+name, c.String(name))
		}
	}
	if e, ok := t.subject.(trial.Experiment); ok {
		words = append(words, startTimeWords(e.StartTime, e.Nodes)...)
		vars := varsFrom(c)
		for _, name := range slices.Sorted(maps.Keys(vars)) {
			words = append(words, "--set", name+"="+vars[name])
		}
		return shell.Line(append(words, t.words...))
	}
	line := shell.Line(slices.Concat(words, startTimeWords(t.command.StartTime, nil), []string{"--"}, t.command.Args))
	if t.command.Input.Empty() {
		line += " </dev/null"
	}
	return line
}
