package sandbox

import (
	"encoding/binary"
	"math"
	"net/netip"
	"regexp"
	"strings"
	"syscall"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/machine"
)

// settings returns the node's settings with their defaults, or what is wrong with them.
// The seed is left to the caller, and so is the start time if the node has none.
func (n *Node) settings() (machine.Settings, error) {
	s := machine.Settings{
		StartTime: n.StartTime, Quantum: n.Quantum, CPUs: n.CPUs, Chaos: n.Chaos, KeepCode: n.KeepCode, Root: n.Root,
		Clock: string(n.Clock), CPUSpeed: n.CPUSpeed, Counter: string(n.Counter), TDF: n.TDF, AdaptiveTDF: n.AdaptiveTDF, Disk: n.Disk,
		NoFastPath: n.NoFastPath, Networked: true, KernelStack: n.Stack == KernelStack,
	}
	err := s.Complete()
	return s, err
}

var hostNamePattern = regexp.MustCompile(`^[A-Za-z0-9][\w-]*(\.[\w-]+)*$`)

// checkNames holds names to what works both as a host name and as a folder.
func (c *validator) checkNames() {
	const longest = 63
	taken := map[string]string{}
	add := func(place yamltree.Path, name string) {
		folded := strings.ToLower(name)
		switch other, isTaken := taken[folded]; {
		case len(name) > longest:
			c.fail(place, "the name %s is longer than %d characters", yamltree.Quote(name), longest)
		case !hostNamePattern.MatchString(name):
			c.fail(place, "the name %q must start with a letter or digit, and have only those (in ASCII), -, _ and inner dots", name)
		case strings.Trim(name, "0123456789.") == "":
			c.fail(place, "the name %q would be read as an IP address; put a letter in it", name)
		case folded == "localhost":
			c.fail(place, "the name %q is taken: on every node it means that node", name)
		case isTaken:
			c.fail(place, "the name %q is taken by %q; those of nodes and switches must differ in more than case", name, other)
		}
		if _, ok := c.numberOf[name]; !ok {
			taken[folded], c.numberOf[name] = name, len(c.names)
		}
		c.names = append(c.names, name)
	}
	for i := range c.Nodes {
		add(yamltree.Path{"nodes", c.Nodes[i].Name}, c.Nodes[i].Name)
	}
	for i, name := range c.Switches {
		add(yamltree.Path{"switches", i}, name)
	}
	for _, channel := range c.WiFi {
		add(yamltree.Path{"wifi", channel.Name}, channel.Name)
	}
}

// findNode returns the node of that name, or else records a mistake.
func (c *validator) findNode(place yamltree.Path, name string) *Node {
	if i, ok := c.numberOf[name]; ok && i < len(c.Nodes) {
		return &c.Nodes[i]
	} else if ok {
		c.fail(place, "%s is a switch, and only a node will do here", yamltree.Quote(name))
	} else if !c.full() {
		c.fail(place, "there is no node %s%s", yamltree.Quote(name), suggest.Hint(name, c.names[:len(c.Nodes)]))
	}
	return nil
}

func (c *validator) checkNodes() {
	owners, links := map[netip.Addr]string{}, map[string]int{}
	for i := range c.Links {
		links[c.Links[i].Between[0]]++
		links[c.Links[i].Between[1]]++
	}
	for i := range c.Nodes {
		n := &c.Nodes[i]
		place := yamltree.Path{"nodes", n.Name}
		for family, address := range []netip.Prefix{n.IPv4, n.IPv6} {
			if address == (netip.Prefix{}) {
				continue
			}
			if flaw := addressFlaw(address, family == 0); flaw != "" {
				c.fail(place.To("address"), "the address %s %s", address, flaw)
			} else if owner, taken := owners[address.Addr()]; taken {
				c.fail(place.To("address"), "the address %s is taken by node %s", address.Addr(), yamltree.Quote(owner))
			} else {
				owners[address.Addr()] = n.Name
			}
		}
		c.checkStack(place.To("stack"), n.Stack, links[n.Name])
		c.checkEnv(place, n.Env)
		c.checkSkew(place.To("skew"), n.Skew)
		c.checkSettings(place, n)
		for j := range n.Run {
			c.checkProcess(place.To("run", j), &n.Run[j])
		}
	}
}

