package trace

import (
	"bufio"
	"errors"
	"io"
)

// each passes on the events of a trace, and returns nil if it is whole.
func (r *Reader) each(visit func(*Event) error) error {
	for {
		e, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = visit(e)
		}
		if err != nil {
			return err
		}
	}
}

// Print writes a trace as text, in the manner of strace: a call and its result
// share a line unless the thread waited between them.
func Print(w io.Writer, r *Reader) error {
	p := printer{Header: &r.Header, out: bufio.NewWriter(w), unfinished: map[int]string{}}
	err := r.each(p.add)
	return errors.Join(err, p.finish(""), p.out.Flush())
}

type printer struct {
	*Header
	out *bufio.Writer
	// open is the call whose line is not yet written, and during the lines that are to follow that.
	open       *Event
	passed     bool
	during     []string
	unfinished map[int]string // by thread: the name of the call that it is in
	running    int
}

func (p *printer) add(e *Event) error {
	const mostDuring = 64
	if p.open != nil && e.Thread == p.open.Thread {
		switch e.Kind {
		case Return, Result:
			return p.finish(" = " + result(e))
		case Park:
			return p.finish("")
		case Pass:
			p.passed = true
			return nil
		case Output, Wrote, Input, Emulated:
			if !p.passed && len(p.during) < mostDuring {
				p.during = append(p.during, p.Line(e))
				return nil
			}
		}
	}
	if err := p.finish(""); err != nil {
		return err
	}
	switch e.Kind {
	case Call:
		p.open, p.passed = e, false
		delete(p.unfinished, e.Thread)
		return nil
	case Return, Result:
		name := p.unfinished[e.Thread]
		delete(p.unfinished, e.Thread)
		return p.write(prefix(e) + "<... " + name + " resumed> = " + result(e))
	case Pass, Park:
		return nil
	case Switch:
		if p.running == e.Thread {
			return nil
		}
		p.running = e.Thread
	}
	return p.write(p.Line(e))
}

// finish writes the line of the open call, which has no result if ending is empty.
func (p *printer) finish(ending string) (err error) {
	if p.open == nil {
		return nil
	}
	if ending == "" && p.passed {
		ending = " = ?"
	} else if ending == "" {
		ending, p.unfinished[p.open.Thread] = " <unfinished ...>", p.callName(p.open)
	}
	for _, line := range append([]string{p.Line(p.open) + ending}, p.during...) {
		err = p.write(line)
	}
	p.open, p.during = nil, nil
	return err
}

func (p *printer) write(line string) error {
	_, err := p.out.WriteString(line + "\n")
	return err
}
