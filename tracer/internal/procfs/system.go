package procfs

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// The formats are those of proc(5).

func (p File) uptime() []byte {
	up := ticks(p.SinceBoot)
	idle := ticks(p.Monotonic)*int64(p.CPUs) - ticks(p.Busy)
	return fmt.Appendf(nil, "%d.%02d %d.%02d\n", up/100, up%100, idle/100, idle%100)
}

func (p File) loadavg() []byte {
	return fmt.Appendf(nil, "0.00 0.00 0.00 1/%d %d\n", p.Threads, p.LastPID)
}

func (p File) systemStat() []byte {
	const line = "cpu%s %d 0 0 %d 0 0 0 0 0 0\n"
	up, busy := ticks(p.Monotonic), ticks(p.Busy)
	content := fmt.Appendf(nil, line, " ", busy, up*int64(p.CPUs)-busy)
	for cpu := range p.CPUs {
		content, busy = fmt.Appendf(content, line, strconv.Itoa(cpu), busy, up-busy), 0
	}
	return fmt.Appendf(content, "intr 0\nctxt 0\nbtime %d\nprocesses %d\nprocs_running 1\nprocs_blocked 0\nsoftirq 0 0 0 0 0 0 0 0 0 0 0\n",
		max(int64(p.Wall-p.SinceBoot)/1e9, 0), p.Forks)
}

func cpuRange(count int) string {
	if count == 1 {
		return "0"
	}
	return fmt.Sprint("0-", count-1)
}

func (p File) cpuList() []byte { return []byte(cpuRange(p.CPUs) + "\n") }

// cpuinfo repeats the host's first processor, as a core of its own each time.
func (p File) cpuinfo() (content []byte) {
	first, _, _ := bytes.Cut(p.Real(), []byte("\n\n"))
	for cpu := range p.CPUs {
		content = append(content, editLines(first, func(line []byte) []byte {
			label, _, _ := bytes.Cut(line, []byte(":"))
			switch string(bytes.TrimSpace(label)) {
			case "processor", "core id", "apicid", "initial apicid":
				return fmt.Appendf(nil, "%s: %d", label, cpu)
			case "siblings", "cpu cores":
				return fmt.Appendf(nil, "%s: %d", label, p.CPUs)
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

func (p File) meminfo() []byte {
	return editLines(p.Real(), func(line []byte) []byte {
		label, rest, _ := strings.Cut(string(line), ":")
		_, unit, _ := strings.Cut(strings.TrimSpace(rest), " ")
		value := uint64(0)
		switch label[strings.LastIndexByte(label, ' ')+1:] { // a NUMA node's lines start with its name
		case "MemTotal", "Hugepagesize", "VmallocTotal", "CommitLimit":
			return line
		case "MemFree", "MemAvailable", "MemUsed":
			value = p.Memory / 2 / 1024
		}
		return bytes.TrimSpace(fmt.Appendf(nil, "%-15s %8d %s", label+":", value, unit))
	})
}

// cgroups hides how many groups the host has at the moment.
func (p File) cgroups() []byte {
	return editLines(p.Real(), func(line []byte) []byte {
		if fields := bytes.Fields(line); len(fields) == 4 && line[0] != '#' {
			return bytes.Join(slices.Replace(fields, 2, 3, []byte("1")), []byte("\t"))
		}
		return line
	})
}
