// Command sequences is the Go counterpart of sequences.c: goroutines that share files, pipes and sockets each do
// a random sequence of things with them, and log all that they see. Every wait has a deadline.
//
// usage: sequences SEED STEPS
package main

import (
	"bufio"
	crand "crypto/rand"
	"fmt"
	"hash/crc32"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const workers, largest = 4, 100_000

type stream interface {
	io.ReadWriteCloser
	SetDeadline(time.Time) error
}

var (
	pool      [16]atomic.Pointer[stream]
	listeners []net.Listener
	dialing   sync.Mutex
)

type worker struct {
	*rand.Rand
	name   int
	out    *bufio.Writer
	buffer []byte
}

func (w *worker) note(what string, seen ...any) {
	_, _ = fmt.Fprintln(w.out, w.name, what, seen, time.Now().UnixNano())
}

func (w *worker) path() string {
	return []string{"a", "b", "c", "sub/a", "missing/a"}[w.IntN(5)]
}

func (w *worker) room() []byte {
	return w.buffer[:w.IntN([]int{2, 100, 100, 5000, largest}[w.IntN(5)])]
}

func (w *worker) adopt(s stream) {
	if old := pool[w.IntN(len(pool))].Swap(&s); old != nil {
		w.note("close", (*old).Close())
	}
}

func (w *worker) open() {
	path, flags := w.path(), os.O_RDWR|os.O_CREATE|[]int{0, os.O_APPEND, os.O_TRUNC}[w.IntN(3)]
	if w.IntN(4) == 0 {
		path, flags = []string{"/dev/zero", "/dev/urandom", "/proc/uptime", "../input"}[w.IntN(4)], os.O_RDONLY
	}
	file, err := os.OpenFile(path, flags, 0o644)
	if w.note("open", err); err == nil {
		w.adopt(file)
	}
}

func (w *worker) pipe() {
	from, to, err := os.Pipe()
	check(err)
	w.adopt(from)
	w.adopt(to)
}

func (w *worker) connect() {
	dialing.Lock()
	defer dialing.Unlock()
	listener := listeners[w.IntN(len(listeners))]
	client, err := net.Dial(listener.Addr().Network(), listener.Addr().String())
	check(err)
	server, err := listener.Accept()
	check(err)
	w.adopt(client)
	w.adopt(server)
}

func (w *worker) noteFile(info os.FileInfo, err error) {
	if err != nil {
		w.note("stat", err)
	} else {
		w.note("stat", info.Sys())
	}
}

func (w *worker) useStream() {
	picked := pool[w.IntN(len(pool))].Load()
	if picked == nil {
		return
	}
	s, data := *picked, w.room()
	_ = s.SetDeadline(time.Now().Add(time.Duration(w.IntN(1e6)))) // a file on disk has none, and needs none
	file, isFile := s.(*os.File)
	switch choice := w.IntN(8); {
	case choice == 0 && isFile:
		w.noteFile(file.Stat())
	case choice == 1 && isFile:
		n, err := file.ReadAt(data, w.Int64N(1000))
		w.note("pread", n, err, crc32.ChecksumIEEE(data[:n]))
	case choice < 5:
		n, err := s.Write(data)
		w.note("write", n, err)
	default:
		n, err := s.Read(data)
		w.note("read", n, err, crc32.ChecksumIEEE(data[:n]))
	}
}

func (w *worker) step() {
	switch w.IntN(60) {
	case 0, 1:
		w.open()
	case 2:
		w.pipe()
	case 3:
		w.connect()
	case 4:
		w.note("rename", os.Rename(w.path(), w.path()))
	case 5:
		w.note("remove", os.Remove(w.path()))
	case 6, 7, 8:
		w.noteFile(os.Stat(w.path()))
	case 9, 10:
		w.noteFile(os.Lstat(w.path()))
	case 11:
		entries, err := os.ReadDir(".")
		w.note("list", entries, err)
	case 12:
		time.Sleep(time.Duration(w.IntN(1e6)))
	case 13:
		runtime.Gosched()
	case 14:
		w.note("kill", syscall.Kill(os.Getpid(), syscall.SIGUSR1))
	case 15:
		w.note("random", crand.Text())
	case 16:
		if w.IntN(20) == 0 {
			output, err := exec.Command("ls", "-i").Output()
			w.note("exec", crc32.ChecksumIEEE(output), err)
		}
	default:
		w.useStream()
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: sequences SEED STEPS")
	}
	seed, err := strconv.ParseUint(os.Args[1], 10, 64)
	check(err)
	steps, err := strconv.Atoi(os.Args[2])
	check(err)
	check(os.MkdirAll("calls/sub", 0o755))
	check(os.Chdir("calls"))
	for _, at := range [][2]string{{"unix", "listener"}, {"tcp", "127.0.0.1:7000"}} {
		listener, err := net.Listen(at[0], at[1])
		check(err)
		listeners = append(listeners, listener)
	}
	signal.Notify(make(chan os.Signal, 1), syscall.SIGUSR1)
	var all sync.WaitGroup
	for i := range workers {
		w := worker{rand.New(rand.NewPCG(seed, uint64(i))), i, bufio.NewWriter(os.Stdout), make([]byte, largest)}
		all.Go(func() {
			for range steps {
				w.step()
			}
			w.note("done")
			check(w.out.Flush())
		})
	}
	all.Wait()
}
