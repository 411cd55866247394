package results

import (
	"bytes"
	"encoding/json"
	"io"
)

// writeJSON indents all but the series, which would take a line for each number.
func (r *Report) writeJSON(w io.Writer) error {
	var indented, text bytes.Buffer
	encoder := json.NewEncoder(&indented)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(r); err != nil {
		return err
	}
	inSeries := false
	for line := range bytes.Lines(indented.Bytes()) {
		switch item := bytes.TrimSpace(line); {
		case bytes.HasSuffix(item, []byte(`_series": [`)):
			inSeries, line = true, line[:len(line)-1]
		case inSeries && item[0] == ']':
			inSeries, line = false, bytes.TrimLeft(line, " ")
		case inSeries:
			line = item
		}
		text.Write(line)
	}
	_, err := text.WriteTo(w)
	return err
}
