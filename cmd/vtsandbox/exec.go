package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/summary"
	"github.com/vtsandbox/vtsandbox/internal/base/shell"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

func execCommand() *cli.Command {
	return &cli.Command{
		Name:      "exec",
		Usage:     "run one command in virtual time",
		ArgsUsage: "-- CMD [ARG...]",
		Description: "Whenever the program would wait, its clock jumps ahead: `vtsandbox exec -- sleep 3600` returns at once.\n" +
			"It keeps your streams, terminal, environment, user and files, and has no network but loopback.\n" +
			"Its clock starts in 2035, so every file looks old: for a tool that deletes old files, add --start-time now.\n" +
			"Exit status: the command's own, or 128 + its signal; 123 deadlock; 124 timeout; 125 bad usage\n" +
			"or an error in vtsandbox; 126 not executable; 127 not found.",
		Flags: append(runFlags(), chaosFlag(),
			&cli.BoolFlag{Name: "throwaway", DisableDefaultText: true, Usage: "discard changes to the working folder, and use --private-tmp and no terminal, as repeat and explore do"},
			&cli.BoolFlag{Name: "private-tmp", DisableDefaultText: true, Usage: "give the command an empty $TMPDIR and /dev/shm of its own"},
			&cli.StringFlag{Name: "trace", Usage: "record the run's system calls in `FILE`, for the trace and diff commands"},
			&cli.StringFlag{Name: "report", Usage: "write a JSON report to `FILE`"},
		),
		Action: runExec,
	}
}

func runExec(c *cli.Context) error {
	command, err := commandFrom(c)
	if err != nil {
		return err
	}
	command.InProcess, command.Warn = true, func(message string) { log.Warn(message) }
	reportFile, err := createOutput(c, "report")
	if err != nil {
		return err
	}
	defer reportFile.abandon()
	traceFile, err := createOutput(c, "trace")
	if err != nil {
		return err
	}
	defer traceFile.abandon()
	if traceFile != nil {
		command.Trace = traceFile
		if reportFile != nil && sameFile(c.String("trace"), c.String("report")) {
			return errors.New("--trace and --report name the same file")
		}
	}
	command.PrivateTmp = c.Bool("private-tmp") || c.Bool("throwaway")
	// This renumbers inherited descriptors, so it follows the opening of a path such as /dev/fd/63.
	command.Throwaway = c.Bool("throwaway")
	if !command.Throwaway {
		command.Stdin, command.Stdout, command.Stderr, command.ExtraFiles = os.Stdin, os.Stdout, os.Stderr, inheritedFiles()
	} else if err := streamsOfATrial(command); err != nil {
		return err
	}
	for _, flag := range []string{"trace", "report"} {
		if command.Throwaway && c.IsSet(flag) && inFolder(filepath.Dir(c.String(flag)), ".") {
			log.Warn("the program can see the --" + flag + " file in its working folder, which may change the run; to replay one, put it elsewhere")
		}
	}
	command.Signals = catchSignals(unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2, unix.SIGALRM)

	result, err := command.Run(c.Context)
	if err == nil && traceFile != nil {
		err = traceFile.commit()
	}
	if err != nil {
		return err
	}
	if result.Problem != "" {
		log.Error(describeProblem(result) + hintFor(result, c.Args().First()))
	}
	if reportFile != nil {
		if err := errors.Join(summary.Write(reportFile, summary.Of(command, result)), reportFile.commit()); err != nil {
			return fmt.Errorf("write the report: %w", err)
		}
	}
	return exitStatus(result.Status)
}

// streamsOfATrial gives the command the streams and environment that it has under repeat and
// explore, since a program buffers its output differently for a terminal.
func streamsOfATrial(command *sandbox.Command) error {
	command.Env = environmentOfATrial()
	input, err := readInput()
	if err == nil {
		command.Stdin, err = input.Open()
	}
	// Hiding that they are files puts a pipe in between.
	command.Stdout, command.Stderr = struct{ io.Writer }{os.Stdout}, struct{ io.Writer }{os.Stderr}
	return err
}

func describeProblem(r *sandbox.Result) string {
	return strings.Join(append([]string{r.Problem}, r.Threads...), "\n  ")
}

// hintFor guesses what was meant by a program that was not found.
func hintFor(r *sandbox.Result, program string) string {
	_, err := os.Stat(program)
	switch exists, bare := err == nil, !strings.Contains(program, "/"); {
	case r.Ending != sandbox.NotFound:
		return ""
	case exists && slices.Contains([]string{".yaml", ".yml", ".json"}, filepath.Ext(program)):
		return "; for an experiment file, use: vtsandbox run " + shell.Line([]string{program})
	case exists && bare:
		return "; it is not in PATH, so did you mean ./" + program + "?"
	case !exists && strings.ContainsAny(program, " ;|&<>"):
		return "; for a shell command, use: vtsandbox exec -- " + shell.Line([]string{"sh", "-c", program})
	case !exists && strings.Contains(program, "="):
		return "; to set a variable, use: vtsandbox exec -- env NAME=VALUE CMD"
	}
	return ""
}

// catchSignals returns a channel for the signals, except for those that were ignored when we started, as under nohup.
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
			// Starting a process takes free numbers above the highest that it is given.
			if low, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0); err == nil {
				unix.Close(fd)
				files[fd-3] = os.NewFile(uintptr(low), entry.Name())
			}
		}
	}
	return files
}
