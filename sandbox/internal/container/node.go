package container

// #include "stage2.h"
import "C"

import (
	"net/netip"
	"unsafe"

	"github.com/opencontainers/runc/libcontainer/configs"
	"golang.org/x/sys/unix"
)

// A node's folders have the same paths wherever the experiment lies, since programs behave differently for different paths.
const (
	WorkingFolder   = C.VTS_NODE_WORK
	TemporaryFolder = C.VTS_NODE_TMP
	LinkedFolder    = "/run/experiment"
)

// The overlay's two folders in [Node.Layers]. The second is of no use afterwards.
const (
	UpperName = C.VTS_UPPER
	WorkName  = C.VTS_WORK
)

// MostInterfaces is as many as a node can have.
const MostInterfaces = C.VTS_MOST_INTERFACES

// Node is what a node of an experiment has beyond a command's container.
type Node struct {
	Name      string
	Addresses [2]netip.Prefix
	// MTUs has that of each interface. Kernel makes those real ones; else there is one, for show.
	MTUs   []int
	Kernel bool
	// Hosts is /etc/hosts. IPv6Hosts is added if that leaves IPv4 first.
	Hosts, IPv6Hosts string
	// The working folder starts as Lower, which may be "", less the Hidden paths in it. Its changes go in Layers.
	Lower, Layers string
	Hidden        []string
	// Durable has fsync reach the disk.
	Durable bool
	// Linked, if set, is mounted read-only at [LinkedFolder], for links in Lower to lead to.
	Linked string
}

func (n *Node) describeInterface() C.struct_vts_interface {
	v4, v6 := n.Addresses[0].Addr().As4(), n.Addresses[1].Addr().As16()
	described := C.struct_vts_interface{
		ipv4: *(*[4]C.uint8_t)(unsafe.Pointer(&v4)), ipv6: *(*[16]C.uint8_t)(unsafe.Pointer(&v6)),
		ipv4_bits: C.uint32_t(n.Addresses[0].Bits()), ipv6_bits: C.uint32_t(n.Addresses[1].Bits()), kernel: flag(n.Kernel), count: C.uint32_t(len(n.MTUs)),
	}
	for i, mtu := range n.MTUs {
		described.mtus[i] = C.uint16_t(mtu)
	}
	return described
}

func (n *Node) mounts() []*configs.Mount {
	memory := func(path, mode string) *configs.Mount {
		return &configs.Mount{Device: "tmpfs", Source: "tmpfs", Destination: rootMount + path, Flags: unix.MS_NOSUID | unix.MS_NODEV, Data: "mode=" + mode}
	}
	lower := memory(WorkingFolder, "755")
	if n.Lower != "" {
		lower = bind(n.Lower, rootMount+WorkingFolder)
	}
	mounts := []*configs.Mount{memory("/run", "755"), memory("/dev/shm", "1777"), lower, bind(n.Layers, rootMount+C.VTS_NODE_LAYERS)}
	if n.Linked != "" {
		linked := bind(n.Linked, rootMount+LinkedFolder)
		linked.RecAttr, mounts = &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}, append(mounts, linked)
	}
	return mounts
}

// Launch has a node's init make a process, which then waits for Proceed. Of the
// result, only that, PID, Failure and Close apply.
func (c *Container) Launch(spec Spec) (*Container, error) {
	plan, err := writePlan(spec, "")
	if err != nil {
		return nil, err
	}
	defer plan.Close()
	process := &Container{}
	if err := c.fork(process, plan); err != nil {
		process.Close()
		return nil, err
	}
	if err := process.give(spec.Files); err != nil {
		process.Close()
		return nil, Explain(err)
	}
	return process, nil
}
