package yamltree

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// This file recognizes the comment syntax of other languages, to report it. To YAML it is text, so the mistake would show as something
// else, or not at all.

const notAComment = "%s does not start a comment in YAML; use #"

var (
	// jsonParts matches strings too, so that nothing is found inside one.
	jsonParts = lazily(`"(?:[^"\\\n]|\\.)*"|//.*|/\*(?s:.*?)\*/|#.*`)
	lastComma = lazily(`,(\s*[\]}])`)
	// A marker counts only at the start of a word, unlike in a URL or after a command.
	marker     = lazily(`(?:^|[ \t])(//|/\*|;|<!--)`)
	quotedText = lazily(`"(?:[^"\\]|\\.)*"`)
)

func lazily(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

// withoutJSONComments also returns the offset of the first comment that starts with one of these characters, or -1.
func withoutJSONComments(text, starts string) (bare string, first int) {
	var out strings.Builder
	for first = -1; ; {
		at := jsonParts().FindStringIndex(text[out.Len():])
		if at == nil {
			return out.String() + text[out.Len():], first
		}
		start, end := out.Len()+at[0], out.Len()+at[1]
		if text[start] == '"' {
			out.WriteString(text[out.Len():end])
			continue
		} else if first < 0 && strings.IndexByte(starts, text[start]) >= 0 {
			first = start
		}
		out.WriteString(text[out.Len():start] + strings.Repeat(" ", end-start))
	}
}

// commentInJSON returns an error if a text would be JSON without its comments, one of which YAML does not know.
func commentInJSON(text string) *Error {
	if start := strings.TrimSpace(text); start == "" || !strings.ContainsAny(start[:1], "{[/#") || !strings.Contains(text, "//") && !strings.Contains(text, "/*") {
		return nil
	}
	bare, first := withoutJSONComments(text, "/")
	if first < 0 || !json.Valid([]byte(lastComma().ReplaceAllString(bare, "$1"))) {
		return nil
	}
	return errorAt(positionAfter(text[:first]), "JSON has no %s comments; remove this one, or start it with #, which vtsandbox takes", text[first:first+2])
}

// commentBehind returns an error for the comment that has led to a syntax error, if one has.
func commentBehind(syntax *Error, lines []string) (blamed *Error) {
	bare := slices.Clone(lines)
	distance := func(line int) int { return max(line-syntax.Line, syntax.Line-line) }
	for i := 0; i < len(lines); i++ {
		at := marker().FindStringSubmatchIndex(lines[i])
		if at == nil {
			continue
		}
		// Far from the error, a marker after a value is more likely a part of it.
		before, rest := lines[i][:at[2]], lines[i][at[2]:]
		if code := strings.TrimSpace(before); rest == ";" || code != "" && !strings.HasSuffix(code, ":") && distance(i+1) > 1 {
			continue
		}
		bare[i] = before
		if blamed == nil || distance(i+1) < distance(blamed.Line) {
			blamed = errorAt(Position{i + 1, positionAfter(before).Column}, notAComment, lines[i][at[2]:at[3]])
		}
		if strings.HasPrefix(rest, "/*") {
			const longest = 100
			block := lines[i:min(i+longest, len(lines))]
			more := max(slices.IndexFunc(block, func(line string) bool { return strings.Contains(line, "*/") }), 0)
			clear(bare[i+1 : i+1+more])
			i += more
		}
	}
	if blamed == nil {
		return nil
	} else if _, next := parseLines(bare); next != nil && next.Line <= syntax.Line {
		return nil
	}
	return blamed
}

// swallowedComment returns an error if a text without quotes starts with a comment, and has taken in the next line.
func swallowedComment(at Position, typed string) *Error {
	if first, _, _ := strings.Cut(typed, " "); strings.Contains(typed, "\n") && slices.Contains([]string{"//", "/*", ";", "<!--"}, first) {
		return errorAt(at, notAComment, first)
	}
	return nil
}

// withCommentHint adds to a message that quotes a text with what looks like a comment in it.
func withCommentHint(message string) string {
	for _, quoted := range quotedText().FindAllString(message, -1) {
		if found := marker().FindStringSubmatch(quoted[1:]); found != nil {
			return fmt.Sprintf("%s (%s does not start a comment; use #)", message, found[1])
		} else if i := strings.IndexByte(quoted, '#'); i > 1 && quoted[i-1] != ' ' {
			return message + " (# starts a comment only after a space)"
		}
	}
	return message
}

// JSON returns a file that must be strict JSON in UTF-8, however it was saved, or its first mistake.
func JSON(data []byte) ([]byte, *Error) {
	text, err := decode(data)
	if err != nil {
		return nil, err
	}
	syntax, broken := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), new(json.RawMessage)))
	if !broken {
		return []byte(text), nil
	}
	offset := min(max(int(syntax.Offset)-1, 0), len(text))
	if _, first := withoutJSONComments(text, "/#"); first >= 0 && first <= offset {
		return nil, errorAt(positionAfter(text[:first]), "JSON has no comments; remove this one")
	}
	return nil, errorAt(positionAfter(text[:offset]), "%s", Printable(syntax.Error()))
}
