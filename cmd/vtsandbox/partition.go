package main

import (
	"errors"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
)

func partitionCommand() *cli.Command {
	return &cli.Command{
		Name:      "partition",
		Usage:     "show how an experiment would be divided among workers",
		ArgsUsage: "FILE",
		Description: "It runs nothing, and prints each worker's load, the predicted efficiency, and the lookahead: how far\n" +
			"workers can run before they must synchronize.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "workers", Value: "2", DefaultText: "2", Usage: "divide the network among `N` workers"},
			partitionerFlag(),
			setFlag(),
			&cli.StringFlag{Name: "draw", TakesFile: true, Usage: "also draw the partition, as an HTML page in `FILE`"},
			&cli.BoolFlag{Name: "json", DisableDefaultText: true, Usage: "print the result as JSON, with the worker of every node and of each direction of every link"},
		},
		Action: runPartition,
	}
}

func runPartition(c *cli.Context) error {
	if c.NArg() != 1 {
		return errors.New("partition takes one experiment file; use: vtsandbox partition --workers N FILE")
	}
	e, options, err := experimentFrom(c, c.Args().First())
	problems := []error{err}
	options.Spread.Workers, options.Spread.Partitioner = flagValue(c, "workers", units.Count, &problems), partitionerFrom(c, &problems)
	if c.IsSet("draw") && sameFile(c.String("draw"), c.Args().First()) {
		problems = append(problems, errors.New("--draw names the experiment file itself"))
	}
	if err := errors.Join(problems...); err != nil {
		return err
	}
	page, err := createOutput(c, "draw")
	if err != nil {
		return err
	}
	defer page.abandon()
	options.Warn = func(message string) { log.Warn(message) }
	p, err := e.Partition(c.Context, options)
	if err == nil && page != nil {
		err = errors.Join(p.WritePage(page), page.commit())
	}
	if err != nil {
		return err
	} else if c.Bool("json") {
		return p.WriteJSON(os.Stdout)
	}
	return p.WriteText(os.Stdout)
}
