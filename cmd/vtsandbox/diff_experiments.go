package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/base/mapdiff"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// looksLikeExperiment judges by the extension, or else by whether the file is not executable and has the keys of an experiment.
func looksLikeExperiment(path string) bool {
	switch strings.ToLower(filepath.Ext(path)) {
	case ".yaml", ".yml", ".json":
		return true
	}
	info, err := os.Stat(path)
	_, notProgram := exec.LookPath(path)
	return err == nil && info.Mode().IsRegular() && info.Mode()&0o111 == 0 && notProgram != nil && holdsVersion(path)
}

// holdsVersion tells an experiment from a script that has lost its permissions.
func holdsVersion(path string) bool {
	text, _ := os.ReadFile(path)
	return bytes.Contains(text, []byte("version")) && bytes.Contains(text, []byte("nodes")) && !bytes.HasPrefix(text, []byte("#!"))
}

// resultOf runs path with traces if it is an experiment file, and returns where they are. Any other path is its own result.
func resultOf(ctx context.Context, path string) (result string, release func(), err error) {
	if _, closeTrace, err := openTrace(path); err == nil {
		closeTrace()
		return path, func() {}, nil
	} else if !looksLikeExperiment(path) || filepath.Base(path) == results.ReportName {
		return strings.TrimSuffix(path, results.ReportName), func() {}, nil
	}
	e, err := sandbox.ReadExperimentAt(path, nil, now)
	if err == nil {
		e.StartTime, err = startTimeOr(e.StartTime)
	}
	if err == nil {
		result, err = trial.ScratchFolder(e.Dir)
	}
	if err != nil {
		return "", func() {}, err
	}
	_, err = e.Run(ctx, sandbox.Options{Out: result, Trace: true, Warn: func(message string) { log.Warn(message) }})
	return result, func() { _ = results.Remove(result) }, err
}

// compareResults shows the earliest difference in any node's trace, of two output folders that go by the given names.
func compareResults(w io.Writer, folders, names [2]string, context int) (same bool, err error) {
	var nodes [2]map[string]string
	var reports [2]*results.Report
	for i, folder := range folders {
		if reports[i], err = results.Folder(folder).Load(); err != nil {
			return false, fmt.Errorf("%s is not the output folder of a run: %w", names[i], err)
		}
		nodes[i] = map[string]string{}
		for _, n := range reports[i].Nodes {
			nodes[i][n.Name] = n.Digest
		}
	}
	var text strings.Builder
	differing := mapdiff.Keys(nodes[0], nodes[1])
	switch {
	case reports[0].Partial || reports[1].Partial:
		fmt.Fprintln(&text, "a run was cut short, so the two cannot be called identical")
	case len(differing) == 0:
		_, err = fmt.Fprintf(w, "identical: %s, digest %s\n", plural(len(nodes[0]), "node"), reports[0].Digest)
		return true, err
	}
	if len(differing) > 0 {
		const mostNamed = 10
		fmt.Fprintf(&text, "the runs differ on %s: %q\n", plural(len(differing), "node"), differing[:min(len(differing), mostNamed)])
	}
	node, first, err := firstDifference(folders, differing, context)
	switch {
	case err != nil:
		return false, err
	case first != nil:
		fmt.Fprintf(&text, "the first to differ is %q, where ", node)
		printDifference(&text, first, [2]string{names[0] + ": " + node, names[1] + ": " + node})
	case len(differing) > 0:
		fmt.Fprintln(&text, "no trace shows where: the runs were made without --trace, or differ only in their nodes or in packets that no program noticed")
	}
	_, err = io.WriteString(w, text.String())
	return false, err
}

func firstDifference(folders [2]string, nodes []string, context int) (node string, first *trace.Difference, err error) {
	for _, name := range nodes {
		path := results.NodePath(name, results.TraceName)
		_, d, err := differenceOf(filepath.Join(folders[0], path), filepath.Join(folders[1], path), context)
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return "", nil, err
		} else if d != nil && (first == nil || d.At < first.At) {
			node, first = name, d
		}
	}
	return node, first, nil
}
