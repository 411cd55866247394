package topogen

import (
	"html"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

var (
	gmlKey         = regexp.MustCompile(`^[A-Za-z_][\w.-]*$`)
	foreignComment = regexp.MustCompile(`^(//|/\*|<!--)`)
)

// A gmlParser reads lists of keys and values, where a value is a word, a text in quotes, or another list in brackets.
type gmlParser struct {
	rest   string
	line   int
	graphs int
	document
}

func parseGML(data []byte) (*document, *Error) {
	if !utf8.Valid(data) {
		data, _ = charmap.ISO8859_1.NewDecoder().Bytes(data) // GML's own encoding, in which any byte is valid
	}
	p := &gmlParser{rest: string(data), line: 1, document: document{timeUnit: "s"}}
	if _, err := p.list("", 0); err != nil {
		return nil, err
	} else if p.graphs == 0 {
		return nil, errorAt(1, "there is no graph; GML has graph [ ... ], and GraphML starts with <")
	}
	return &p.document, nil
}

// next returns a token as it was typed, or "" at the end.
func (p *gmlParser) next() (token string, line int) {
	for p.rest != "" {
		n, blank := 1, false
		switch p.rest[0] {
		case ' ', '\t', '\r', '\n':
			blank = true
		case '#':
			n, blank = strings.IndexByte(p.rest, '\n'), true
		case '"':
			n = strings.IndexByte(p.rest[1:], '"') + 2
		case '[', ']':
		default:
			n = strings.IndexAny(p.rest, " \t\r\n[]\"")
		}
		if n < 0 {
			n = len(p.rest)
		}
		token, line, p.rest = p.rest[:n], p.line, p.rest[n:]
		p.line += strings.Count(token, "\n")
		if !blank {
			return token, line
		}
	}
	return "", p.line
}

// list reads up to the bracket that closes the list called parent.
func (p *gmlParser) list(parent string, depth int) (e element, _ *Error) {
	e.line = p.line
	if depth > maxDepth {
		return e, errorAt(e.line, "lists are nested more than %d deep", maxDepth)
	}
	for {
		key, line := p.next()
		switch {
		case key == "" && depth > 0:
			return e, errorAt(e.line, "this [ is never closed")
		case key == "", key == "]" && depth > 0:
			return e, nil
		case foreignComment.MatchString(key):
			return e, errorAt(line, "%s does not start a comment here; use # in GML, and <!-- --> in GraphML", foreignComment.FindString(key))
		case !gmlKey.MatchString(key):
			return e, errorAt(line, "%.40q is where a key should be", key)
		}
		switch value, valueLine := p.next(); value {
		case "", "]":
			return e, errorAt(line, "%.40s has no value", key)
		case `"`:
			return e, errorAt(valueLine, "this quote is never closed")
		case "[":
			if err := p.inner(parent, strings.ToLower(key), depth+1); err != nil {
				return e, err
			}
		default:
			e.set(valueLine, key, html.UnescapeString(strings.Trim(value, `"`)))
		}
	}
}

func (p *gmlParser) inner(parent, key string, depth int) *Error {
	e, err := p.list(key, depth)
	switch {
	case err != nil:
		return err
	case depth == 1 && key == "graph":
		p.graphs++
		if p.graphs > 1 {
			return errorAt(e.line, secondGraph)
		}
		p.directed = e.get("directed").text == "1"
	case depth == 2 && parent == "graph" && (key == "node" || key == "edge"):
		return p.add(key, e)
	}
	return nil
}
