package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
)

func traceCommand() *cli.Command {
	return &cli.Command{
		Name:        "trace",
		Usage:       "print a recorded trace in the style of strace, or export it for Perfetto",
		ArgsUsage:   "FILE",
		Description: "FILE is a trace that `exec --trace FILE` or `run --trace` has recorded.",
		Flags:       []cli.Flag{&cli.StringFlag{Name: "perfetto", Usage: "write JSON for ui.perfetto.dev to `OUT`, or to standard output if that is -"}},
		Action:      runTrace,
	}
}

func runTrace(c *cli.Context) error {
	if c.NArg() != 1 {
		return errors.New("trace takes one trace file; make one with: vtsandbox exec --trace FILE -- CMD")
	}
	path := c.Args().First()
	r, closeTrace, err := openTrace(path)
	if err != nil {
		return err
	}
	defer closeTrace()
	switch {
	case !c.IsSet("perfetto"):
		err = trace.Print(os.Stdout, r)
	case c.String("perfetto") == "-":
		err = trace.ExportPerfetto(os.Stdout, r)
	case sameFile(path, c.String("perfetto")):
		return errors.New("--perfetto names the trace itself")
	default:
		out, createErr := createOutput(c, "perfetto")
		if createErr != nil {
			return createErr
		}
		err = trace.ExportPerfetto(out, r)
		if closeErr := out.commit(); closeErr != nil {
			return closeErr
		}
	}
	if errors.Is(err, trace.ErrCutShort) {
		log.Warn(path + " is cut short; it is shown up to the cut")
		return nil
	}
	return err
}

func openTrace(path string) (r *trace.Reader, closeFile func(), err error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, nil, fmt.Errorf("%s is a folder; `run --trace` puts each node's trace in %s", path, filepath.Join(path, "nodes", "NODE", "trace"))
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, nil, fmt.Errorf("read the trace: %w", err)
	}
	if r, err = trace.NewReader(file); err != nil {
		file.Close()
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	return r, func() { file.Close() }, nil
}
