package clidoc

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

// A Section is a part of a man page that the commands do not supply. Each line of its text is a paragraph,
// and one with a tab in it is a term and its meaning.
type Section struct{ Title, Text string }

// Man returns a man page in roff. The library's own leaves out each command's arguments and description.
func Man(app *cli.App, version, description string, more ...Section) string {
	var p page
	p.line(`.TH %s 1 "" "%s %s" "User Commands"`, strings.ToUpper(app.Name), app.Name, escape(version))
	// A flag that is broken at the end of a line cannot be searched for.
	p.line(".nh\n.ad l")
	p.line(".SH NAME\n%s \\- %s", app.Name, escape(app.Usage))
	p.line(".SH SYNOPSIS\n.nf")
	for _, command := range documented(app) {
		p.synopsis(app, command)
	}
	p.line(".fi")
	p.section(Section{"Description", description})
	p.line(".SH OPTIONS")
	p.options(app.VisibleFlags())
	p.line(".SH COMMANDS")
	for _, command := range documented(app) {
		p.command(app, command)
	}
	for _, s := range more {
		p.section(s)
	}
	return p.String()
}

func documented(app *cli.App) (commands []*cli.Command) {
	for _, command := range app.VisibleCommands() {
		if command.Name != helpCommand {
			commands = append(commands, command)
		}
	}
	return commands
}

type page struct{ strings.Builder }

func (p *page) line(format string, args ...any) { fmt.Fprintf(&p.Builder, format+"\n", args...) }

func (p *page) synopsis(app *cli.App, command *cli.Command) {
	arguments := command.ArgsUsage
	if len(ownFlags(command)) > 0 {
		arguments = "[flags] " + arguments
	}
	p.line(`\fB%s %s\fR%s`, app.Name, escape(command.Name), escape(strings.TrimRight(" "+arguments, " ")))
}

func (p *page) command(app *cli.App, command *cli.Command) {
	p.line(".SS %s", escape(command.Name))
	p.synopsis(app, command)
	if usage := command.Usage; usage != "" {
		p.line(".PP\n%s.", escape(strings.ToUpper(usage[:1])+usage[1:]))
	}
	if command.Description != "" {
		p.line("%s", escape(strings.Join(strings.Fields(command.Description), " ")))
	}
	p.options(ownFlags(command))
}

// ownFlags leaves out --help, which the library adds only to the command that is running.
func ownFlags(command *cli.Command) (flags []cli.Flag) {
	for _, flag := range command.VisibleFlags() {
		if flag != cli.HelpFlag {
			flags = append(flags, flag)
		}
	}
	return flags
}

func (p *page) options(flags []cli.Flag) {
	for _, o := range optionsOf(flags) {
		term := `\fB` + escape(strings.Join(o.spellings, ", ")) + `\fR`
		if o.placeholder != "" {
			term += ` \fI` + escape(o.placeholder) + `\fR`
		}
		if o.fallback != "" {
			o.usage += " (default: " + o.fallback + ")"
		}
		p.line(".TP\n%s\n%s", term, escape(o.usage))
	}
}

func (p *page) section(s Section) {
	p.line(".SH %s", strings.ToUpper(s.Title))
	for paragraph := range strings.SplitSeq(s.Text, "\n") {
		if term, meaning, ok := strings.Cut(paragraph, "\t"); ok {
			p.line(".TP\n\\fB%s\\fR\n%s", escape(term), escape(meaning))
		} else {
			p.line(".PP\n%s", escape(paragraph))
		}
	}
}

// escape keeps roff from taking a text for a request, and from setting its punctuation in forms that cannot be pasted.
func escape(text string) string {
	if strings.HasPrefix(text, ".") {
		return `\&.` + escape(text[1:])
	}
	return strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, `"`, `\(dq`, "~", `\(ti`, "^", `\(ha`).Replace(text)
}
