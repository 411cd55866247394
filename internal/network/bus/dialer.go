package bus

import (
	"net"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sys/unix"
)

const (
	connectTimeout = 5 * time.Second
	// staleAfter leaves time to connect again before the links' peers give up.
	staleAfter = SilenceLimit / 2
)

// A dialer makes a connection's sockets, and closes one on which the server has gone silent, so that the library connects again.
// The library's own test, by pings without an answer, cannot tell a dead server from an answer that waits behind data.
type dialer struct{ latest atomic.Pointer[net.TCPConn] }

// Dial implements [nats.CustomDialer].
func (d *dialer) Dial(network, address string) (net.Conn, error) {
	socket, err := net.DialTimeout(network, address, connectTimeout)
	if tcp, ok := socket.(*net.TCPConn); ok {
		d.latest.Store(tcp)
	}
	return socket, err
}

// watch returns when the connection is closed for good.
func (d *dialer) watch(conn *nats.Conn) {
	for ; !conn.IsClosed(); time.Sleep(tick) {
		if socket := d.latest.Load(); conn.IsConnected() {
			closeWhenStale(socket)
		}
	}
}

// closeWhenStale counts ticks and not time, so that being stopped for a while is no failure of the server's.
func closeWhenStale(socket *net.TCPConn) {
	var before uint64
	for silent := time.Duration(0); silent < staleAfter; silent += tick {
		time.Sleep(tick)
		if received, err := bytesReceived(socket); err != nil {
			return
		} else if received != before {
			before, silent = received, 0
		}
	}
	_ = socket.Close()
}

// bytesReceived asks the kernel, since the library may stop reading while one of its writes waits.
func bytesReceived(socket *net.TCPConn) (uint64, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	var info *unix.TCPInfo
	if closed := raw.Control(func(fd uintptr) { info, err = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO) }); closed != nil {
		return 0, closed
	} else if err != nil {
		return 0, err
	}
	return info.Bytes_received, nil
}
