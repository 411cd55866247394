package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
)

const defaultContext = 8

func diffCommand() *cli.Command {
	return &cli.Command{
		Name:      "diff",
		Usage:     "show where two runs first diverge, and the likely cause",
		ArgsUsage: "A B",
		Description: "A and B are traces from `exec --trace`, output folders of `run --trace`, or experiment files, which are then run.\n" +
			"Exit status: 0 if the runs are identical, else 1.",
		Flags:  []cli.Flag{&cli.StringFlag{Name: "context", Usage: "show `N` events before the difference", DefaultText: fmt.Sprint(defaultContext)}},
		Action: runDiff,
	}
}

func runDiff(c *cli.Context) error {
	var problems []error
	context := defaultContext
	if c.IsSet("context") {
		context = flagValue(c, "context", units.Count, &problems)
	}
	if c.NArg() != 2 {
		problems = append(problems, errors.New("diff takes two trace files, output folders or experiments; use: vtsandbox diff A B"))
	}
	if err := errors.Join(problems...); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(c.Context, unix.SIGINT, unix.SIGTERM)
	defer stop()
	names, paths := [2]string(c.Args().Slice()), [2]string{}
	for i, name := range names {
		path, release, err := resultOf(ctx, name)
		defer release()
		if err != nil {
			return err
		}
		paths[i] = path
	}
	stop()
	same, err := compareRuns(os.Stdout, paths, names, context)
	if err == nil && !same {
		return exitStatus(1)
	}
	return err
}

func differenceOf(pathA, pathB string, context int) (events int64, d *trace.Difference, err error) {
	a, closeA, err := openTrace(pathA)
	if err != nil {
		return 0, nil, err
	}
	defer closeA()
	b, closeB, err := openTrace(pathB)
	if err != nil {
		return 0, nil, err
	}
	defer closeB()
	return trace.Compare(a, b, context)
}

// compareRuns takes two traces or two output folders.
func compareRuns(w io.Writer, paths, names [2]string, context int) (same bool, err error) {
	if info, err := os.Stat(cmp.Or(paths[0], ".")); err == nil && info.IsDir() {
		return compareResults(w, paths, names, context)
	}
	count, d, err := differenceOf(paths[0], paths[1], context)
	if err != nil {
		return false, err
	}
	var text strings.Builder
	if d == nil {
		fmt.Fprintf(&text, "identical: %d events\n", count)
	} else {
		printDifference(&text, d, names)
	}
	_, err = io.WriteString(w, text.String())
	return d == nil, err
}

func printDifference(w *strings.Builder, d *trace.Difference, names [2]string) {
	fmt.Fprintf(w, "the traces diverge after %s\n--- %s\n+++ %s\n", plural(int(d.Common), "event"), names[0], names[1])
	for _, line := range d.Context {
		fmt.Fprintf(w, " %s\n", line)
	}
	for i, mark := range []string{"-", "+"} {
		if len(d.Sides[i]) == 0 {
			fmt.Fprintf(w, "%s (no more events)\n", mark)
		}
		for _, line := range d.Sides[i] {
			fmt.Fprintf(w, "%s%s\n", mark, line)
		}
	}
	fmt.Fprintf(w, "likely cause: %s\n", strings.Join(d.Causes, "\nalso: "))
}
