package topogen

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"

	"github.com/ulikunitz/xz"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFileSize, maxFileEdges, maxDepth = 64_000_000, 1_000_000, 32

// An Error is a mistake in a graph's text.
type Error struct {
	Line  int
	Cause string
}

func (e *Error) Error() string { return fmt.Sprintf("%d: %s", e.Line, e.Cause) }

func errorAt(line int, format string, args ...any) *Error {
	return &Error{line, fmt.Sprintf(format, args...)}
}

// A document is a file's graph before its attributes have a meaning.
type document struct {
	directed     bool
	nodes, edges []element
	// timeUnit applies to a latency that is written without a unit.
	timeUnit string
}

// An element is a node or an edge, with those of its attributes that mean something, by their names in lower case.
type element struct {
	line       int
	attributes []attribute
}

type attribute struct {
	line       int
	name, text string
}

func (d *document) add(kind string, e element) *Error {
	if kind == "node" {
		d.nodes = append(d.nodes, e)
	} else {
		d.edges = append(d.edges, e)
	}
	if len(d.nodes) > MaxSize || len(d.edges) > maxFileEdges {
		return errorAt(e.line, "a graph has at most %d nodes and %d edges", MaxSize, maxFileEdges)
	}
	return nil
}

// ReadFile reads GML or GraphML, which may be compressed with xz. Its error names the file.
func ReadFile(path string) (*Graph, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := readAll(bufio.NewReader(file))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	g, mistake := Parse(data)
	if mistake != nil {
		return nil, fmt.Errorf("%s:%w", path, mistake)
	}
	return g, nil
}

func readAll(buffered *bufio.Reader) (data []byte, err error) {
	const xzMagic = "\xfd7zXZ\x00"
	var source io.Reader = buffered
	if start, _ := buffered.Peek(len(xzMagic)); string(start) == xzMagic {
		if source, err = xz.NewReader(buffered); err != nil {
			return nil, err
		}
	}
	data, err = io.ReadAll(io.LimitReader(source, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("the graph is larger than %d MB", maxFileSize/1_000_000)
	}
	return data, err
}

// Parse tells GML from GraphML by the first character.
func Parse(data []byte) (*Graph, *Error) {
	data, _, failure := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if failure != nil {
		return nil, errorAt(1, "the text is not what its byte-order mark says: %v", failure)
	}
	parse := parseGML
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("<")) {
		parse = parseGraphML
	}
	d, err := parse(data)
	if err != nil {
		return nil, err
	}
	return d.graph()
}
