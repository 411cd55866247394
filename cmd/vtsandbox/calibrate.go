package main

import (
	"errors"
	"fmt"
	"maps"
	"os/signal"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/calibrate"
	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/profile"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

func calibrateCommand() *cli.Command {
	return &cli.Command{
		Name:      "calibrate",
		Usage:     "measure how this host's disk slows down when nodes share it, for --disk measured",
		ArgsUsage: "[-- CMD [ARG...]]",
		Description: "It runs CMD, or by default some disk I/O in the working folder, on one node and then on more at once, and fits\n" +
			"a model of the slowdown. The profile is updated for each kind of operation that was seen; the others are kept.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "nodes", Value: "32", DefaultText: "32", Usage: "measure with up to `N` nodes at once"},
			&cli.StringFlag{Name: "profile", DefaultText: "~/.config/vtsandbox/profile.json", Usage: "save the calibration in `FILE`"},
			&cli.StringFlag{Name: "wall-timeout", Value: "10m", Usage: "limit each run to this `DURATION` of real time"},
		},
		Action: runCalibrate,
	}
}

func runCalibrate(c *cli.Context) error {
	var problems []error
	plan := calibrate.Plan{
		Work: sandbox.Process{Args: c.Args().Slice()}, Folder: ".",
		MostNodes: flagValue(c, "nodes", parseAtLeastTwo("nodes"), &problems), WallTimeout: flagValue(c, "wall-timeout", units.Duration, &problems),
	}
	if !c.Args().Present() {
		plan.Work = sandbox.Process{Script: calibrate.DiskWork}
	}
	path, err := flagValue(c, "profile", units.Path, &problems), errors.Join(problems...)
	if path == "" && err == nil {
		path, err = profile.DefaultPath()
	}
	if err != nil {
		return err
	}
	saved, err := profile.LoadToChange(path)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(c.Context, unix.SIGINT, unix.SIGTERM)
	defer stop()
	var finish func()
	plan.Done, finish = showProgress("runs", len(plan.Runs()))
	points, err := plan.Measure(ctx)
	finish()
	if ctx.Err() != nil {
		return statusInterrupted
	} else if err != nil {
		return err
	} else if len(points) == 0 {
		return errors.New("no operations overlapped, so there is nothing to fit; the command must wait for a disk or a device")
	}
	byKind := map[string][]calibrate.Point{}
	for _, p := range points {
		byKind[p.Kind] = append(byKind[p.Kind], p)
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "operation\tpoints\tw\tb\terror as measured\tand corrected")
	for _, kind := range slices.Sorted(maps.Keys(byKind)) {
		fit, before := calibrate.Fit(byKind[kind]), calibrate.MeanError(byKind[kind], func(p calibrate.Point) float64 { return p.Real })
		saved.Fits[kind] = fit
		_, _ = fmt.Fprintf(table, "%s\t%d\t%.3f\t%.1f µs\t%.0f %%\t%.0f %%\n", kind, fit.Points, fit.W, fit.BSeconds*1e6, 100*before, 100*fit.Error)
	}
	if err := errors.Join(table.Flush(), saved.Save(path)); err != nil {
		return err
	}
	_, err = fmt.Printf("%s\ntime alone = w × measured time / operations under way + b; saved in %s\n", &text, path)
	return err
}
