package host

import (
	"math"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

var tcpOptions = sync.OnceValue(func() map[int]option[*stream] {
	const longestKeepalive = 32767
	flag, plain := flag[*stream], plain[*stream]
	return map[int]option[*stream]{
		unix.TCP_NODELAY:      number(anyLeast, anyMost, func(s *stream) int { return boolToInt(s.noDelay) }, (*stream).setNoDelay),
		unix.TCP_MAXSEG:       {func(s *stream) []byte { return intBytes(s.mss()) }, plain(tcpip.MaxSegOption, 88, math.MaxUint16).set},
		unix.TCP_CORK:         flag((*settings).GetCorkOption, (*settings).SetCorkOption),
		unix.TCP_KEEPIDLE:     period[tcpip.KeepaliveIdleOption](time.Second, 1, longestKeepalive),
		unix.TCP_KEEPINTVL:    period[tcpip.KeepaliveIntervalOption](time.Second, 1, longestKeepalive),
		unix.TCP_KEEPCNT:      plain(tcpip.KeepaliveCountOption, 1, 127),
		unix.TCP_SYNCNT:       plain(tcpip.TCPSynCountOption, 1, 127),
		unix.TCP_LINGER2:      period[tcpip.TCPLingerTimeoutOption](time.Second, anyLeast, anyMost),
		unix.TCP_DEFER_ACCEPT: period[tcpip.TCPDeferAcceptOption](time.Second, 0, anyMost),
		unix.TCP_USER_TIMEOUT: period[tcpip.TCPUserTimeoutOption](time.Millisecond, 0, anyMost),
		unix.TCP_WINDOW_CLAMP: plain(tcpip.TCPWindowClampOption, 0, anyMost),
		unix.TCP_CONGESTION:   {(*stream).congestion, (*stream).setCongestion},
		unix.TCP_INFO:         {get: (*stream).info},
	}
})

// period is a length of time that the guest counts in the given unit.
func period[T ~int64, P interface {
	*T
	tcpip.GettableSocketOption
	tcpip.SettableSocketOption
}](unit time.Duration, least, most int) option[*stream] {
	return number(least, most, func(s *stream) int {
		var d T
		_ = s.endpoint.GetSockOpt(P(&d))
		return int(time.Duration(d) / unit)
	}, func(s *stream, n int) tcpip.Error { return s.endpoint.SetSockOpt(P(new(T(time.Duration(n) * unit)))) })
}

func (s *stream) setNoDelay(on int) tcpip.Error {
	s.noDelay = on != 0
	s.applyNagle(0)
	return nil
}

func (s *stream) mss() int {
	if state, connected := s.state(); connected {
		return state.MaxPayloadSize
	}
	mss, _ := s.endpoint.GetSockOptInt(tcpip.MaxSegOption)
	return mss
}

func (s *stream) congestion() []byte {
	name := make([]byte, 16)
	copy(name, "cubic")
	if s.control.reno {
		copy(name, "reno\x00")
	}
	return name
}

func (s *stream) setCongestion(value []byte) unix.Errno {
	name := textOf(value)
	if name != "cubic" && name != "reno" {
		return unix.ENOENT
	}
	s.control.reno = name == "reno"
	return 0
}

// info is struct tcp_info, with 0 for what netstack does not keep.
func (s *stream) info() []byte {
	var now tcpip.TCPInfoOption
	_ = s.endpoint.GetSockOpt(&now)
	stats := s.endpoint.Stats().(*tcp.Stats)
	micro := func(d time.Duration) uint32 { return uint32(d.Microseconds()) }
	info := unix.TCPInfo{
		State: uint8(now.State), Ca_state: [...]uint8{tcpip.Disorder: 1, tcpip.FastRecovery: 3, tcpip.SACKRecovery: 3, tcpip.RTORecovery: 4}[now.CcState],
		Rto: micro(now.RTO), Rtt: micro(now.RTT), Rttvar: micro(now.RTTVar), Snd_cwnd: now.SndCwnd, Snd_ssthresh: min(now.SndSsthresh, math.MaxInt32),
		Snd_mss: uint32(s.mss()), Rcv_mss: uint32(s.mss()), Advmss: uint32(s.mss()), Pmtu: uint32(s.pathMTU()), Reordering: 3,
		Rcv_space:     uint32(s.endpoint.SocketOptions().GetReceiveBufferSize()),
		Total_retrans: uint32(stats.SendErrors.Retransmits.Value()), Segs_out: uint32(stats.SegmentsSent.Value()), Segs_in: uint32(stats.SegmentsReceived.Value()),
		Bytes_received: s.read + uint64(s.readable()),
	}
	if now.State == tcpip.EndpointState(tcp.StateError) {
		info.State = unix.BPF_TCP_CLOSE
	}
	if s.control.minRTT > 0 {
		info.Rtt, info.Min_rtt = micro(s.control.rtt), micro(s.control.minRTT) // netstack's are whole milliseconds
	}
	if state, connected := s.state(); connected {
		inFlight := min(int(state.SndUna.Size(state.SndNxt)), state.SndBufUsed)
		info.Unacked, info.Snd_wnd, info.Notsent_bytes = uint32(max(state.Outstanding, 0)), uint32(state.SndWnd), uint32(state.SndBufUsed-inFlight)
		info.Snd_cwnd, info.Ca_state = uint32(s.control.cwnd()), max(info.Ca_state, [...]uint8{disorder: 1, fastRecovery: 3, rtoRecovery: 4}[s.control.phase])
		info.Bytes_acked = s.written - uint64(state.SndBufUsed)
		info.Bytes_sent = info.Bytes_acked + uint64(inFlight)
	}
	return unsafe.Slice((*byte)(unsafe.Pointer(&info)), unsafe.Sizeof(info))
}
