package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/internal/output/trash"
)

func restoreCommand() *cli.Command {
	return &cli.Command{
		Name:      "restore",
		Usage:     "put back the files that a run removed because they looked old",
		ArgsUsage: "[RUN...]",
		Description: "The virtual clock starts in the future, so a program that cleans up by age finds every file old.\n" +
			"vtsandbox therefore keeps the files that a run removes after looking at the time:\n" +
			"for 14 days, and up to 10GB in all unless $" + trash.LimitVariable + " sets another limit.\n" +
			"RUN is a name that --list shows. Without it, the latest run's files are put back.\n" +
			"A newer file at the same path is left alone, unless --replace is given.\n" +
			"Exit status: 1 if a file could not be written, else 0.",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "list", DisableDefaultText: true, Usage: "show what is kept, and change nothing"},
			&cli.BoolFlag{Name: "all", DisableDefaultText: true, Usage: "act on the files of every run, not only the latest"},
			&cli.BoolFlag{Name: "replace", DisableDefaultText: true, Usage: "where a newer file has taken the place of one, put the old one back and keep the newer"},
			&cli.BoolFlag{Name: "discard", DisableDefaultText: true, Usage: "delete the kept files permanently, instead of restoring them"},
		},
		Action: runRestore,
	}
}

func runRestore(c *cli.Context) (verdict error) {
	if c.Bool("list") && c.Bool("discard") {
		return errors.New("--list changes nothing, so it cannot go with --discard")
	}
	kept, err := trash.List()
	if err != nil {
		log.Warn(err.Error())
		verdict = exitStatus(1)
	}
	runs, err := chooseRuns(c, kept)
	if err != nil {
		return err
	} else if len(runs) == 0 {
		fmt.Println("no removed files are kept")
	}
	if c.Bool("list") {
		listRuns(runs)
		return verdict
	}
	for _, run := range slices.Backward(runs) { // of two that removed one path, the later had the newer file
		if c.Bool("discard") {
			if err := run.Discard(); err != nil {
				return err
			}
			fmt.Printf("discarded %s of the run %s\n", plural(len(run.Entries), "file"), run.ID)
			continue
		}
		result, err := run.Restore(c.Bool("replace"))
		if err != nil {
			return err
		}
		printRestoration(run, result)
		if len(result.Failed) > 0 {
			verdict = exitStatus(1)
		}
	}
	if others := len(kept) - len(runs); others > 0 {
		fmt.Printf("files of %s are still kept; see: vtsandbox restore --list\n", plural(others, "other run"))
	}
	return verdict
}

func chooseRuns(c *cli.Context, kept []*trash.Run) ([]*trash.Run, error) {
	ids := c.Args().Slice()
	for _, id := range ids {
		if !slices.ContainsFunc(kept, func(run *trash.Run) bool { return run.ID == id }) {
			return nil, fmt.Errorf("nothing is kept of a run %q; see: vtsandbox restore --list", id)
		}
	}
	switch {
	case len(ids) > 0 && c.Bool("all"):
		return nil, errors.New("name runs or give --all, not both")
	case len(ids) > 0:
		return slices.DeleteFunc(slices.Clone(kept), func(run *trash.Run) bool { return !slices.Contains(ids, run.ID) }), nil
	case c.Bool("all") || c.Bool("list"):
		return kept, nil
	}
	for i, run := range slices.Backward(kept) {
		if !c.Bool("replace") && !c.Bool("discard") && !run.Quiet {
			return kept[i : i+1], nil
		}
	}
	return kept[max(len(kept)-1, 0):], nil
}

func listRuns(runs []*trash.Run) {
	for _, run := range runs {
		fmt.Printf("%s: %s, %.1f MB, kept until %s: %s\n", run.ID, plural(len(run.Entries), "file"), float64(run.Size())/1e6,
			run.Time.Add(trash.MaxAge).Local().Format(time.DateOnly), printable(run.Command))
		for _, e := range run.Entries {
			fmt.Printf("  %s\n", printable(string(e.Path)))
		}
	}
}

// printable quotes text that could control the terminal.
func printable(text string) string {
	if quoted := strconv.Quote(text); strings.ToValidUTF8(text, "") != text || strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return quoted
	}
	return text
}

func printRestoration(run *trash.Run, r trash.Restoration) {
	const most = 10
	fmt.Printf("restored %s of the run %s: %s\n", plural(r.Restored, "file"), run.ID, printable(run.Command))
	if r.Exchanged > 0 {
		fmt.Printf("the %s that had their places are now kept instead; to undo this, run the command again\n", plural(r.Exchanged, "newer file"))
	}
	var lines []string
	for _, err := range r.Failed {
		lines = append(lines, err.Error())
	}
	for _, conflict := range r.Taken {
		lines = append(lines, fmt.Sprintf("%q has been made anew; the old one is %s", conflict.Path, conflict.Kept))
	}
	if total := len(lines); total > 0 {
		if total > most {
			lines = append(lines[:most], fmt.Sprintf("and %d more; see: vtsandbox restore --list %s", total-most, run.ID))
		}
		if len(r.Taken) > 0 {
			lines = append(lines, "to put the old ones in place of the new: vtsandbox restore --replace "+run.ID)
		}
		log.Warn(fmt.Sprintf("%s not restored, and still kept:\n  %s", plural(total, "file"), strings.Join(lines, "\n  ")))
	}
}
