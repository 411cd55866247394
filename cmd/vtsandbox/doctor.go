package main

import (
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/sandbox"
)

func doctorCommand() *cli.Command {
	return &cli.Command{
		Name:        "doctor",
		Usage:       "check that vtsandbox works on this machine, and suggest fixes",
		Description: "Exit status: 0 if vtsandbox works here, else 1.",
		Action:      runDoctor,
	}
}

func runDoctor(c *cli.Context) (verdict error) {
	if c.Args().Present() {
		return errors.New("doctor takes no arguments")
	}
	for _, f := range sandbox.Examine(c.Context) {
		mark := "ok"
		if f.Fatal {
			mark, verdict = "FAIL", exitStatus(1)
		} else if f.Remedy != "" {
			mark = "note"
		}
		fmt.Printf("%-5s %-11s %s\n", mark, f.Subject, f.Detail)
		if f.Remedy != "" {
			fmt.Printf("%17s remedy: %s\n", "", f.Remedy)
		}
	}
	return verdict
}
