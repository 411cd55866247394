package main

import (
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/clidoc"
	"github.com/vtsandbox/vtsandbox/internal/base/version"
)

const (
	manDescription = `When a program under vtsandbox waits, its clock jumps, so an hour's timeout passes in milliseconds. The same seed gives the same run. Many containers can run in step across a simulated network. None of it needs root.
vtsandbox is no boundary against hostile code: the program can read and change your files as you can.
The clock starts in 2035, so your files look years old, and a tool that cleans up by age will remove them. Run such tools with --start-time now.`

	manExamples = `vtsandbox exec -- sleep 3600	Returns at once.
vtsandbox repeat --stress -- ./my-test	Says whether the test repeats, even on a busy machine.
vtsandbox explore -- python3 -m unittest	Looks for a race, explains it, and saves its schedule in a file.
vtsandbox replay FILE	Brings that failure back, from any folder.
vtsandbox explore --from FILE	Searches near that schedule, to check a fix.
vtsandbox run failover.yaml	Runs an experiment, and leaves its report in failover.out/report.html.`

	manEnvironment = `VTSANDBOX_START_TIME	Your own default for --start-time, such as now or +3d. The flag and an experiment's start_time come first. The program does not see this variable.
VTSANDBOX_DEBUG	If it is not empty, libcontainer's log is shown.`

	manFiles = `/usr/share/doc/vtsandbox	The manual and the examples, where the Debian package puts them.
$TMPDIR/vtsandbox-schedules-UID	The schedule files that explore has saved without --out.
~/.config/vtsandbox/profile.json	The disk calibration that calibrate has saved.`
)

func manCommand() *cli.Command {
	return &cli.Command{
		Name:        "man",
		Usage:       "print the man page",
		Description: "To read it: vtsandbox man | man -l -",
		Action: func(c *cli.Context) error {
			if c.Args().Present() {
				return errors.New("man takes no arguments; for one command, use: vtsandbox COMMAND --help")
			}
			_, err := fmt.Print(clidoc.Man(c.App, version.String(), manDescription,
				clidoc.Section{Title: "Environment", Text: manEnvironment},
				clidoc.Section{Title: "Files", Text: manFiles},
				clidoc.Section{Title: "Examples", Text: manExamples},
			))
			return err
		},
	}
}
