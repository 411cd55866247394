package yamltree

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Format writes a mapping as YAML that [Parse] reads back. Lists of single values, and the items of other lists, take one line.
func Format(mapping *Value) string {
	var out strings.Builder
	formatBlock(&out, mapping, "")
	return out.String()
}

func formatBlock(out *strings.Builder, mapping *Value, indent string) {
	for _, entry := range mapping.Entries {
		out.WriteString(indent + formatText(entry.Key) + ":")
		switch v := entry.Value; {
		case len(v.Entries) > 0:
			out.WriteString("\n")
			formatBlock(out, v, indent+"  ")
		case slices.ContainsFunc(v.Items, func(item *Value) bool { return item.Kind != Scalar }):
			for _, item := range v.Items {
				out.WriteString("\n" + indent + "  - " + formatLine(item))
			}
			out.WriteString("\n")
		default:
			out.WriteString(" " + formatLine(v) + "\n")
		}
	}
}

func formatLine(v *Value) string {
	var parts []string
	for _, item := range v.Items {
		parts = append(parts, formatLine(item))
	}
	for _, entry := range v.Entries {
		parts = append(parts, formatText(entry.Key)+": "+formatLine(entry.Value))
	}
	switch v.Kind {
	case Null:
		return "null"
	case List:
		return "[" + strings.Join(parts, ", ") + "]"
	case Mapping:
		return "{" + strings.Join(parts, ", ") + "}"
	}
	return formatText(v.Text)
}

var plainText = regexp.MustCompile(`^[\w/][\w./%µ-]*$`)

func formatText(text string) string {
	if plainText.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(text)
}
