package topogen

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"golang.org/x/text/encoding/htmlindex"
)

const secondGraph = "a second graph starts here, and a file holds only one"

type graphMLParser struct {
	decoder  *xml.Decoder
	names    map[string]string   // of the attributes, by the ids of their keys
	defaults map[string]*element // for a node and for an edge
	graphs   int
	document
}

func parseGraphML(data []byte) (*document, *Error) {
	p := &graphMLParser{
		decoder: xml.NewDecoder(bytes.NewReader(data)), names: map[string]string{},
		defaults: map[string]*element{"node": {}, "edge": {}}, document: document{timeUnit: "ms"},
	}
	p.decoder.CharsetReader = func(name string, input io.Reader) (io.Reader, error) {
		if strings.HasPrefix(strings.ToLower(name), "utf-16") {
			return input, nil // decoded already, or the declaration could not have been read
		}
		encoding, err := htmlindex.Get(name)
		if err != nil {
			return nil, err
		}
		return encoding.NewDecoder().Reader(input), nil
	}
	for {
		token, err := p.decoder.Token()
		line, _ := p.decoder.InputPos()
		if start, ok := token.(xml.StartElement); ok {
			err = p.element(&start, line)
		}
		if mistake, ok := errors.AsType[*Error](err); ok {
			return nil, mistake
		} else if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return nil, errorAt(syntax.Line, "this is not valid XML: %.200s", syntax.Msg)
		} else if errors.Is(err, io.EOF) && p.graphs == 0 {
			return nil, errorAt(1, "there is no <graph>")
		} else if errors.Is(err, io.EOF) {
			return &p.document, nil
		} else if err != nil {
			return nil, errorAt(line, "%.200v", err)
		}
	}
}

func (p *graphMLParser) element(start *xml.StartElement, line int) error {
	switch start.Name.Local {
	case "key":
		return p.key(start, line)
	case "node", "edge":
		return p.part(start, line)
	case "hyperedge":
		return errorAt(line, "a link has two ends, so a hyperedge cannot become one")
	case "graph":
		p.graphs++
		if p.graphs > 1 {
			return errorAt(line, secondGraph)
		}
		for _, a := range start.Attr {
			p.directed = p.directed || a.Name.Local == "edgedefault" && a.Value == "directed"
		}
	}
	return nil
}

func (p *graphMLParser) key(start *xml.StartElement, line int) error {
	var key struct {
		ID      string `xml:"id,attr"`
		For     string `xml:"for,attr"`
		Name    string `xml:"attr.name,attr"`
		Default string `xml:"default"`
	}
	err := p.decoder.DecodeElement(&key, start)
	p.names[key.ID] = key.Name
	for kind, defaults := range p.defaults {
		if key.Default != "" && (key.For == kind || key.For == "all" || key.For == "") {
			defaults.set(line, key.Name, strings.TrimSpace(key.Default))
		}
	}
	return err
}

func (p *graphMLParser) part(start *xml.StartElement, line int) error {
	var part struct {
		Data []struct {
			Key  string `xml:"key,attr"`
			Text string `xml:",chardata"`
		} `xml:"data"`
		Graph *struct{} `xml:"graph"`
	}
	if err := p.decoder.DecodeElement(&part, start); err != nil {
		return err
	} else if part.Graph != nil {
		return errorAt(line, "this holds a graph of its own, and a file holds only one")
	}
	e := element{line, append([]attribute(nil), p.defaults[start.Name.Local].attributes...)}
	for _, data := range part.Data {
		name, ok := p.names[data.Key]
		if !ok {
			return errorAt(line, "no <key> declares %.40q", data.Key)
		}
		e.set(line, name, strings.TrimSpace(data.Text))
	}
	// These come last: the Topology Zoo also has data called id.
	for _, a := range start.Attr {
		e.set(line, a.Name.Local, a.Value)
	}
	if err := p.add(start.Name.Local, e); err != nil {
		return err
	}
	return nil
}
