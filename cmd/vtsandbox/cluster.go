package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// natsFlags say how to reach a server, for a worker and for its coordinator.
func natsFlags(usage string) []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "nats", Usage: usage},
		&cli.StringFlag{Name: "nats-secret", TakesFile: true, Usage: "read the NATS credentials from `FILE`: USER:PASSWORD, a token, an NKey seed or a .creds file"},
		&cli.StringFlag{Name: "nats-ca", TakesFile: true, DefaultText: "the system's", Usage: "verify the NATS server with the CA certificates in `FILE`"},
		&cli.StringFlag{Name: "nats-cert", TakesFile: true, Usage: "present the TLS client certificate in `FILE` to the NATS server"},
		&cli.StringFlag{Name: "nats-key", TakesFile: true, Usage: "read the private key for --nats-cert from `FILE`"},
	}
}

// clusterFlags are for every command that can use workers.
func clusterFlags(usage string) []cli.Flag {
	return append([]cli.Flag{&cli.StringFlag{Name: "workers", Usage: usage}},
		natsFlags("use the workers that have joined the NATS server at `URL`: all, or as many as --workers says")...)
}

func partitionerFlag() cli.Flag {
	return &cli.StringFlag{Name: "partitioner", Value: "metis", Usage: "how to divide the network among workers: `METHOD` is metis, k-cluster or random"}
}

func partitionerFrom(c *cli.Context, problems *[]error) sandbox.Partitioner {
	return flagValue(c, "partitioner", units.Word(sandbox.METIS, sandbox.KCluster, sandbox.RandomCut), problems)
}

func natsFrom(c *cli.Context, problems *[]error) sandbox.NATS {
	path := func(flag string) string {
		if c.IsSet(flag) && !c.IsSet("nats") {
			*problems = append(*problems, fmt.Errorf("--%s needs --nats", flag))
		}
		return flagValue(c, flag, units.Path, problems)
	}
	return sandbox.NATS{URL: c.String("nats"), Secret: path("nats-secret"), CA: path("nats-ca"), Cert: path("nats-cert"), Key: path("nats-key")}
}

func wantsCluster(c *cli.Context) bool { return c.IsSet("workers") || c.IsSet("nats") }

// openCluster starts or joins the cluster that the flags ask for. It returns nil if they ask for none.
func openCluster(ctx context.Context, c *cli.Context) (*sandbox.Cluster, error) {
	var problems []error
	workers, server := flagValue(c, "workers", units.Count, &problems), natsFrom(c, &problems)
	if err := errors.Join(problems...); err != nil || !wantsCluster(c) {
		return nil, err
	} else if !c.IsSet("nats") {
		return sandbox.StartCluster(workers)
	}
	cluster, err := sandbox.JoinCluster(ctx, server, workers)
	if err != nil && ctx.Err() != nil {
		return nil, statusInterrupted
	}
	return cluster, err
}
