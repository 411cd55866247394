package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// TestTutorials follows each page in docs/tutorials as its reader would, in an empty folder.
//
//   - A code block after "as `FILE`:" is saved as that file, and one after "end of `FILE`:" is added to it.
//   - In a console block, each line that starts with "$ " is run, and must print the lines below it. A line of "..."
//     stands for any lines. The command must succeed, unless the next one is "echo $?".
//   - A comment that ends with "varies: REGEXP" says which parts of the output differ between machines. Where such a
//     part comes again in a later command, as a failing seed does, the command gets what was really printed.
func TestTutorials(t *testing.T) {
	t.Parallel()
	needBinary(t)
	pages, err := filepath.Glob("../docs/tutorials/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("found no tutorials: %v", err)
	}
	for _, page := range pages {
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			followTutorial(t, readPage(t, page))
		})
	}
}

var (
	tutorialBlock  = regexp.MustCompile("(?ms)(?:(as|end of)\\s`([\\w.]+)`:\n\n)?^```(\\w*)\n(.*?)^```$")
	tutorialVaries = regexp.MustCompile(`varies: (.*) -->`)
)

// A tutorialShell is the terminal of a tutorial's reader.
type tutorialShell struct {
	dir     string
	env     []string
	varies  *regexp.Regexp
	printed map[string]string // what was printed in place of each varying part that the page shows
	status  int               // of the last command
}

func followTutorial(t *testing.T, page string) {
	varies := tutorialVaries.FindStringSubmatch(page)
	if varies == nil || !strings.Contains(page, "```console\n$ ") {
		t.Fatal("the page needs a console block, and a comment that says what varies")
	}
	home := workdir(t)
	shell := tutorialShell{
		dir:     filepath.Join(home, "tutorial"),
		env:     []string{"HOME=" + home, "PATH=" + filepath.Dir(binary) + ":/usr/bin:/bin:" + os.Getenv("PATH")},
		varies:  regexp.MustCompile(varies[1]),
		printed: map[string]string{},
	}
	if err := os.Mkdir(shell.dir, 0o755); err != nil {
		t.Fatal(err)
	}
	files := map[string]string{}
	for _, block := range tutorialBlock.FindAllStringSubmatch(page, -1) {
		how, name, language, text := block[1], block[2], block[3], block[4]
		switch {
		case language == "console":
			shell.follow(t, text)
		case name != "":
			if how == "end of" {
				text = files[name] + text
			}
			files[name] = text
			if err := os.WriteFile(filepath.Join(shell.dir, name), []byte(text), 0o644); err != nil {
				t.Fatal(err)
			}
		default:
			t.Fatalf("this block is neither a file nor a console:\n%s", text)
		}
	}
}

// follow runs the commands of a console block, and checks what they print.
func (s *tutorialShell) follow(t *testing.T, block string) {
	steps := regexp.MustCompile(`(?m)^\$ `).Split(block, -1)[1:]
	for i, step := range steps {
		line, shown, _ := strings.Cut(step, "\n")
		line = s.varies.ReplaceAllStringFunc(line, func(part string) string {
			if printed, ok := s.printed[part]; ok {
				return printed
			}
			return part
		})
		script := fmt.Sprintf("exec 2>&1; (exit %d); %s", s.status, line)
		r := run(t, command{args: []string{"sh", "-c", script}, dir: s.dir, env: s.env})
		s.status = r.status
		t.Logf("$ %s\n%s", line, r.stdout)

		statusIsShown := i+1 < len(steps) && strings.HasPrefix(steps[i+1], "echo $?\n")
		if r.status != 0 && !statusIsShown {
			t.Fatalf("the command ended with status %d", r.status)
		}
		if !s.matches(shown, r.stdout) {
			t.Fatalf("the page shows instead:\n%s", shown)
		}
	}
}

// matches reports whether a command's output is as the page shows it. If so, it notes the varying parts.
func (s *tutorialShell) matches(shown, output string) bool {
	var pattern strings.Builder
	var parts []string
	for line := range strings.Lines(shown) {
		if line == "...\n" {
			pattern.WriteString(`(?:.*\n)*?`)
			continue
		}
		end := 0
		for _, at := range s.varies.FindAllStringIndex(line, -1) {
			fmt.Fprintf(&pattern, "%s(?P<part%d>%s)", regexp.QuoteMeta(line[end:at[0]]), len(parts), s.varies)
			parts, end = append(parts, line[at[0]:at[1]]), at[1]
		}
		pattern.WriteString(regexp.QuoteMeta(line[end:]))
	}
	whole := regexp.MustCompile("^" + pattern.String() + "$")
	match := whole.FindStringSubmatch(output)
	if match == nil {
		return false
	}
	for i, part := range parts {
		s.printed[part] = match[whole.SubexpIndex(fmt.Sprint("part", i))]
	}
	return true
}
