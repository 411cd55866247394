package clidoc

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

const helpCommand = "help"

// A source is where a shell finds what may come next.
type source string

const (
	fromWords   source = "words"
	fromFiles   source = "files"
	fromFolders source = "folders"
	fromProgram source = "program" // the guest's command line, which has completions of its own
)

type candidate struct{ word, meaning string }

// A Completion is what may stand at the cursor.
type Completion struct {
	source source
	// skip counts the words before a program, or else the bytes of the last word that come before a flag's value.
	skip       int
	candidates []candidate
}

// String returns the form that the scripts read: the source and skip, then a line for each candidate.
func (c Completion) String() string {
	var text strings.Builder
	fmt.Fprintln(&text, c.source, c.skip)
	for _, each := range c.candidates {
		fmt.Fprintf(&text, "%s\t%s\n", each.word, each.meaning)
	}
	return text.String()
}

// Complete takes the words after the program's name, of which the last is the one being typed.
func Complete(app *cli.App, words []string) Completion {
	if len(words) == 0 {
		words = []string{""}
	}
	typed := words[len(words)-1]
	c := completeLine(app, words[:len(words)-1], typed)
	c.candidates = slices.DeleteFunc(c.candidates, func(each candidate) bool { return !strings.HasPrefix(each.word, typed[c.skip:]) })
	return c
}

func completeLine(app *cli.App, before []string, typed string) Completion {
	if len(before) == 0 && strings.HasPrefix(typed, "-") {
		return flagNames(optionsOf(app.VisibleFlags()))
	} else if len(before) == 0 || len(before) == 1 && before[0] == helpCommand {
		c := Completion{source: fromWords}
		for _, command := range app.VisibleCommands() {
			c.candidates = append(c.candidates, candidate{command.Name, command.Usage})
		}
		return c
	} else if command := app.Command(before[0]); command != nil && command.Name != helpCommand {
		return completeCommand(command, before[1:], typed)
	}
	return Completion{source: fromWords}
}

// completeCommand reads the words as package flag does: the flags end at -- or at the first other word.
func completeCommand(command *cli.Command, before []string, typed string) Completion {
	options := optionsOf(append(ownFlags(command), cli.HelpFlag))
	for i := 0; i < len(before); i++ {
		if word := before[i]; word == "--" {
			return argument(command, i+1, true)
		} else if !strings.HasPrefix(word, "-") || word == "-" {
			return argument(command, i, false)
		} else if o, ok := find(options, word); ok && o.placeholder != "" {
			i++
			if i == len(before) {
				return o.values(0)
			}
		}
	}
	if !strings.HasPrefix(typed, "-") {
		return argument(command, len(before), false)
	}
	if name, _, hasValue := strings.Cut(typed, "="); hasValue {
		o, _ := find(options, name)
		return o.values(len(name) + 1)
	}
	return flagNames(options)
}

func find(options []option, word string) (option, bool) {
	for _, o := range options {
		if slices.ContainsFunc(o.spellings, func(s string) bool { return strings.TrimLeft(s, "-") == strings.TrimLeft(word, "-") }) {
			return o, true
		}
	}
	return option{}, false
}

func flagNames(options []option) Completion {
	c := Completion{source: fromWords}
	for _, o := range options {
		for _, spelling := range o.spellings {
			c.candidates = append(c.candidates, candidate{spelling, o.usage})
		}
	}
	return c
}

func (o option) values(skip int) Completion {
	if o.placeholder == "DIR" {
		return Completion{source: fromFolders, skip: skip}
	} else if o.takesFile {
		return Completion{source: fromFiles, skip: skip}
	}
	return oneOf(o.choices, skip)
}

func oneOf(choices []string, skip int) Completion {
	c := Completion{source: fromWords, skip: skip}
	for _, choice := range choices {
		c.candidates = append(c.candidates, candidate{word: choice})
	}
	return c
}

// argument completes what follows the flags, which take up so many words after the command's name.
func argument(command *cli.Command, flagWords int, dashes bool) Completion {
	switch usage := command.ArgsUsage; {
	case strings.Contains(usage, "CMD") && (dashes || !strings.Contains(usage, "FILE")):
		return Completion{source: fromProgram, skip: 1 + flagWords}
	case usage != strings.ToLower(usage):
		return Completion{source: fromFiles}
	default:
		return oneOf(strings.FieldsFunc(usage, func(r rune) bool { return r == '|' }), 0)
	}
}
