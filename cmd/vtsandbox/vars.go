package main

import (
	"errors"
	"strings"

	"github.com/urfave/cli/v2"
)

// assignments are the values of --set. The library's own lists would split them at commas.
type assignments map[string]string

func (a assignments) String() string { return "" }

func (a assignments) Set(text string) error {
	name, value, ok := strings.Cut(text, "=")
	if !ok || name == "" {
		return errors.New("must be NAME=VALUE")
	}
	a[name] = value
	return nil
}

func setFlag() cli.Flag {
	return &cli.GenericFlag{Name: "set", Value: assignments{}, Usage: "override a variable in the experiment file's vars, as `NAME=VALUE`; may be repeated"}
}

func varsFrom(c *cli.Context) assignments {
	vars, _ := c.Generic("set").(assignments)
	return vars
}
