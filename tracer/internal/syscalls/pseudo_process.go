package syscalls

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

const residentPages = residentKB * 1024 / tracee.PageSize

func (p pseudoFile) cpuTime() clock.Time {
	switch {
	case p.thread == nil:
		return 0
	case p.whole:
		return p.thread.Process.CPU.Now()
	}
	return p.thread.CPU.Now()
}

// state is the thread's state as it would be without a tracer. It is "" for the kernel's own.
func (p pseudoFile) state() string {
	switch t := p.thread; {
	case t == nil || !t.Alive():
		return ""
	case t.Process.Stopped():
		return "T (stopped)"
	case t.Waiting() != nil:
		return "S (sleeping)"
	}
	return "R (running)"
}

// stat numbers the fields as proc_pid_stat(5) does.
func (p pseudoFile) stat() []byte {
	content := p.real()
	end := bytes.LastIndexByte(content, ')') + 1
	fields := strings.Fields(string(content[end:]))
	const first, processor = 3, 39
	if len(fields) <= processor-first {
		return content
	}
	set := func(field int, value int64) { fields[field-first] = strconv.FormatInt(value, 10) }
	for _, counter := range []int{10, 11, 12, 13, 15, 16, 17, 22, 35, processor} {
		set(counter, 0)
	}
	set(14, ticks(p.cpuTime()))
	set(24, residentPages)
	if state := p.state(); state != "" {
		self := processOf(p.thread.Process)
		fields[0] = state[:1]
		set(16, ticks(self.childCPU))
		set(22, ticks(self.started.Add(p.c.offset(unix.CLOCK_BOOTTIME))))
		set(processor, int64(p.c.cpuOf(p.thread)))
	} else { // a zombie, or the container's init, whose addresses are random
		for field := 26; field-first < len(fields)-1; field++ {
			set(field, 0)
		}
	}
	return fmt.Appendf(nil, "%s %s\n", content[:end], strings.Join(fields, " "))
}

func (p pseudoFile) statm() []byte {
	fields := bytes.Fields(p.real())
	if len(fields) < 3 {
		return nil
	}
	fields[1], fields[2] = []byte(strconv.Itoa(residentPages)), []byte("0")
	return append(bytes.Join(fields, []byte(" ")), '\n')
}

func (p pseudoFile) schedstat() []byte { return fmt.Appendf(nil, "%d 0 0\n", p.cpuTime()) }

func (p pseudoFile) status() []byte {
	return editLines(p.real(), func(line []byte) []byte {
		label, rest, _ := strings.Cut(string(line), ":\t")
		switch label {
		case "State":
			if state := p.state(); state != "" {
				rest = state
			}
		case "VmHWM", "VmRSS", "RssAnon":
			rest = fmt.Sprintf("%8d kB", residentKB)
		case "RssFile", "RssShmem", "VmPTE", "VmSwap":
			rest = "       0 kB"
		case "SigQ":
			rest = "0" + rest[max(strings.IndexByte(rest, '/'), 0):]
		case "Cpus_allowed":
			rest = fmt.Sprintf("%x", uint32(1<<min(p.c.config.CPUs, 32)-1))
		case "Cpus_allowed_list":
			rest = cpuRange(p.c.config.CPUs)
		case "voluntary_ctxt_switches", "nonvoluntary_ctxt_switches":
			rest = "0"
		default:
			return line
		}
		return []byte(label + ":\t" + rest)
	})
}

// maps gives files the numbers that stat gives them.
func (p pseudoFile) maps() []byte {
	const nameColumn = 73
	return editLines(p.real(), func(line []byte) []byte {
		fields := strings.SplitN(string(line), " ", 6)
		var major, minor uint32
		var real inodes.ID
		if len(fields) < 6 || fields[4] == "0" {
			return line
		}
		if _, err := fmt.Sscanf(fields[3]+" "+fields[4], "%x:%x %d", &major, &minor, &real.Inode); err != nil {
			return line
		}
		real.Device = unix.Mkdev(major, minor)
		id := p.c.inodes.Identity(real)
		start := fmt.Sprintf("%s %02x:%02x %d ", strings.Join(fields[:3], " "), unix.Major(id.Device), unix.Minor(id.Device), id.Inode)
		return fmt.Appendf(nil, "%-*s%s", nameColumn, start, strings.TrimLeft(fields[5], " "))
	})
}

// mountinfo gives mounts and devices the numbers that statx gives them.
func (p pseudoFile) mountinfo() []byte {
	renumber := func(field string) string {
		id, _ := strconv.ParseUint(field, 10, 64)
		return strconv.FormatUint(p.c.mounts.ids.of(id), 10)
	}
	return editLines(p.real(), func(line []byte) []byte {
		fields := strings.Split(string(line), " ")
		var major, minor uint32
		if len(fields) < 3 {
			return line
		}
		if _, err := fmt.Sscanf(fields[2], "%d:%d", &major, &minor); err == nil {
			device := p.c.inodes.Device(unix.Mkdev(major, minor))
			fields[2] = fmt.Sprintf("%d:%d", unix.Major(device), unix.Minor(device))
		}
		fields[0], fields[1] = renumber(fields[0]), renumber(fields[1])
		const firstOptional = 6
		for i := firstOptional; i < len(fields) && fields[i] != "-"; i++ {
			if tag, group, ok := peerGroupIn(fields[i]); ok {
				fields[i] = fmt.Sprint(tag, ":", p.c.mounts.peerGroups.of(group))
			}
		}
		return []byte(strings.Join(fields, " "))
	})
}
