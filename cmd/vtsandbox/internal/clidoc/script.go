package clidoc

import (
	"embed"
	"fmt"
)

// The scripts know no command or flag. They ask the program, so they suit any version of it.
//
//go:embed shells
var scripts embed.FS

// Shells lists those that have a script, in the form of a command's ArgsUsage.
const Shells = "bash|zsh|fish"

// Query is the hidden command by which the scripts reach [Complete].
const Query = "__complete"

// Script returns the completions for a shell.
func Script(shell string) ([]byte, error) {
	script, err := scripts.ReadFile("shells/vtsandbox." + shell)
	if err != nil {
		return nil, fmt.Errorf("there are no completions for %q; the shell must be bash, zsh or fish", shell)
	}
	return script, nil
}
