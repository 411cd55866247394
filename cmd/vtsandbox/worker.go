package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

func workerCommand() *cli.Command {
	return &cli.Command{
		Name:      "worker",
		Usage:     "make this machine a worker of a cluster, for runs started with --nats",
		ArgsUsage: " ",
		Description: "A worker runs, as your user, whatever any client of the NATS server sends it. The server must therefore\n" +
			"require credentials, and TLS unless it is on loopback.\n" +
			"Exit status: 0 after Ctrl-C or SIGTERM, else 125.",
		Flags: append(natsFlags("join the NATS server at `URL`"),
			&cli.StringFlag{Name: "name", DefaultText: "the host name", Usage: "call this worker `NAME` in reports and errors"},
			&cli.StringFlag{Name: "jobs", DefaultText: "all", Usage: "let runs use up to `N` cores of this machine"},
		),
		Action: runWorker,
	}
}

func runWorker(c *cli.Context) error {
	if !c.IsSet("nats") || c.NArg() > 0 {
		return errors.New("worker takes a server and no arguments; use: vtsandbox worker --nats URL --nats-secret FILE. For workers on this machine alone, use: vtsandbox run --workers N FILE")
	}
	var problems []error
	server, cores := natsFrom(c, &problems), flagValue(c, "jobs", units.Count, &problems)
	if err := errors.Join(problems...); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(c.Context, unix.SIGINT, unix.SIGTERM, unix.SIGHUP)
	defer stop()
	return sandbox.Work(ctx, server, c.String("name"), cores, func(message string) { fmt.Fprintln(os.Stderr, "vtsandbox:", message) })
}
