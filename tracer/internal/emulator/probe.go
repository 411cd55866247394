package emulator

import (
	"context"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// This file finds out whether a QEMU can count. Its errors are sentences without their subject, which is that QEMU.

var errNoPlugins = errors.New("was built without support for plugins")

const trialLimit = time.Minute

// openProgram refuses a script too, whose interpreter would be run in the emulator, and so on without end.
func openProgram(path string) (*elf.File, error) {
	if info, err := os.Stat(path); err != nil {
		return nil, fmt.Errorf("cannot be read: %w", errors.Unwrap(err))
	} else if !info.Mode().IsRegular() || info.Mode()&0o111 == 0 {
		return nil, errors.New("is not an executable file")
	}
	file, err := elf.Open(path)
	if failure, unreadable := errors.AsType[*os.PathError](err); unreadable {
		return nil, fmt.Errorf("cannot be read: %w", failure.Err)
	} else if err != nil {
		return nil, errors.New("is not an ELF program")
	}
	if file.Machine != machine {
		_ = file.Close()
		return nil, errors.New("is built for another processor")
	}
	return file, nil
}

// probe has a QEMU count a program of known length, and returns the plugin with which it did.
func probe(path string, finely, needStatic bool) (p plugin, err error) {
	file, err := openProgram(path)
	if err != nil {
		return p, err
	}
	dynamic := slices.ContainsFunc(file.Progs, func(segment *elf.Prog) bool { return segment.Type == elf.PT_INTERP })
	_ = file.Close()
	if dynamic && needStatic {
		return p, errors.New("needs the host's shared libraries, and so cannot run in another root")
	}
	for _, api := range apiVersions {
		p = plugin{apiVersion: api.version, finely: finely}
		if err = runTrial(path, p); err == nil || !strings.Contains(err.Error(), "API version") {
			break
		}
	}
	return p, err
}

// runTrial gives QEMU the plugin's file twice, as it is the trial program too.
func runTrial(path string, p plugin) error {
	p.trial = true
	fd, err := p.open()
	if err != nil {
		return fmt.Errorf("cannot be tried: %w", err)
	}
	file := os.NewFile(uintptr(fd), "plugin")
	defer file.Close()
	ctx, cancel := context.WithTimeout(context.Background(), trialLimit)
	defer cancel()
	const name = "/proc/self/fd/3"
	cmd := exec.CommandContext(ctx, path, "-cpu", model, "-plugin", name, name)
	cmd.Env, cmd.ExtraFiles, cmd.WaitDelay = []string{}, []*os.File{file}, time.Second
	output, err := cmd.CombinedOutput()
	said, _, _ := strings.Cut(strings.TrimSpace(string(output)), "\n")
	if _, reason, refused := strings.Cut(said, "Could not load plugin "+name+": "); refused {
		return errors.New("refuses the plugin: " + reason)
	}
	switch {
	case cmd.ProcessState == nil:
		return fmt.Errorf("cannot be run: %w", err)
	case cmd.ProcessState.ExitCode() == trialLength:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("did not end a trial within %s", trialLimit)
	case strings.Contains(said, "unknown option 'plugin'"):
		return errNoPlugins
	case said != "":
		return fmt.Errorf("failed a trial (%s): %q", cmd.ProcessState, said)
	}
	return fmt.Errorf("did not count the instructions of a trial (%s)", cmd.ProcessState)
}

// inspect is probe for a QEMU in a guest's root, which needs that root's libraries and so cannot be tried from here.
func inspect(path string, finely bool) (p plugin, err error) {
	file, err := openProgram(path)
	if err != nil {
		return p, err
	}
	defer func() { _ = file.Close() }()
	symbols, _ := file.DynamicSymbols()
	if !slices.ContainsFunc(symbols, func(s elf.Symbol) bool { return s.Name == imports[0] }) {
		return p, errNoPlugins
	}
	var constants []byte
	if section := file.Section(".rodata"); section != nil {
		constants, _ = section.Data()
	}
	match := regexp.MustCompile(program + ` version (\d+)\.(\d+)`).FindSubmatch(constants)
	if match == nil {
		return p, errors.New("does not say which version it is")
	}
	major, _ := strconv.Atoi(string(match[1]))
	minor, _ := strconv.Atoi(string(match[2]))
	for _, api := range slices.Backward(apiVersions) {
		if slices.Compare([]int{major, minor}, api.since[:]) >= 0 {
			return plugin{apiVersion: api.version, finely: finely}, nil
		}
	}
	return p, fmt.Errorf("is QEMU %d.%d, which is too old", major, minor)
}
