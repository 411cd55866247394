package yamltree

import (
	"bytes"
	"encoding/json"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	utf16 "golang.org/x/text/encoding/unicode"
)

const (
	// MaxSize is the most bytes in a file.
	MaxSize = 16_000_000
	// maxMarks bounds the tokens, which the scanner makes all at once, at some 200 bytes each.
	maxMarks = 2_000_000
	// maxRescan bounds the characters that the scanner may go over again.
	maxRescan = 1 << 28
)

// decode returns the text of a file, in UTF-8 and with every line ended by a line feed.
func decode(data []byte) (string, *Error) {
	if len(data) > MaxSize {
		return "", errorAt(Position{}, "the file is larger than %d MB", MaxSize/1_000_000)
	}
	if order, ok := utf16Order(data); ok {
		decoded, err := utf16.UTF16(order, utf16.UseBOM).NewDecoder().Bytes(data)
		if i := bytes.IndexRune(decoded, utf8.RuneError); err != nil || i >= 0 {
			return "", errorAt(positionAfter(string(decoded[:max(i, 0)])), "this is not valid UTF-16; save the file as UTF-8")
		}
		data = decoded
	}
	text := strings.TrimLeft(string(data), "\ufeff")
	text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
	for i, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], string(utf8.RuneError)) {
			return "", errorAt(positionAfter(text[:i]), "the byte 0x%02X is not valid UTF-8; save the file as UTF-8", text[i])
		} else if unicode.IsControl(r) && r != '\n' && r != '\t' || r >= hiddenColon && r <= hiddenClose {
			return "", errorAt(positionAfter(text[:i]), "the control character %U is not allowed; the file must be text, in UTF-8 or UTF-16", r)
		}
	}
	return strings.TrimSuffix(text, "\n") + "\n", nil
}

// utf16Order goes by the byte-order mark, or else by the zero byte of a first character in ASCII.
func utf16Order(data []byte) (utf16.Endianness, bool) {
	if len(data) < 2 {
		return utf16.BigEndian, false
	}
	if data[0] == 0xFF && data[1] == 0xFE || data[0] != 0 && data[1] == 0 {
		return utf16.LittleEndian, true
	}
	return utf16.BigEndian, data[0] == 0xFE && data[1] == 0xFF || data[0] == 0 && data[1] != 0
}

func positionAfter(text string) Position {
	return Position{1 + strings.Count(text, "\n"), 1 + utf8.RuneCountInString(text[strings.LastIndexByte(text, '\n')+1:])}
}

// Unicode keeps these for a program's own use. They stand in for characters that mislead the scanner.
const hiddenColon, hiddenLess, hiddenDash, hiddenOpen, hiddenClose = '\ufdd0', '\ufdd1', '\ufdd2', '\ufdd3', '\ufdd4'

var unhide = strings.NewReplacer(string(hiddenColon), ":", string(hiddenLess), "<", string(hiddenDash), "-", string(hiddenOpen), "{", string(hiddenClose), "}")

// YAML would read {{x}} as a mapping whose key is a mapping, which has no use here. Past a quote, the braces may close real ones.
var doubleBraces = regexp.MustCompile(`\{\{([^{}"']*)\}\}`)

func hideDoubleBraces(line string) string {
	if !strings.Contains(line, "{{") {
		return line
	}
	return doubleBraces.ReplaceAllString(line, string(hiddenOpen)+string(hiddenOpen)+"${1}"+string(hiddenClose)+string(hiddenClose))
}

// shield returns the lines of text in a form that the scanner reads rightly and soon. No character changes its position.
func shield(text string) ([]string, *Error) {
	marks := strings.Count(text, "- ") + strings.Count(text, "\n")
	for _, mark := range "[]{},:&*!?" {
		marks += strings.Count(text, string(mark))
	}
	if marks > maxMarks {
		return nil, errorAt(Position{}, "the file has more than %d million lines and punctuation marks", maxMarks/1_000_000)
	}
	// The scanner refuses some of the tabs that JSON allows.
	if strings.Contains(text, "\t") && json.Valid([]byte(text)) {
		text = strings.ReplaceAll(text, "\t", " ")
	}
	lines := strings.Split(text, "\n")
	blanks, rescan := 0, 0
	for i, line := range lines {
		blanks++
		if strings.Trim(line, " \t") != "" {
			blanks = 0
		} else {
			line = ""
		}
		// It copies a block of text once for each blank line after it, and reads the rest of a line for each tab in quotes.
		if blanks*len(text) > maxRescan {
			return nil, errorAt(Position{i + 1, 1}, "too many blank lines in a row")
		}
		rescan += strings.Count(line, "\t") * len(line)
		if rescan > maxRescan {
			return nil, errorAt(Position{i + 1, 1}, "too many tabs")
		}
		lines[i] = hide(hideDoubleBraces(line))
	}
	return lines, nil
}

// hide replaces the colons inside words, which the scanner takes for the end of a key
// in {cmd: [nc, host:80]}; long runs of <, which it counts again from each one; and the
// dash of an option that starts a line, after which it overlooks commas and comments.
func hide(line string) string {
	var out strings.Builder
	afterQuote := false // as in JSON, where a key's colon needs no space after it
	indent := len(line) - len(strings.TrimLeft(line, " "))
	for i := range len(line) {
		c := line[i]
		switch {
		case c == ':' && !afterQuote && i+1 < len(line) && !strings.ContainsRune(" \t,[]{}", rune(line[i+1])):
			out.WriteRune(hiddenColon)
		case strings.HasPrefix(line[i:], "<<<"):
			out.WriteRune(hiddenLess)
		case c == '-' && i == indent && i > 0 && i+1 < len(line) && line[i+1] != ' ' && line[i+1] != '\t':
			out.WriteRune(hiddenDash)
		default:
			out.WriteByte(c)
		}
		afterQuote = c == '"' || c == '\'' || c == ' ' && afterQuote
	}
	return out.String()
}
