package procfs

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

const residentPages = ResidentKB * 1024 / tracee.PageSize

func (p File) task() Task {
	if p.Task == nil {
		return Task{}
	}
	return *p.Task
}

// stat numbers the fields as proc_pid_stat(5) does.
func (p File) stat() []byte {
	content := p.Real()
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
	set(14, ticks(p.task().CPU))
	set(24, residentPages)
	if state := p.task().State; state != "" {
		fields[0] = state[:1]
		set(16, ticks(p.Task.ChildCPU))
		set(22, ticks(p.Task.Started))
		set(processor, int64(p.Task.Processor))
	} else { // a zombie, or the container's init, whose addresses are random
		for field := 26; field-first < len(fields)-1; field++ {
			set(field, 0)
		}
	}
	return fmt.Appendf(nil, "%s %s\n", content[:end], strings.Join(fields, " "))
}

func (p File) statm() []byte {
	fields := bytes.Fields(p.Real())
	if len(fields) < 3 {
		return nil
	}
	fields[1], fields[2] = []byte(strconv.Itoa(residentPages)), []byte("0")
	return append(bytes.Join(fields, []byte(" ")), '\n')
}

func (p File) schedstat() []byte { return fmt.Appendf(nil, "%d 0 0\n", p.task().CPU) }

func (p File) status() []byte {
	return editLines(p.Real(), func(line []byte) []byte {
		label, rest, _ := strings.Cut(string(line), ":\t")
		switch label {
		case "State":
			if state := p.task().State; state != "" {
				rest = state
			}
		case "VmHWM", "VmRSS", "RssAnon":
			rest = fmt.Sprintf("%8d kB", ResidentKB)
		case "RssFile", "RssShmem", "VmPTE", "VmSwap":
			rest = "       0 kB"
		case "SigQ":
			rest = "0" + rest[max(strings.IndexByte(rest, '/'), 0):]
		case "Cpus_allowed":
			rest = fmt.Sprintf("%x", uint32(1<<min(p.CPUs, 32)-1))
		case "Cpus_allowed_list":
			rest = cpuRange(p.CPUs)
		case "voluntary_ctxt_switches", "nonvoluntary_ctxt_switches":
			rest = "0"
		default:
			return line
		}
		return []byte(label + ":\t" + rest)
	})
}

// maps gives files the numbers that stat gives them.
func (p File) maps() []byte {
	const nameColumn = 73
	return editLines(p.Real(), func(line []byte) []byte {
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
		id := p.Identity(real)
		start := fmt.Sprintf("%s %02x:%02x %d ", strings.Join(fields[:3], " "), unix.Major(id.Device), unix.Minor(id.Device), id.Inode)
		return fmt.Appendf(nil, "%-*s%s", nameColumn, start, strings.TrimLeft(fields[5], " "))
	})
}

// mountinfo gives mounts and devices the numbers that statx gives them.
func (p File) mountinfo() []byte {
	renumber := func(field string) string {
		id, _ := strconv.ParseUint(field, 10, 64)
		return strconv.FormatUint(p.Mount(id), 10)
	}
	return editLines(p.Real(), func(line []byte) []byte {
		fields := strings.Split(string(line), " ")
		var major, minor uint32
		if len(fields) < 3 {
			return line
		}
		if _, err := fmt.Sscanf(fields[2], "%d:%d", &major, &minor); err == nil {
			device := p.Device(unix.Mkdev(major, minor))
			fields[2] = fmt.Sprintf("%d:%d", unix.Major(device), unix.Minor(device))
		}
		fields[0], fields[1] = renumber(fields[0]), renumber(fields[1])
		const firstOptional = 6
		for i := firstOptional; i < len(fields) && fields[i] != "-"; i++ {
			if tag, group, ok := PeerGroupIn(fields[i]); ok {
				fields[i] = fmt.Sprint(tag, ":", p.PeerGroup(group))
			}
		}
		return []byte(strings.Join(fields, " "))
	})
}

// PeerGroupIn reads an optional field of mountinfo, such as "shared:7".
func PeerGroupIn(field string) (tag string, group uint64, ok bool) {
	tag, number, _ := strings.Cut(field, ":")
	group, err := strconv.ParseUint(number, 10, 64)
	return tag, group, err == nil
}
