package cluster

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
	"github.com/vtsandbox/vtsandbox/tracer"
)

// This file finds the uses of host files that make a result depend on which worker runs a node.

func rootsOf(plan *engine.Plan) map[string]string {
	roots := map[string]string{}
	for i, n := range plan.Nodes {
		roots[plan.Report.Nodes[i].Name] = n.Root
	}
	return roots
}

// fingerprintOfUse returns zero for a file that has been changed or replaced, or that the node has in place of the host's.
func fingerprintOfUse(use tracer.FileUse, roots map[string]string) fingerprint {
	var st unix.Stat_t
	path := roots[use.Node] + use.Path
	if use.Use.Changes() || unix.Stat(path, &st) != nil || st.Dev != use.Device || st.Ino != use.Inode {
		return fingerprint{}
	}
	return fingerprintOf(path)
}

// programsOf returns the paths of the host's programs that a worker's nodes name in their commands. Those in the experiment's folder
// are left out, since it is copied.
func programsOf(plan *engine.Plan, owns func(node int) bool) []string {
	firstWords := regexp.MustCompile("(?:^|[;&|(`\n])\\s*(?:(?:exec|do|then|else|\\w+=\\S*)\\s+)*([\\w./+-]+)")
	var paths []string
	for i, n := range plan.Nodes {
		for _, p := range n.Processes {
			if !owns(i) || n.Root != "" {
				continue
			}
			env, names := slices.Concat(plan.Env, p.Env), p.Args[:1:1]
			if len(p.Args) > 2 && p.Args[1] == "-c" && strings.HasSuffix(p.Args[0], "sh") {
				for _, match := range firstWords.FindAllStringSubmatch(p.Args[2], -1) {
					names = append(names, match[1])
				}
			}
			for _, name := range names {
				if path := Find(name, env, ""); path != "" && !slices.Contains(paths, path) {
					paths = append(paths, path)
				}
			}
		}
	}
	return paths
}

// checkSize refuses a folder that was surely not meant to be sent, such as a home.
func checkSize(plan *engine.Plan) error {
	const mostBytes, mostFiles = 1 << 30, 100_000
	var bytes, files int64
	return filepath.WalkDir(plan.Dir, func(path string, entry fs.DirEntry, err error) error {
		if within, _ := filepath.Rel(plan.Dir, path); slices.Contains(plan.Hidden, within) {
			return fs.SkipDir
		}
		var st unix.Stat_t
		_ = unix.Lstat(path, &st)
		bytes, files = bytes+512*st.Blocks, files+1
		if bytes > mostBytes || files > mostFiles {
			return fmt.Errorf("the experiment's folder %s goes to every worker, and has more than 1 GiB or %d files; give the experiment a folder of its own", plan.Dir, mostFiles)
		}
		return nil
	})
}

// A fileWatch compares the workers' journals of file uses.
type fileWatch struct {
	roots             map[string]string
	remote            bool
	byPath            map[string][]seenUse
	byInode           map[[2]uint64][]seenUse
	warn              func(string)
	addNondeterminism func(string)
}

type seenUse struct {
	tracer.FileUse
	worker *member
	sum    fingerprint
}

// note records a use, and reports files that nodes on different workers share. It fails if a program is not the same everywhere.
func (w *fileWatch) note(u seenUse) error {
	path, inode := w.roots[u.Node]+u.Path, [2]uint64{u.Device, u.Inode}
	others := w.byPath[path]
	if !w.remote {
		// A file that was renamed has only its number, which a new one may have from one that has gone.
		others = slices.Concat(others, slices.DeleteFunc(slices.Clone(w.byInode[inode]), func(other seenUse) bool { return u.Use.IsNew() && other.Use.IsNew() }))
		w.byInode[inode] = keep(w.byInode[inode], u)
	} else if u.Use.Changes() {
		w.warn(fmt.Sprintf("node %s has written %q, which stays on its worker's machine; keep files in the working folder or $TMPDIR", u.Node, u.Path))
	}
	changed := u.Use.Changes() || slices.ContainsFunc(others, func(other seenUse) bool { return other.Use.Changes() })
	for _, other := range others {
		switch {
		case other.worker == u.worker:
		case u.Use.Changes() || other.Use.Changes():
			w.addNondeterminism(fmt.Sprintf("on %s: it shares the file %q with the node %s; keep files in the working folder or $TMPDIR, which are a node's own", u.Node, u.Path, other.Node))
		case changed || u.sum.Sum == "" || other.sum.diff(u.sum) == "":
		case u.sum.Program:
			return mismatch(path, u.worker, other.worker.String())
		default:
			w.addNondeterminism(fmt.Sprintf("the file %q, which nodes read, differs between %s and %s", path, other.worker, u.worker))
		}
	}
	w.byPath[path] = keep(w.byPath[path], u)
	if len(others) > 0 {
		return nil
	}
	return compareWithOurs(path, u.sum, u.worker, w.warn)
}

// compareWithOurs fails for a program, and only warns of another file.
func compareWithOurs(path string, theirs fingerprint, worker *member, warn func(string)) error {
	if theirs.Sum == "" || fingerprintOf(path).diff(theirs) == "" {
		return nil
	} else if theirs.Program {
		return mismatch(path, worker, "this machine")
	}
	warn(fmt.Sprintf("the file %q, which the run reads, is different on %s; a run here may give another digest", path, worker))
	return nil
}

// keep appends a use, unless the list has one of that kind from the same worker.
func keep(uses []seenUse, u seenUse) []seenUse {
	if slices.ContainsFunc(uses, func(other seenUse) bool { return other.worker == u.worker && other.Use == u.Use }) {
		return uses
	}
	return append(uses, u)
}

func mismatch(path string, worker *member, other string) error {
	return fmt.Errorf("the program %q differs between %s and %s; the result would depend on where it runs, so install the same on both", path, worker, other)
}
