package main

import (
	"errors"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/schema"
)

func schemaCommand() *cli.Command {
	return &cli.Command{
		Name:  "schema",
		Usage: "print the JSON Schema of experiment files, for an editor",
		Action: func(c *cli.Context) error {
			if c.Args().Present() {
				return errors.New("schema takes no arguments; to validate a file, use: vtsandbox check FILE")
			}
			text, err := schema.JSON()
			if err == nil {
				_, err = os.Stdout.Write(text)
			}
			return err
		},
	}
}
