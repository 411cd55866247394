// Package clidoc derives a man page and shell completions from the definitions of the commands.
//
// It goes by the conventions of the help texts. A flag's value is named between backquotes in its usage:
// FILE and OUT are files, DIR is a folder, and "`X` is a, b or c" lists choices. In a command's
// ArgsUsage, CMD is a program, "a|b|c" lists choices, and any other name in capitals is a file.
package clidoc

import (
	"regexp"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// An option is a flag as its help shows it.
type option struct {
	spellings   []string // with their dashes
	placeholder string   // empty if it takes no value
	usage       string
	fallback    string // the default, in words
	choices     []string
	takesFile   bool
}

func optionsOf(flags []cli.Flag) (options []option) {
	for _, flag := range flags {
		if documented, ok := flag.(cli.DocGenerationFlag); ok {
			options = append(options, newOption(documented))
		}
	}
	return options
}

func newOption(flag cli.DocGenerationFlag) option {
	o := option{usage: strings.ReplaceAll(flag.GetUsage(), "`", "")}
	for _, name := range flag.Names() {
		o.spellings = append(o.spellings, "--"[:min(len(name), 2)]+name)
	}
	if !flag.TakesValue() {
		return o
	}
	o.placeholder, o.fallback = "VALUE", strings.Trim(flag.GetDefaultText(), `"`)
	if parts := strings.SplitN(flag.GetUsage(), "`", 3); len(parts) == 3 {
		o.placeholder = parts[1]
		if list, ok := strings.CutPrefix(parts[2], " is "); ok {
			o.choices = choicesIn(list)
		}
	}
	text, isText := flag.(*cli.StringFlag)
	o.takesFile = o.placeholder == "FILE" || o.placeholder == "OUT" || isText && text.TakesFile
	return o
}

// choicesIn keeps the single words of a list such as "none (loopback only), host or as in a=b".
func choicesIn(list string) []string {
	items := regexp.MustCompile(`( \(.*?\))?(,? or |, |;.*|$)`).Split(list, -1)
	return slices.DeleteFunc(items, func(item string) bool { return item == "" || strings.Contains(item, " ") })
}
