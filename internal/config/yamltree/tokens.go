package yamltree

import (
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/goccy/go-yaml/scanner"
	"github.com/goccy/go-yaml/token"
)

const quoteIt = "if this is text, put it in quotes"

func positionOf(t *token.Token) Position {
	return Position{max(t.Position.Line, 1), max(t.Position.Column, 1)}
}

// scan returns the tokens of the only document, without comments.
func scan(lines []string) (token.Tokens, *Error) {
	var s scanner.Scanner
	s.Init(strings.Join(lines, "\n"))
	all, err := s.Scan()
	var kept token.Tokens
	started, ended, directive := false, false, 0
	for _, t := range all {
		switch {
		case t.Type == token.CommentType, t.Type == token.InvalidType, t.Position.Line == directive:
		case t.Type == token.DirectiveType && !started:
			directive = t.Position.Line
		case t.Type == token.DocumentHeaderType && len(kept) == 0:
			started = true
		case t.Type == token.DocumentHeaderType, t.Type == token.DocumentEndType:
			ended = true
		case ended:
			return nil, errorAt(positionOf(t), "a second YAML document starts here, and a file holds only one; remove the --- or ... above")
		default:
			if !startsBlockText(last(kept)) {
				if err := checkToken(t); err != nil {
					return nil, err
				}
			}
			kept, started = append(kept, t), true
		}
	}
	if invalid, ok := errors.AsType[*scanner.InvalidTokenError](err); ok {
		return nil, syntaxError(invalid.Token, invalid.Token.Error)
	}
	return kept, nil
}

func last(tokens token.Tokens) *token.Token {
	if len(tokens) == 0 {
		return nil
	}
	return tokens[len(tokens)-1]
}

func startsBlockText(t *token.Token) bool {
	return t != nil && (t.Type == token.LiteralType || t.Type == token.FoldedType)
}

func isPlain(t *token.Token) bool { return t.Indicator == token.NotIndicator }

func isScalar(t *token.Token) bool { return isPlain(t) || t.Indicator == token.QuotedScalarIndicator }

// checkToken refuses what would silently be read as something other than it looks.
func checkToken(t *token.Token) *Error {
	at, typed := positionOf(t), strings.Trim(t.Origin, " \t\n")
	switch {
	case t.Type == token.TagType:
		return errorAt(at, "! starts a YAML tag, which has no use here; %s", quoteIt)
	case t.Type == token.MappingKeyType, t.Type == token.DirectiveType:
		return errorAt(at, "a key or value cannot start with %s; %s", t.Value, quoteIt)
	case t.Type == token.DoubleQuoteType && strings.Contains(typed, "\t"):
		return errorAt(at, `a tab between double quotes must be written \t`)
	case !isPlain(t):
		return nil
	}
	if first, _ := utf8.DecodeRuneInString(t.Value); strings.ContainsRune("“”„‘’«", first) {
		return errorAt(at, `%c is a typographic quote; use " or '`, first)
	}
	for _, r := range t.Value {
		if r > unicode.MaxASCII && unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' {
			return errorAt(at, "a no-break or other special space (%U) is here; use an ordinary one, or put the text in quotes", r)
		}
		at.Column++
	}
	// The scanner drops tabs from the middle of a text, which would join its words.
	if strings.Contains(typed, "\t") && !strings.Contains(typed, "\n") {
		t.Value = typed
	} else if strings.Contains(typed, "\t") {
		t.Value = strings.Join(strings.Fields(typed), " ")
	}
	return swallowedComment(positionOf(t), typed)
}

// syntaxError puts the library's commoner messages in terms of what to do.
func syntaxError(t *token.Token, message string) *Error {
	at, has := positionOf(t), func(part string) bool { return strings.Contains(message, part) }
	switch {
	case has("mapping value is not allowed"), has("unexpected key name"):
		return errorAt(at, `a second key starts inside this value; check the indentation, or if ": " is part of a text, put that in quotes`)
	case has("value is not allowed in this context"), has("non-map value"):
		return errorAt(at, `this does not fit what comes before; check the indentation, the quotes, and that each key ends in ": "`)
	case has("must be specified"):
		return errorAt(at, "a comma is missing before this; if it is part of one text, put all of that in quotes")
	case has("'`' is a reserved") && at.Column == 1:
		return errorAt(at, "this line is Markdown; remove the lines of backticks")
	case has("reserved character"):
		return errorAt(at, "%s; %s", message, quoteIt)
	}
	return errorAt(at, "%s", message)
}

// tabError returns an error if that line is indented with a tab.
func tabError(lines []string, line int) *Error {
	if line < 1 || line > len(lines) {
		return nil
	}
	if rest := strings.TrimLeft(lines[line-1], " "); strings.HasPrefix(rest, "\t") {
		return errorAt(Position{line, 1 + len(lines[line-1]) - len(rest)}, "this line is indented with a tab; YAML takes only spaces")
	}
	return nil
}
