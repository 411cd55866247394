package yamltree

import (
	"errors"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

const (
	maxDepth = 32
	// maxPath bounds the keys that lead to a value, of which the parser keeps a copy with every value.
	maxPath = 500
	// pieceKeys is the most keys of an indented mapping that the parser gets at once.
	pieceKeys = 64
)

// An outline follows the nesting of tokens on their way to the parser, which has no
// limit on depth and is quadratic in two things: in the keys of an indented mapping,
// so those are parsed in pieces, and in values that are left out, so those are filled in.
type outline struct {
	lines  []string
	tokens token.Tokens
	open   []level
	// before holds the entries that were cut from the front of a mapping, by the key that now comes first.
	before map[*token.Token][]*ast.MappingValueNode
}

// A level is a list or mapping that has not ended yet.
type level struct {
	opener *token.Token // a bracket, or the first dash or key
	start  int          // where its tokens begin
	keys   int          // since start
	path   int          // the length of the keys down to its latest
	cut    []*ast.MappingValueNode
}

func (l *level) bracketed() bool {
	return l.opener.Type == token.MappingStartType || l.opener.Type == token.SequenceStartType
}

func (o *outline) top() *level { return &o.open[len(o.open)-1] }

func (o *outline) inBrackets() bool { return len(o.open) > 0 && o.top().bracketed() }

func (o *outline) parse(tokens token.Tokens) (ast.Node, *Error) {
	for i, t := range tokens {
		var err *Error
		switch isKey := i+1 < len(tokens) && tokens[i+1].Type == token.MappingValueType; {
		case isKey:
			err = o.key(t)
		case t.Type == token.SequenceEntryType:
			err = o.entry(t)
		case t.Type == token.MappingStartType, t.Type == token.SequenceStartType:
			err = o.push(t)
		case t.Type == token.CollectEntryType, t.Type == token.MappingEndType, t.Type == token.SequenceEndType:
			err = o.delimiter(t)
		case t.Type == token.AnchorType && len(o.tokens) > 1 && o.tokens[len(o.tokens)-2].Type == token.AnchorType:
			err = errorAt(positionOf(t), "a value has only one anchor; %s", quoteIt)
		}
		if err != nil {
			return nil, err
		}
		o.tokens = append(o.tokens, t)
	}
	if o.inBrackets() {
		return nil, errorAt(positionOf(o.top().opener), "this %s is never closed", o.top().opener.Value)
	}
	o.fillIn()
	return parseTokens(o.tokens)
}

func (o *outline) push(t *token.Token) *Error {
	if len(o.open) == maxDepth {
		return errorAt(positionOf(t), "lists and mappings are nested more than %d deep", maxDepth)
	}
	o.open = append(o.open, level{opener: t, start: len(o.tokens), path: o.pathAbove(len(o.open))})
	return nil
}

func (o *outline) pathAbove(depth int) int {
	if depth == 0 {
		return 0
	}
	return o.open[depth-1].path
}

func (o *outline) key(t *token.Token) *Error {
	previous := last(o.tokens)
	named := len(o.tokens) > 1 && o.tokens[len(o.tokens)-2].Type == token.AnchorType && previous.Position.Line == t.Position.Line
	if !isScalar(t) || named || startsBlockText(previous) || previous != nil && previous.Indicator == token.NodePropertyIndicator {
		return errorAt(positionOf(t), "a colon must follow a key that is plain text; %s", quoteIt)
	}
	if !o.inBrackets() {
		if err := o.entry(t); err != nil {
			return err
		}
	} else if previous.Indicator != token.FlowCollectionIndicator {
		opener := o.top().opener
		return errorAt(positionOf(t), "a comma is missing before this key, or the %s on line %d is not closed", opener.Value, opener.Position.Line)
	}
	l := o.top()
	l.path = o.pathAbove(len(o.open)-1) + len(t.Value)
	if l.path > maxPath {
		return errorAt(positionOf(t), "this key and those above it are longer than %d bytes together", maxPath)
	}
	l.keys++
	if l.keys <= pieceKeys || l.bracketed() {
		return nil
	}
	piece, err := parseTokens(o.tokens[l.start:])
	if err != nil {
		return err
	}
	mapping, ok := piece.(*ast.MappingNode)
	if !ok {
		return errorAt(positionOf(t), "this key is not in a mapping")
	}
	delete(o.before, o.tokens[l.start])
	l.cut = append(l.cut, mapping.Values...)
	o.before[t], o.tokens, l.keys = l.cut, o.tokens[:l.start], 1
	return nil
}

// entry takes a dash or a key outside brackets, where its column says what it belongs to.
func (o *outline) entry(t *token.Token) *Error {
	if o.inBrackets() {
		opener := o.top().opener
		return errorAt(positionOf(t), "a dash cannot start an item inside the %s on line %d; close that, or %s", opener.Value, opener.Position.Line, quoteIt)
	}
	if err := tabError(o.lines, t.Position.Line); err != nil {
		return err
	}
	for ; len(o.open) > 0; o.open = o.open[:len(o.open)-1] {
		opener := o.top().opener
		deeper := t.Position.Column - opener.Position.Column
		dash, inList := t.Type == token.SequenceEntryType, opener.Type == token.SequenceEntryType
		// A list may be as far left as its key.
		if deeper > 0 || deeper == 0 && dash && !inList {
			break
		}
		o.fillIn()
		if deeper == 0 && dash == inList {
			return nil
		}
	}
	return o.push(t)
}

// delimiter takes a comma or a closing bracket.
func (o *outline) delimiter(t *token.Token) *Error {
	if !o.inBrackets() {
		return errorAt(positionOf(t), "this %s closes nothing; %s", t.Value, quoteIt)
	}
	opener := o.top().opener
	inMapping := opener.Type == token.MappingStartType
	if key := last(o.tokens); inMapping && isScalar(key) {
		if previous := o.tokens[len(o.tokens)-2]; previous == opener || previous.Type == token.CollectEntryType {
			o.tokens = append(o.tokens, token.MappingValue(key.Position))
		}
	}
	o.fillIn()
	if t.Type == token.CollectEntryType {
		return nil
	} else if inMapping != (t.Type == token.MappingEndType) {
		return errorAt(positionOf(t), "this %s does not match the %s on line %d", t.Value, opener.Value, opener.Position.Line)
	}
	o.open = o.open[:len(o.open)-1]
	return nil
}

// fillIn adds a null if the latest key, dash or anchor has no value.
func (o *outline) fillIn() {
	n := len(o.tokens)
	if n == 0 {
		return
	}
	if t := o.tokens[n-1]; t.Type == token.MappingValueType || t.Type == token.SequenceEntryType || n > 1 && o.tokens[n-2].Type == token.AnchorType {
		at := *t.Position
		at.Column++
		o.tokens = append(o.tokens, &token.Token{Type: token.ImplicitNullType, Position: &at})
	}
}

func parseTokens(tokens token.Tokens) (ast.Node, *Error) {
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
		return nil, syntaxError(syntax.GetToken(), syntax.GetMessage())
	} else if err != nil || len(file.Docs) != 1 {
		return nil, errorAt(positionOf(last(tokens)), "the file is not valid YAML at or before this place")
	}
	return file.Docs[0].Body, nil
}
