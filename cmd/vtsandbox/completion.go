package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/clidoc"
)

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:        "completion",
		Usage:       "print the completions for a shell",
		ArgsUsage:   clidoc.Shells,
		Description: "To load them in bash or zsh: source <(vtsandbox completion bash), with that shell's name.\nIn fish: vtsandbox completion fish | source",
		Action: func(c *cli.Context) error {
			if c.NArg() != 1 {
				return errors.New("completion takes one shell; use: vtsandbox completion " + clidoc.Shells)
			}
			script, err := clidoc.Script(c.Args().First())
			if err == nil {
				_, err = os.Stdout.Write(script)
			}
			return err
		},
	}
}

func completionQueryCommand() *cli.Command {
	return &cli.Command{
		Name:            clidoc.Query,
		Hidden:          true,
		SkipFlagParsing: true,
		Action: func(c *cli.Context) error {
			_, err := fmt.Print(clidoc.Complete(c.App, c.Args().Slice()))
			return err
		},
	}
}
