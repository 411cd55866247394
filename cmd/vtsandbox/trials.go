package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/urfave/cli/v2"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/vtsandbox/vtsandbox/internal/report"
	"github.com/vtsandbox/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// trialFlags are those that repeat and explore share.
func trialFlags(own ...cli.Flag) []cli.Flag {
	return append(append(own,
		&cli.BoolFlag{Name: "json", DisableDefaultText: true, Usage: "print the result as JSON"},
		&cli.StringFlag{Name: "junit", Usage: "also write the result to `FILE` as JUnit XML"},
		&cli.BoolFlag{Name: "in-place", DisableDefaultText: true, Usage: "let the runs change the working folder itself, not a throwaway overlay"},
	), runFlags()...)
}

// trials is the setting of a command that makes many runs.
type trials struct {
	command *sandbox.Command
	input   *trial.Input
	junit   *output // nil for none
	ctx     context.Context
	release func()
}

func prepareTrials(c *cli.Context) (*trials, error) {
	command, err := commandFrom(c)
	if err != nil {
		return nil, err
	}
	var warned sync.Map
	command.Throwaway, command.Env = !c.Bool("in-place"), environmentOfATrial()
	command.Warn = func(message string) {
		if _, before := warned.LoadOrStore(message, true); !before {
			log.Warn(message)
		}
	}
	t := &trials{command: command}
	if t.input, err = readInput(); err != nil {
		return nil, err
	}
	if t.junit, err = createOutput(c, "junit"); err != nil {
		return nil, err
	}
	var stop func()
	t.ctx, stop = signal.NotifyContext(c.Context, unix.SIGINT, unix.SIGTERM)
	t.release = func() {
		stop()
		t.junit.abandon()
	}
	return t, nil
}

// environmentOfATrial leaves out the variables in which a shell keeps its own
// state, so that a replay from another prompt or script is the same run.
func environmentOfATrial() []string {
	return slices.DeleteFunc(os.Environ(), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return name == "_" || name == "OLDPWD" || name == "SHLVL"
	})
}

// readInput takes all of standard input, unless that is a terminal or another device.
func readInput() (*trial.Input, error) {
	if info, err := os.Stdin.Stat(); err != nil || info.Mode()&os.ModeCharDevice != 0 {
		return trial.ReadInput(strings.NewReader(""))
	}
	notice := time.AfterFunc(3*time.Second, func() {
		log.Warn("waiting for the end of standard input, which every run is given; if there is none, add </dev/null")
	})
	defer notice.Stop()
	return trial.ReadInput(os.Stdin)
}

// interrupted reports whether err only says that the user has asked us to stop.
func (t *trials) interrupted(err error) bool { return err != nil && t.ctx.Err() != nil }

// publish gives the result in each form that was asked for.
func (t *trials) publish(c *cli.Context, document any, text func(*strings.Builder), cases []report.Case) error {
	var out strings.Builder
	if !c.Bool("json") {
		text(&out)
	} else if err := report.Write(&out, document); err != nil {
		return err
	}
	_, err := os.Stdout.WriteString(out.String())
	if t.junit != nil {
		err = errors.Join(err, report.WriteJUnit(t.junit, "vtsandbox "+c.Command.Name, cases), t.junit.commit())
	}
	return err
}

// statusInterrupted is what a shell reports for Ctrl-C.
const statusInterrupted = exitStatus(130)

// startFailure gives a run that tells nothing the status that exec gives it.
func startFailure(err error) error {
	if failure, ok := errors.AsType[trial.VoidError](err); ok {
		log.Error(failure.Problem)
		return exitStatus(failure.Status)
	}
	return err
}

// showProgress draws a bar if standard error is a terminal.
func showProgress(label string, total int) (step, finish func()) {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return func() {}, func() {}
	}
	progress := mpb.New(mpb.WithOutput(os.Stderr), mpb.WithWidth(40))
	bar := progress.AddBar(int64(total), mpb.BarRemoveOnComplete(),
		mpb.PrependDecorators(decor.Name(label+" "), decor.CountersNoUnit("%d/%d")),
		mpb.AppendDecorators(decor.AverageETA(decor.ET_STYLE_GO)))
	return bar.Increment, func() {
		bar.Abort(true)
		progress.Wait()
	}
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
