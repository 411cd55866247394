package tests

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// A session is a native shell on a terminal, as a user has one.
type session struct {
	t      *testing.T
	master *os.File
	mutex  sync.Mutex
	unread []byte
}

func openSession(t *testing.T) *session {
	needBinary(t)
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	_ = unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0)
	number, _ := unix.IoctlGetUint32(int(master.Fd()), unix.TIOCGPTN)
	slave, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer slave.Close()
	s := &session{t: t, master: master}
	s.resize(24, 80)

	shell := exec.Command("bash", "--norc", "--noediting")
	shell.Dir, shell.Stdin, shell.Stdout, shell.Stderr = workdir(t), slave, slave, slave
	shell.Env = []string{"PATH=/usr/bin:/bin", "PS1=outer> ", "TERM=dumb", "HISTFILE=", "V=" + binary}
	shell.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	if err := shell.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = shell.Process.Signal(unix.SIGHUP)
		_ = shell.Wait()
		master.Close()
	})
	go s.listen()
	s.expect("outer> ")
	return s
}

func (s *session) listen() {
	buffer := make([]byte, 4096)
	for n, err := s.master.Read(buffer); err == nil; n, err = s.master.Read(buffer) {
		s.mutex.Lock()
		s.unread = append(s.unread, buffer[:n]...)
		s.mutex.Unlock()
	}
}

func (s *session) resize(rows, columns uint16) {
	if err := unix.IoctlSetWinsize(int(s.master.Fd()), unix.TIOCSWINSZ, &unix.Winsize{Row: rows, Col: columns}); err != nil {
		s.t.Fatal(err)
	}
}

// expect reads on to the end of the first match.
func (s *session) expect(pattern string) {
	s.t.Helper()
	defer func() {
		if s.t.Failed() {
			s.t.Logf("unread: %q", s.unread)
		}
	}()
	wanted := regexp.MustCompile("(?s)" + pattern)
	eventually(s.t, pattern, func() bool {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		match := wanted.FindIndex(s.unread)
		if match != nil {
			s.unread = s.unread[match[1]:]
		}
		return match != nil
	})
}

func (s *session) enter(keys, response string) {
	s.t.Helper()
	if _, err := s.master.WriteString(keys); err != nil {
		s.t.Fatal(err)
	}
	s.expect(response)
}

const ctrlC, ctrlZ = "\x03", "\x1a"

func TestBashIsAUsableShell(t *testing.T) {
	t.Parallel()
	s := openSession(t)
	s.enter("before=$(stty -g); PS1='inner''> ' $V exec --wall-timeout 5m -- bash --norc\n", "inner> ")
	s.enter("sleep 36000; date -u +%FT%H\n", "2035-01-01T10.*inner> ")

	s.enter("sh -c 'echo re''ady; exec cat'\n", "ready")
	s.enter(ctrlZ, "Stopped.*inner> ")
	s.enter("fg\n", "exec cat")
	s.enter("echo\n", "echo\r\necho\r\n")
	s.enter(ctrlC, "inner> ")

	s.enter("sh -c 'echo bu''sy; while :; do n=$((n+1)); done'\n", "busy")
	s.enter(ctrlC, "inner> ")
	s.enter("echo status $?\n", "status 130.*inner> ")

	s.enter("mkfifo fifo; cat fifo\n", "nothing inside the sandbox can wake")
	s.enter(ctrlC, "inner> ")

	s.resize(30, 100)
	s.enter("until [ \"$(stty size)\" = '30 100' ]; do read -t 0.1; done; echo re''sized\n", "resized.*inner> ")
	s.enter("exit 3\n", "outer> ")
	s.enter("echo status $?; [ $before = $(stty -g) ] && echo re''stored\n", "status 3.*restored")
}

func TestCtrlZSuspendsTheWholeRun(t *testing.T) {
	t.Parallel()
	s := openSession(t)
	s.enter("$V exec --wall-timeout 5m -- sh -c 'echo re''ady; read x; echo got $x'\n", "ready")
	s.enter(ctrlZ, "Stopped.*outer> ")
	s.enter("fg\n", "got \\$x")
	s.enter("this\n", "got this.*outer> ")
}

func TestCtrlCReachesACommandInAPipeline(t *testing.T) {
	t.Parallel()
	s := openSession(t)
	s.enter("$V exec --wall-timeout 5m -- sh -c 'trap \"echo cau\"\"ght >&2; exit\" INT; echo re''ady; read x' | cat\n", "ready")
	s.enter(ctrlC, "caught.*outer> ")
}
