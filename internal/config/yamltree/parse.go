package yamltree

import (
	"cmp"
	"maps"
	"slices"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
)

// MaxWeight bounds a file with its aliases written out. A value weighs 1, and 1 more for each BytesPerWeight of its text.
const MaxWeight, BytesPerWeight = 4_000_000, 32

// Parse returns the tree of a file, or its first mistake.
func Parse(data []byte) (*Value, *Error) {
	text, err := decode(data)
	if err != nil {
		return nil, err
	}
	lines, err := shield(text)
	if err != nil {
		return nil, err
	}
	if err := commentInJSON(text); err != nil {
		return nil, err
	}
	root, err := parseLines(lines)
	if err != nil {
		err.Cause = Printable(unhide.Replace(err.Cause))
		// A tab leads to all sorts of complaints.
		return nil, cmp.Or(tabError(lines, err.Line), commentBehind(err, lines), err)
	}
	return root, nil
}

func parseLines(lines []string) (root *Value, err *Error) {
	// The library indexes past the end of some broken files.
	defer func() {
		if recover() != nil {
			root, err = nil, errorAt(Position{}, "the file is not valid YAML")
		}
	}()
	tokens, err := scan(lines)
	if err != nil {
		return nil, err
	} else if len(tokens) == 0 {
		return &Value{Position: Position{1, 1}}, nil
	}
	o := outline{lines: lines, before: map[*token.Token][]*ast.MappingValueNode{}}
	body, err := o.parse(tokens)
	if err != nil {
		return nil, err
	}
	b := builder{before: o.before, anchors: map[string]anchor{}}
	return b.value(body)
}

// A builder turns the parser's nodes into values.
type builder struct {
	before  map[*token.Token][]*ast.MappingValueNode
	anchors map[string]anchor
	weight  int
}

type anchor struct {
	value  *Value
	weight int
}

func textOf(node ast.Node) string { return unhide.Replace(node.GetToken().Value) }

func (b *builder) value(node ast.Node) (*Value, *Error) {
	v := &Value{Position: positionOf(node.GetToken()), Kind: Scalar}
	switch node := node.(type) {
	case *ast.AnchorNode:
		start := b.weight
		v, err := b.value(node.Value)
		b.anchors[textOf(node.Name)] = anchor{v, b.weight - start}
		return v, err
	case *ast.AliasNode:
		return b.alias(textOf(node.Value), v.Position)
	case *ast.MappingNode:
		return b.mapping(node)
	case *ast.SequenceNode:
		v.Kind = List
		for _, child := range node.Values {
			item, err := b.value(child)
			if err != nil {
				return nil, err
			}
			v.Items = append(v.Items, item)
		}
	case *ast.LiteralNode:
		v.Text = textOf(node.Value)
	case *ast.NullNode:
		v.Kind, v.Text = Null, textOf(node)
	default:
		v.Text = textOf(node)
	}
	b.weight += 1 + len(v.Text)/BytesPerWeight
	return v, nil
}

func (b *builder) alias(name string, at Position) (*Value, *Error) {
	found, ok := b.anchors[name]
	if !ok {
		if nearest := suggest.Nearest(name, slices.Sorted(maps.Keys(b.anchors))); nearest != "" {
			return nil, errorAt(at, "no anchor %s comes before this alias; did you mean %s?", Quote(name), Quote(nearest))
		}
		return nil, errorAt(at, "no anchor %s comes before this alias; %s", Quote(name), quoteIt)
	}
	b.weight += found.weight
	if b.weight > MaxWeight {
		return nil, errorAt(at, "aliases expand the file to more than %d million values", MaxWeight/1_000_000)
	}
	return found.value, nil
}

func (b *builder) mapping(node *ast.MappingNode) (*Value, *Error) {
	v := &Value{Position: positionOf(node.GetToken()), Kind: Mapping}
	pairs := node.Values
	if !node.IsFlowStyle {
		pairs = append(b.before[pairs[0].Key.GetToken()], pairs...)
		v.Position = positionOf(pairs[0].Key.GetToken())
	}
	b.weight++
	lineOf, merge := map[string]int{}, -1
	for i, pair := range pairs {
		key, at := textOf(pair.Key), positionOf(pair.Key.GetToken())
		if line, taken := lineOf[key]; taken {
			return nil, errorAt(at, "the key %s is already on line %d", Quote(key), line)
		}
		value, err := b.value(pair.Value)
		if err != nil {
			return nil, err
		}
		if key == "<<" && isPlain(pair.Key.GetToken()) {
			merge = i
		}
		lineOf[key], v.Entries = at.Line, append(v.Entries, Entry{at, key, value})
		b.weight += len(key) / BytesPerWeight
	}
	if merge < 0 {
		return v, nil
	}
	merged, err := mergedEntries(v.Entries[merge], lineOf)
	v.Entries = slices.Replace(v.Entries, merge, merge+1, merged...)
	return v, err
}

// mergedEntries returns what a << brings in. Keys that are taken win, and then the earlier of its mappings.
func mergedEntries(merge Entry, taken map[string]int) (entries []Entry, _ *Error) {
	sources := []*Value{merge.Value}
	if merge.Value.Kind == List {
		sources = merge.Value.Items
	}
	for _, source := range sources {
		if source.Kind != Mapping {
			return nil, errorAt(merge.Position, "<< takes a mapping or a list of them, as in <<: *defaults")
		}
		for _, entry := range source.Entries {
			if _, ok := taken[entry.Key]; !ok {
				taken[entry.Key], entries = entry.Line, append(entries, entry)
			}
		}
	}
	return entries, nil
}