func (c *validator) checkStack(place yamltree.Path, stack Stack, links int) {
	if stack != "" && stack != VirtualStack && stack != KernelStack {
		c.fail(place, "there is no stack %s%s", yamltree.Quote(string(stack)), suggest.Hint(string(stack), []string{string(VirtualStack), string(KernelStack)}))
	} else if stack == KernelStack && links > container.MostInterfaces {
		c.fail(place, tooManyFormat, links, "links to this kernel stack", container.MostInterfaces)
	}
}

// addressFlaw says why a node cannot have the address, if it cannot.
func addressFlaw(prefix netip.Prefix, ipv4 bool) string {
	switch a := prefix.Addr(); {
	case !prefix.IsValid():
		return "has no valid prefix length"
	case a.Is4In6():
		return "is IPv4 in IPv6 form; write " + a.Unmap().String()
	case a.Is4() != ipv4:
		return "is in the field of the other IP version"
	case a.IsLoopback():
		return "is a loopback address, which no other node can reach"
	case a.IsMulticast():
		return "is a multicast address"
	case a.IsLinkLocalUnicast():
		return "is link-local; use one such as 10.0.0.1 or fd00::1"
	case !a.IsGlobalUnicast() || ipv4 && a.As4()[0] == 0:
		return "is not that of a single host"
	case ipv4 && prefix.Bits() < 31: // RFC 3021 frees both addresses of a /31
		mask := uint32(math.MaxUint32) >> prefix.Bits()
		if host := binary.BigEndian.Uint32(a.AsSlice()) & mask; host == 0 || host == mask {
			return "is the first or last of its subnet, which no host may have"
		}
	}
	return ""
}

func (c *validator) checkSkew(place yamltree.Path, skew float64) {
	if math.IsNaN(skew) || math.Abs(skew) > 0.5 {
		c.fail(place, "skew is %s, and must be from -50%% to 50%%", units.FormatPercent(skew))
	}
}

func (c *validator) checkSettings(place yamltree.Path, n *Node) {
	if _, err := n.settings(); err == nil {
		return
	}
	// To find the keys at fault, try each alone, with the clock if it depends on that.
	for _, alone := range []struct {
		key  string
		node Node
	}{
		{"start_time", Node{StartTime: n.StartTime}},
		{"disk", Node{Disk: n.Disk}},
		{"quantum", Node{Quantum: n.Quantum}},
		{"cpus", Node{CPUs: n.CPUs}},
		{"rootfs", Node{Root: n.Root}},
		{"clock", Node{Clock: n.Clock}},
		{"cpu_speed", Node{Clock: n.Clock, CPUSpeed: n.CPUSpeed}},
		{"counter", Node{Clock: n.Clock, Counter: n.Counter}},
		{"tdf", Node{Clock: n.Clock, TDF: n.TDF, AdaptiveTDF: n.AdaptiveTDF}},
	} {
		if _, err := alone.node.settings(); err != nil {
			c.fail(place.To(alone.key), "%v", err)
			if alone.key == "clock" {
				return
			}
		}
	}
}

func (c *validator) checkProcess(place yamltree.Path, p *Process) {
	switch cmd := place.To("cmd"); {
	case p.Script != "" && len(p.Args) > 0:
		c.fail(cmd, "a process has either a Script or Args, not both")
	case strings.TrimSpace(p.Script) == "" && (len(p.Args) == 0 || p.Args[0] == ""):
		c.fail(cmd, "the command is empty")
	default:
		c.checkArgument(cmd, "a command", p.Script)
		for i, arg := range p.Args {
			c.checkArgument(cmd.To(i), "an argument", arg)
		}
	}
	c.checkTime(place.To("at"), p.At, maxExperimentTime)
	c.checkEnv(place, p.Env)
	switch expect := p.Expect; {
	case countTrue(expect.Status != 0, expect.Signal != 0, expect.Running, expect.Any) > 1:
		c.fail(place.To("expect"), "a process can be expected to end in only one way")
	case expect.Status < 0 || expect.Status > 255:
		c.fail(place.To("expect"), "the exit status is %d, and must be from 0 to 255", expect.Status)
	default:
		c.checkSignal(place.To("expect"), expect.Signal)
	}
}

func (c *validator) checkSignal(place yamltree.Path, signal syscall.Signal) {
	if signal < 0 || signal > units.LastSignal {
		c.fail(place, "the signal is %d, and must be from 1 to %d", signal, units.LastSignal)
	}
}

func countTrue(conditions ...bool) (n int) {
	for _, condition := range conditions {
		if condition {
			n++
		}
	}
	return n
}
