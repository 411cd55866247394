package expand

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

var (
	namePattern  = regexp.MustCompile(`^[A-Za-z_]\w*$`)
	tokenPattern = regexp.MustCompile(`\w+|\S`)
)

// An expression is whole numbers, names and operators, in postfix order.
type expression []string

// parseExpression returns nil if the text is not an expression.
func parseExpression(text string) expression {
	p := expressionParser{rest: tokenPattern.FindAllString(text, -1)}
	if !p.sum() || len(p.rest) > 0 {
		return nil
	}
	return p.out
}

type expressionParser struct {
	rest []string
	out  expression
}

// take returns the next token if it is one of these characters.
func (p *expressionParser) take(characters string) (token string) {
	if len(p.rest) > 0 && len(p.rest[0]) == 1 && strings.Contains(characters, p.rest[0]) {
		token, p.rest = p.rest[0], p.rest[1:]
	}
	return token
}

func (p *expressionParser) sum() bool     { return p.series("+-", p.product) }
func (p *expressionParser) product() bool { return p.series("*/%", p.operand) }

func (p *expressionParser) series(operators string, part func() bool) bool {
	ok := part()
	for ok {
		operator := p.take(operators)
		if operator == "" {
			break
		}
		ok = part()
		p.out = append(p.out, operator)
	}
	return ok
}

func (p *expressionParser) operand() bool {
	switch {
	case p.take("(") != "":
		return p.sum() && p.take(")") != ""
	case p.take("-") != "":
		p.out = append(p.out, "0")
		ok := p.operand()
		p.out = append(p.out, "-")
		return ok
	case len(p.rest) == 0 || !namePattern.MatchString(p.rest[0]) && strings.Trim(p.rest[0], "0123456789") != "":
		return false
	}
	p.out, p.rest = append(p.out, p.rest[0]), p.rest[1:]
	return true
}

func isName(token string) bool { return token[0] >= 'A' }

// evaluate needs a value for every name. A name alone gives its text, which need not be a number.
func (e expression) evaluate(values map[string]string) (string, error) {
	if len(e) == 1 && isName(e[0]) {
		return values[e[0]], nil
	}
	var stack []int64
	for _, token := range e {
		var n int64
		var err error
		if top := len(stack) - 2; isName(token) {
			if n, err = strconv.ParseInt(strings.TrimSpace(values[token]), 10, 64); err != nil {
				err = fmt.Errorf("needs whole numbers, and %s is %.40q", token, values[token])
			}
		} else if token[0] < '0' {
			n, err = apply(stack[top], token, stack[top+1])
			stack = stack[:top]
		} else if n, err = strconv.ParseInt(token, 10, 64); err != nil {
			err = errOverflow
		}
		if err != nil {
			return "", err
		}
		stack = append(stack, n)
	}
	return strconv.FormatInt(stack[0], 10), nil
}

var errOverflow = errors.New("does not fit in 64 bits")

// apply never gives a negative remainder, so that (i - 1) % n wraps around.
func apply(a int64, operator string, b int64) (int64, error) {
	x, y := big.NewInt(a), big.NewInt(b)
	switch {
	case operator == "+":
		x.Add(x, y)
	case operator == "-":
		x.Sub(x, y)
	case operator == "*":
		x.Mul(x, y)
	case b == 0:
		return 0, errors.New("divides by zero")
	case operator == "/":
		x.Div(x, y)
	default:
		x.Mod(x, y)
	}
	if !x.IsInt64() {
		return 0, errOverflow
	}
	return x.Int64(), nil
}
