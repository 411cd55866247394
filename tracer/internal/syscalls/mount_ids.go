package syscalls

import (
	"cmp"
	"encoding/binary"
	"math"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// These calls take or give the numbers that statx and mountinfo show.

// A mountRequest is struct mnt_id_req. The first version of it lacks the namespace.
type mountRequest struct {
	size, _                     uint32
	mount, parameter, namespace uint64
}

// askOfMount makes a statmount(2) or listmount(2) with Linux's own numbers in its request.
func (c call) askOfMount(correct func(result int64)) outcome {
	const shortest, root, unknown = 24, math.MaxUint64, math.MaxUint64 - 1
	var request mountRequest
	raw := unsafe.Slice((*byte)(unsafe.Pointer(&request)), unsafe.Sizeof(request))
	if size, _ := load[uint32](c, c.Addr(0)); size < shortest || size > tracee.PageSize {
		return sched.Continue
	} else if raw = raw[:min(len(raw), int(size))]; c.t.TID.Read(c.Addr(0), raw) < len(raw) {
		return fault
	}
	translate := func(n *numbering, id *uint64) {
		if *id > math.MaxInt32 && *id != root {
			*id = cmp.Or(n.actual[*id], unknown)
		}
	}
	translate(&c.mounts.uniqueIDs, &request.mount)
	if c.Nr == unix.SYS_LISTMOUNT {
		translate(&c.mounts.uniqueIDs, &request.parameter)
	}
	if request.size = uint32(len(raw)); request.namespace != 0 {
		request.namespace = cmp.Or(c.namespaces.ids.actual[request.namespace], unknown)
	}
	result := c.performWith(0, raw)
	if result >= 0 {
		correct(result)
	}
	return sched.Return(result)
}

// performWith makes the call with one argument pointing to other data, which lies beyond the thread's stack meanwhile.
func (c call) performWith(arg int, data []byte) int64 {
	changed := *c.Call
	at := (c.t.TID.StackPointer() - tracee.RedZone - tracee.Addr(len(data))) &^ 7
	saved := make([]byte, len(data))
	if c.t.TID.Read(at, saved) < len(saved) {
		return -int64(unix.ENOMEM)
	}
	c.t.TID.Write(at, data)
	defer c.t.TID.Write(at, saved)
	changed.Args[arg] = uint64(at)
	return c.t.Perform(changed)
}

// listmount(2)
func (c call) listmount() outcome {
	return c.askOfMount(func(count int64) {
		ids := make([]uint64, count)
		tracee.LoadAll(c.t.TID, c.Addr(1), ids)
		for i, id := range ids {
			ids[i] = c.mounts.uniqueIDs.of(id)
		}
		tracee.StoreAll(c.t.TID, c.Addr(1), ids)
	})
}

// mountStatus is the start of struct statmount.
type mountStatus struct {
	_                                 [2]uint64
	major, minor                      uint32
	_                                 [2]uint64
	id, parent                        uint64
	oldID, oldParent                  uint32
	_                                 [2]uint64
	peerGroup, master, propagatesFrom uint64
	_                                 uint64
	namespace                         uint64
}

// statmount(2). What was not asked for is 0.
func (c call) statmount() outcome {
	return c.askOfMount(func(int64) {
		var st mountStatus
		raw := unsafe.Slice((*byte)(unsafe.Pointer(&st)), min(uint64(unsafe.Sizeof(st)), c.Args[2]))
		c.t.TID.Read(c.Addr(1), raw)
		m, device := &c.mounts, c.inodes.Device(unix.Mkdev(st.major, st.minor))
		st.major, st.minor = unix.Major(device), unix.Minor(device)
		st.id, st.parent = m.uniqueIDs.of(st.id), m.uniqueIDs.of(st.parent)
		st.oldID, st.oldParent = uint32(m.ids.of(uint64(st.oldID))), uint32(m.ids.of(uint64(st.oldParent)))
		st.peerGroup, st.master, st.propagatesFrom = m.peerGroups.of(st.peerGroup), m.peerGroups.of(st.master), m.peerGroups.of(st.propagatesFrom)
		st.namespace = c.namespaces.ids.of(st.namespace)
		c.t.TID.Write(c.Addr(1), raw)
	})
}

// A struct file_handle is its length and type, and then that many bytes.
const handleHeader, longestHandle = 8, 128

func (c call) readHandle(at tracee.Addr) []byte {
	length, _ := load[uint32](c, at)
	handle := make([]byte, handleHeader+min(length, longestHandle))
	return handle[:c.t.TID.Read(at, handle)]
}

// name_to_handle_at(2). A handle holds the inode's number, and often a random one, so that of a file which has another number in each run is replaced.
func (c call) nameToHandle() outcome {
	const uniqueMountID = 1 // AT_HANDLE_MNT_ID_UNIQUE
	return c.run(func(result int64) outcome {
		if result != 0 && result != -int64(unix.EOVERFLOW) {
			return sched.Return(result)
		}
		if c.Int(4)&uniqueMountID != 0 {
			id, _ := load[uint64](c, c.Addr(3))
			tracee.Store(c.t.TID, c.Addr(3), c.mounts.uniqueIDs.of(id))
		} else {
			id, _ := load[uint32](c, c.Addr(3))
			tracee.Store(c.t.TID, c.Addr(3), uint32(c.mounts.ids.of(uint64(id))))
		}
		st, found := c.lookUp(c.place(0, 1), c.Int(4)&unix.AT_SYMLINK_FOLLOW != 0)
		if id := inodes.Of(&st); result == 0 && (!found || c.inodes.Identity(id) != id) {
			c.disguiseHandle(c.Addr(2))
		}
		return sched.Return(result)
	})
}

func (c call) disguiseHandle(at tracee.Addr) {
	const mark = 0x76747362 << 32
	actual := c.readHandle(at)
	if len(actual) < handleHeader+8 {
		c.node.Unrepeatable("the program took a file handle that differs from run to run")
		return
	}
	shown, known := c.handles.shown[string(actual)]
	if !known {
		handle := append(make([]byte, 0, len(actual)), actual[:handleHeader]...)
		shown = string(binary.NativeEndian.AppendUint64(handle, mark|uint64(len(c.handles.shown)))[:len(actual)])
		c.handles.shown[string(actual)], c.handles.actual[shown] = shown, string(actual)
	}
	c.t.TID.Write(at, []byte(shown))
}

// handles maps Linux's file handles to those that guests are shown, and back.
type handles struct{ shown, actual map[string]string }

// open_by_handle_at(2)
func (c call) openByHandle() outcome {
	if actual, disguised := c.handles.actual[string(c.readHandle(c.Addr(1)))]; disguised {
		return sched.Return(c.performWith(1, []byte(actual)))
	}
	return sched.Continue
}
