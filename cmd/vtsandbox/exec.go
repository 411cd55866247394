package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/report"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

func execCommand() *cli.Command {
	return &cli.Command{
		Name:      "exec",
		Usage:     "run one command in virtual time",
		ArgsUsage: "-- CMD [ARG...]",
		Description: "The command keeps your streams, terminal, environment, user and files. It has loopback and no other network.\n" +
			"Exit status: the command's own, or 128 + its signal; 123 deadlock; 124 timeout; 125 a bad call\n" +
			"or a fault in vtsandbox; 126 not executable; 127 not found.",
		Flags:  append(runFlags(), &cli.StringFlag{Name: "report", Usage: "write a JSON report to `FILE`"}),
		Action: runExec,
	}
}

func runExec(c *cli.Context) error {
	command, err := commandFrom(c)
	if err != nil {
		return err
	}
	command.Stdin, command.Stdout, command.Stderr, command.ExtraFiles = os.Stdin, os.Stdout, os.Stderr, inheritedFiles()
	command.Warn = func(message string) { log.Warn(message) }
	command.Signals = catchSignals(unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2, unix.SIGALRM)
	reportFile, err := createOutput(c, "report")
	if err != nil {
		return err
	}
	defer reportFile.abandon()

	result, err := command.Run(c.Context)
	if err != nil {
		return err
	}
	if result.Problem != "" {
		log.Error(describeProblem(result))
	}
	if reportFile != nil {
		if err := errors.Join(report.Write(reportFile, report.Of(command, result)), reportFile.commit()); err != nil {
			return fmt.Errorf("write the report: %w", err)
		}
	}
	return exitStatus(result.Status)
}

func describeProblem(r *sandbox.Result) string {
	return strings.Join(append([]string{r.Problem}, r.Threads...), "\n  ")
}

// catchSignals leaves out those that we were started to ignore, as by nohup.
func catchSignals(signals ...os.Signal) <-chan os.Signal {
	caught := make(chan os.Signal, len(signals))
	for _, sig := range signals {
		if !signal.Ignored(sig) {
			signal.Notify(caught, sig)
		}
	}
	return caught
}

// inheritedFiles returns the descriptors beyond the standard ones that our caller
// left open, such as make's job server or a shell's <(...). Our own close on exec.
func inheritedFiles() (files []*os.File) {
	entries, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); fd > 2 && err == nil && flags&unix.FD_CLOEXEC == 0 {
			files = append(files, make([]*os.File, max(fd-2-len(files), 0))...)
			files[fd-3] = os.NewFile(uintptr(fd), entry.Name())
		}
	}
	return files
}
