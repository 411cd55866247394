// Reproduce runs the papers' network experiments, prints a table of the results, and plots each group.
// It is run from the folder above. It exits with 1 if a result misses what docs/papers.md says of it.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
)

func main() {
	log.SetFlags(0)
	program := flag.String("vtsandbox", "vtsandbox", "the program to run them with")
	out := flag.String("out", "papers.out", "the folder for the plots and each run's output")
	only := flag.String("only", "", "a pattern for the names of the groups to run")
	small := flag.Bool("small", false, "run only a small version of each")
	flag.Parse()
	wanted, err := regexp.Compile(*only)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("| experiment | settings | result | virtual | wall |\n| --- | --- | --- | --- | --- |")
	passed := true
	for _, g := range groups() {
		if *small {
			g.settings = g.small
		}
		if !wanted.MatchString(g.name) || len(g.settings) == 0 {
			continue
		}
		met, err := g.run(*program, *out)
		if err != nil {
			log.Fatalf("%s: %v", g.name, err)
		}
		passed = passed && met
	}
	if !passed {
		os.Exit(1)
	}
}

// A group is one file, run with each of several settings.
type group struct {
	name, file string
	// Each of the settings is NAME=VALUE words, for the file's variables or the seed.
	settings, small []string
	// judge is given the group's first run too, to compare with.
	judge func(r, first *run) (result string, met bool)
}

// A run is an experiment that has ended.
type run struct {
	*results.Report
	settings string
	folder   results.Folder
}

func (g *group) run(program, out string) (allMet bool, err error) {
	var runs []*run
	allMet = true
	for i, settings := range g.settings {
		r := &run{settings: settings, folder: results.Folder(filepath.Join(out, fmt.Sprint(g.name, "-", i)))}
		args := []string{"run", "--force", "--wall-timeout", "20m", "--out", string(r.folder)}
		for word := range strings.FieldsSeq(settings) {
			if seed, isSeed := strings.CutPrefix(word, "seed="); isSeed {
				args = append(args, "--seed", seed)
			} else {
				args = append(args, "--set", word)
			}
		}
		if said, err := exec.CommandContext(context.Background(), program, append(args, g.file)...).CombinedOutput(); err != nil {
			return false, fmt.Errorf("%s: %w\n%s", settings, err, said)
		}
		if r.Report, err = r.folder.Load(); err != nil {
			return false, err
		}
		runs = append(runs, r)
		result, met := g.judge(r, runs[0])
		if !met {
			result, allMet = result+": MISSED", false
		}
		fmt.Printf("| %s | %s | %s | %.3g s | %.1f s |\n", g.name, settings, result, r.VirtualSeconds, r.WallSeconds)
	}
	return allMet, draw(g.name, runs, filepath.Join(out, g.name+".svg"))
}
