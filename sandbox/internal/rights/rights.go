// Package rights passes open files over a Unix packet socket, as SCM_RIGHTS.
package rights

import (
	"errors"
	"io"
	"os"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"
)

// most is as many as Linux lets one packet carry.
const most = 253

// Send sends the files in as few packets as it can, each of one byte.
func Send(socket *os.File, files []*os.File) error {
	defer runtime.KeepAlive(files)
	for some := range slices.Chunk(files, most) {
		var fds []int
		for _, f := range some {
			fds = append(fds, int(f.Fd()))
		}
		err := error(unix.EINTR)
		for errors.Is(err, unix.EINTR) {
			err = unix.Sendmsg(int(socket.Fd()), []byte{0}, unix.UnixRights(fds...), nil, unix.MSG_NOSIGNAL)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Receive takes as many files as were given to Send. They close on exec.
func Receive(socket *os.File, count int) (files []*os.File, err error) {
	for err == nil && len(files) < count {
		var fds []int
		fds, err = receivePacket(socket)
		for _, fd := range fds {
			files = append(files, os.NewFile(uintptr(fd), "stream"))
		}
	}
	if err != nil {
		for _, f := range files {
			f.Close()
		}
		return nil, err
	}
	return files, nil
}

func receivePacket(socket *os.File) (fds []int, err error) {
	control := make([]byte, unix.CmsgSpace(most*4))
	n, size, flags, _, err := unix.Recvmsg(int(socket.Fd()), make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC)
	switch {
	case errors.Is(err, unix.EINTR):
		return nil, nil
	case err != nil:
		return nil, err
	case n == 0:
		return nil, io.ErrUnexpectedEOF
	}
	messages, err := unix.ParseSocketControlMessage(control[:size])
	if len(messages) > 0 {
		fds, err = unix.ParseUnixRights(&messages[0])
	}
	if flags&unix.MSG_CTRUNC != 0 {
		err = unix.EMFILE
	}
	return fds, err
}
