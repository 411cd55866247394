// Package shell writes commands as a user could type them.
package shell

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Line quotes words so that a shell reads them back as they are.
func Line(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = shellWord(word)
	}
	return strings.Join(quoted, " ")
}

func shellWord(word string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=./:,@%"
	switch {
	case word != "" && strings.Trim(word, plain) == "" && word[0] != '=':
		return word
	case utf8.ValidString(word) && !strings.ContainsFunc(word, func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }):
		return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	// Only $'...' can hold these without their reaching the terminal, or being mended by JSON.
	var escaped strings.Builder
	for _, b := range []byte(word) {
		if b < ' ' || b > '~' || b == '\'' || b == '\\' {
			fmt.Fprintf(&escaped, `\%03o`, b)
		} else {
			escaped.WriteByte(b)
		}
	}
	return "$'" + escaped.String() + "'"
}
