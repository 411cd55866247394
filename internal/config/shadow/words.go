package shadow

import "strings"

// splitWords follows a POSIX shell's rules of quoting, and expands nothing. The shlex library would
// drop the backslash of "\n", which a shell keeps. It returns false if a quote or an escape has no end.
func splitWords(text string) (words []string, ok bool) {
	var word []byte // nil between words
	var quote byte
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quote != 0 && c == quote:
			quote = 0
		case c == '\\' && quote != '\'':
			i++
			if i == len(text) {
				return nil, false
			} else if quote != 0 && !strings.Contains("$`\"\\\n", text[i:i+1]) {
				word = append(word, c)
			}
			if text[i] != '\n' {
				word = append(word, text[i])
			}
		case quote != 0:
			word = append(word, c)
		case c == '"' || c == '\'':
			quote = c
			if word == nil {
				word = []byte{}
			}
		case c != ' ' && c != '\t' && c != '\n':
			word = append(word, c)
		case word != nil:
			words, word = append(words, string(word)), nil
		}
	}
	if word != nil {
		words = append(words, string(word))
	}
	return words, quote == 0
}
