package syscalls

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/vtsandbox/vtsandbox/clock"
)

// The formats are those of proc(5).

// busy returns the CPU time of the node's live processes and of the children that they waited for.
func (p pseudoFile) busy() (total clock.Time) {
	for _, process := range p.c.node.Processes() {
		total += process.CPU.Now() + processOf(process).childCPU
	}
	return min(total, p.c.clock.Monotonic.Now())
}

func (p pseudoFile) uptime() []byte {
	up := ticks(p.c.sinceBoot())
	idle := ticks(p.c.clock.Monotonic.Now())*int64(p.c.config.CPUs) - ticks(p.busy())
	return fmt.Appendf(nil, "%d.%02d %d.%02d\n", up/100, up%100, idle/100, idle%100)
}

func (p pseudoFile) loadavg() []byte {
	all := p.c.node.Processes()
	return fmt.Appendf(nil, "0.00 0.00 0.00 1/%d %d\n", p.c.threadCount(), all[len(all)-1].ID)
}

func (p pseudoFile) systemStat() []byte {
	const line = "cpu%s %d 0 0 %d 0 0 0 0 0 0\n"
	c := p.c
	up, busy := ticks(c.clock.Monotonic.Now()), ticks(p.busy())
	content := fmt.Appendf(nil, line, " ", busy, up*int64(c.config.CPUs)-busy)
	for cpu := range c.config.CPUs {
		content, busy = fmt.Appendf(content, line, strconv.Itoa(cpu), busy, up-busy), 0
	}
	return fmt.Appendf(content, "intr 0\nctxt 0\nbtime %d\nprocesses %d\nprocs_running 1\nprocs_blocked 0\nsoftirq 0 0 0 0 0 0 0 0 0 0 0\n",
		max(timespec(c.clock.Wall.Now()-c.sinceBoot()).Sec, 0), len(c.border.guests))
}

func cpuRange(count int) string {
	if count == 1 {
		return "0"
	}
	return fmt.Sprint("0-", count-1)
}

func (p pseudoFile) cpuList() []byte { return []byte(cpuRange(p.c.config.CPUs) + "\n") }

// cpuinfo repeats the host's first processor, as a core of its own each time.
func (p pseudoFile) cpuinfo() (content []byte) {
	first, _, _ := bytes.Cut(p.real(), []byte("\n\n"))
	for cpu := range p.c.config.CPUs {
		content = append(content, editLines(first, func(line []byte) []byte {
			label, _, _ := bytes.Cut(line, []byte(":"))
			switch string(bytes.TrimSpace(label)) {
			case "processor", "core id", "apicid", "initial apicid":
				return fmt.Appendf(nil, "%s: %d", label, cpu)
			case "siblings", "cpu cores":
				return fmt.Appendf(nil, "%s: %d", label, p.c.config.CPUs)
			case "cpu MHz":
				return fmt.Appendf(nil, "%s: 1000.000", label)
			case "bogomips":
				return fmt.Appendf(nil, "%s: 2000.00", label)
			}
			return line
		})...)
		content = append(content, '\n')
	}
	return content
}

func (p pseudoFile) meminfo() []byte {
	return editLines(p.real(), func(line []byte) []byte {
		label, rest, _ := strings.Cut(string(line), ":")
		_, unit, _ := strings.Cut(strings.TrimSpace(rest), " ")
		value := uint64(0)
		switch label[strings.LastIndexByte(label, ' ')+1:] { // a NUMA node's lines start with its name
		case "MemTotal", "Hugepagesize", "VmallocTotal", "CommitLimit":
			return line
		case "MemFree", "MemAvailable", "MemUsed":
			value = hostMemory() / 2 / 1024
		}
		return bytes.TrimSpace(fmt.Appendf(nil, "%-15s %8d %s", label+":", value, unit))
	})
}

// cgroups hides how many groups the host has at the moment.
func (p pseudoFile) cgroups() []byte {
	return editLines(p.real(), func(line []byte) []byte {
		if fields := bytes.Fields(line); len(fields) == 4 && line[0] != '#' {
			return bytes.Join(slices.Replace(fields, 2, 3, []byte("1")), []byte("\t"))
		}
		return line
	})
}
