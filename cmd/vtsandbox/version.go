package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/internal/base/version"
)

// versionFlag replaces the library's, which takes -v and needs the version at every start.
func versionFlag() cli.Flag {
	return &cli.BoolFlag{Name: "version", DisableDefaultText: true, Usage: "print the version", Action: func(c *cli.Context, wanted bool) error {
		if !wanted {
			return nil
		}
		if _, err := fmt.Println(c.App.Name, version.String()); err != nil {
			return err
		}
		return exitStatus(0)
	}}
}
