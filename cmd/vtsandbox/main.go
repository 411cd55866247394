// Command vtsandbox runs unmodified Linux programs in virtual time.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/internal/base/shell"
	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
)

// statusFault is the exit status for bad usage or an error in vtsandbox.
const statusFault = 125

// An exitStatus ends the program with that status and no further message.
type exitStatus int

func (s exitStatus) Error() string { return "exit status " + strconv.Itoa(int(s)) }

func main() {
	err := newApp().Run(os.Args)
	if status, ok := errors.AsType[exitStatus](err); ok {
		os.Exit(int(status))
	} else if err != nil {
		log.Error(err.Error())
		os.Exit(statusFault)
	}
}

func newApp() *cli.App {
	app := &cli.App{
		Name:  "vtsandbox",
		Usage: "run unmodified Linux programs in virtual time",
		Description: "Sleeps and timeouts pass at once, and runs are deterministic: the same seed gives the same run.\n" +
			"To start, try: vtsandbox exec -- sleep 3600\n" +
			"For a command's flags, see: vtsandbox COMMAND --help",
		Commands: []*cli.Command{execCommand(), runCommand(), checkCommand(), importCommand(), partitionCommand(), workerCommand(), repeatCommand(), exploreCommand(), replayCommand(), traceCommand(), diffCommand(), calibrateCommand(), restoreCommand(), doctorCommand()},
		Action: func(c *cli.Context) error {
			if !c.Args().Present() {
				return errors.New("no command given; try: vtsandbox exec -- sleep 3600, or vtsandbox --help")
			}
			return unknownCommand(c)
		},
		OnUsageError:   usageError,
		ExitErrHandler: func(*cli.Context, error) {},
	}
	app.Flags = []cli.Flag{versionFlag()}
	app.Commands = append(app.Commands, schemaCommand(), completionCommand(), completionQueryCommand(), manCommand())
	for _, command := range app.Commands {
		// Otherwise a program called "help" or "h" could not be run.
		command.OnUsageError, command.HideHelpCommand = usageError, true
		if !strings.Contains(command.ArgsUsage, "CMD") && !command.SkipFlagParsing {
			command.Action = withFlagsLast(command.Action)
		}
	}
	return app
}

// withFlagsLast also takes flags that follow the files. The library stops at the first argument.
func withFlagsLast(action cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		args := c.Args().Slice()
		flag := slices.IndexFunc(args, func(arg string) bool { return len(arg) > 1 && arg[0] == '-' })
		if flag < 1 || slices.Contains(os.Args, "--") {
			return action(c)
		}
		os.Args = slices.Concat(os.Args[:len(os.Args)-len(args)], args[flag:], []string{"--"}, args[:flag])
		return newApp().Run(os.Args)
	}
}

func unknownCommand(c *cli.Context) error {
	var names []string
	for _, command := range c.App.VisibleCommands() {
		names = append(names, command.Name)
	}
	word := c.Args().First()
	if word == "version" {
		return fmt.Errorf("unknown command %q (did you mean --version?)", word)
	}
	if nearest := suggest.Nearest(word, names); nearest != "" {
		return fmt.Errorf("unknown command %q (did you mean %q?)", word, nearest)
	}
	return fmt.Errorf("unknown command %q; to run a program, use: vtsandbox exec -- %s", word, shell.Line(c.Args().Slice()))
}

// dashed returns a flag's name as the help spells it.
func dashed(name string) string { return "--"[:min(len(name), 2)] + name }

// unknownFlag replaces the library's message, which gives every flag one dash.
func unknownFlag(c *cli.Context, name string) error {
	var names []string
	for _, flag := range c.Command.VisibleFlags() {
		names = append(names, flag.Names()...)
	}
	if nearest := suggest.Nearest(name, names); nearest != "" && len(name) > 1 {
		return fmt.Errorf("unknown flag %s (did you mean %s?)", dashed(name), dashed(nearest))
	}
	if c.Command.Name == c.App.Name {
		return fmt.Errorf("unknown flag %s (a command's flags go after its name, as in: vtsandbox exec --seed 2 -- CMD)", dashed(name))
	}
	return fmt.Errorf("unknown flag %s", dashed(name))
}

// usageError keeps the help text off standard output, which belongs to the guest.
func usageError(c *cli.Context, err error, _ bool) error {
	if name, unknown := strings.CutPrefix(err.Error(), "flag provided but not defined: -"); unknown {
		err = unknownFlag(c, name)
	}
	return fmt.Errorf("%w; see: %s --help", err, c.Command.HelpName)
}
