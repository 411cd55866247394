package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/vtsandbox/vtsandbox/internal/config/shadow"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

func importCommand() *cli.Command {
	return &cli.Command{
		Name:      "import",
		Usage:     "convert a configuration of the Shadow simulator to an experiment file",
		ArgsUsage: "FILE",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "out", Aliases: []string{"o"}, DefaultText: "standard output", Usage: "write the experiment to `FILE`"},
			&cli.BoolFlag{Name: "force", DisableDefaultText: true, Usage: "replace the --out file if it exists"},
		},
		Action: runImport,
	}
}

func runImport(c *cli.Context) error {
	if c.NArg() != 1 {
		return errors.New("import takes one Shadow configuration; use: vtsandbox import FILE [-o FILE]")
	}
	text, err := imported(c.Args().First())
	if err != nil {
		return err
	} else if !c.IsSet("out") {
		_, err = os.Stdout.WriteString(text)
		return err
	} else if sameFile(c.String("out"), c.Args().First()) {
		return errors.New("--out names the configuration itself; name another file")
	}
	out, err := createOutput(c, "out")
	if err != nil {
		return err
	}
	defer out.abandon()
	if !out.created && out.replaceable() && !c.Bool("force") {
		return fmt.Errorf("%s exists; name another file, or add --force", c.String("out"))
	}
	_, err = out.Write([]byte(text))
	return errors.Join(err, out.commit())
}

// imported first reads the file as run does, for its mistakes and warnings.
func imported(path string) (string, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is not a regular file", path)
	}
	e, err := sandbox.ReadExperiment(path)
	if err != nil {
		return "", err
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	root, mistake := yamltree.Parse(data)
	if mistake != nil || !shadow.Recognizes(root) {
		return "", fmt.Errorf("%s is an experiment file already, not a Shadow configuration", path)
	}
	form := &yamltree.Form{Limit: 1}
	file, _ := shadow.Convert(form, root, e.Dir)
	if form.Failures > 0 {
		return "", fmt.Errorf("%s:%w", path, form.Mistakes[0])
	}
	return yamltree.Format(file), showWarnings(e)
}
