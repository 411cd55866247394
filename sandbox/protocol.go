package sandbox

import (
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

// A caller and its supervisor process exchange gob values over a socket. The caller sends a request, and then
// any signals for the guest. The supervisor sends updates, the last of which is a done. After that, the caller may
// send another request. To cancel the run and end the supervisor, it shuts down its direction of the socket.

// A request says what a supervisor is to run, or has a signal for what it runs. One field is set.
type request struct {
	Command    *commandRequest
	Experiment *engine.Plan
	Signal     syscall.Signal
}

type updateKind uint8

const (
	warningUpdate updateKind = iota + 1
	progressUpdate
	doneUpdate
)

// An update is a message from a supervisor to its caller.
type update struct {
	Kind updateKind
	// Text is the warning, or when the run is done, the error if there is one.
	Text string
	// Started and Virtual are an experiment's progress.
	Started int
	Virtual time.Duration
	// Result is set when a command has run without an error.
	Result *Result
	// Records has those that were asked for, by the index of their node. A command's is at 0.
	Records map[int]*schedule.Record
}

// A connection is the caller's side.
type connection struct {
	supervisor *exec.Cmd
	socket     *os.File
	files      *os.File // the socket for a command's files, or nil
	encoder    *gob.Encoder
	decoder    *gob.Decoder
}

func newConnection(supervisor *exec.Cmd, socket *os.File) *connection {
	return &connection{supervisor: supervisor, socket: socket, encoder: gob.NewEncoder(socket), decoder: gob.NewDecoder(socket)}
}

// call sends the request, passes on signals and updates, and returns the last of those.
// After an error, or once ctx has ended, the connection can only be closed.
func (c *connection) call(ctx context.Context, req request, signals <-chan os.Signal, observer engine.Observer) (update, error) {
	defer context.AfterFunc(ctx, c.hangUp)()
	var last update
	err := c.encoder.Encode(req)
	if err == nil {
		stop := c.passOn(signals)
		last, err = c.receiveUpdates(observer)
		stop()
	}
	switch {
	case err != nil:
		c.hangUp()
		return update{}, fmt.Errorf("the supervisor ended without a result: %w", cmp.Or(c.supervisor.Wait(), err))
	case last.Text != "":
		return update{}, errors.New(last.Text)
	}
	return last, nil
}

// hangUp may be called from any goroutine, and after close.
func (c *connection) hangUp() {
	if raw, err := c.socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_WR) })
	}
}

// close waits for the supervisor to exit.
func (c *connection) close() {
	c.hangUp()
	_ = c.supervisor.Wait()
	c.socket.Close()
	c.files.Close()
}

// passOn sends signals until stop is called.
func (c *connection) passOn(signals <-chan os.Signal) (stop func()) {
	if signals == nil {
		return func() {}
	}
	over, sender := make(chan struct{}), sync.WaitGroup{}
	sender.Go(func() {
		for {
			select {
			case <-over:
				return
			case received, open := <-signals:
				if sig, ok := received.(syscall.Signal); !open || ok && c.encoder.Encode(request{Signal: sig}) != nil {
					return
				}
			}
		}
	})
	return func() {
		close(over)
		sender.Wait()
	}
}

// receiveUpdates returns the last update, and gives those before it to the observer.
func (c *connection) receiveUpdates(observer engine.Observer) (update, error) {
	for {
		var u update
		if err := c.decoder.Decode(&u); err != nil {
			return u, err
		}
		switch u.Kind {
		case warningUpdate:
			observer.Warn(u.Text)
		case progressUpdate:
			observer.Progress(u.Started, u.Virtual)
		case doneUpdate:
			return u, nil
		}
	}
}

// A job is a request to run something, with the signals that follow it.
type job struct {
	request
	signals chan os.Signal
}

// serve is the supervisor's side.
func serve(socket *os.File) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	jobs := make(chan job)
	go func() {
		receiveRequests(gob.NewDecoder(socket), jobs)
		cancel()
		close(jobs)
	}()
	// A send fails if the caller has gone, which also cancels the run. The encoder is safe for concurrent use.
	encoder := gob.NewEncoder(socket)
	observer := engine.Observer{
		Warn: func(message string) { _ = encoder.Encode(update{Kind: warningUpdate, Text: message}) },
		Progress: func(started int, virtual time.Duration) {
			_ = encoder.Encode(update{Kind: progressUpdate, Started: started, Virtual: virtual})
		},
	}
	commands := newRunner()
	defer commands.close()
	// The signals stay caught until the process exits, so that none loses the last update.
	sealed := sync.OnceValue(func() context.Context {
		interruptible, _ := enterSealed(ctx)
		return interruptible
	})
	for j := range jobs {
		last := update{Kind: doneUpdate}
		var err error
		if j.Command != nil {
			last.Result, err = commands.serve(ctx, j.Command, callbacks{warn: observer.Warn, signals: j.signals})
			if err == nil && last.Result.record != nil {
				last.Records = map[int]*schedule.Record{0: last.Result.record}
			}
		} else {
			err = serveExperiment(sealed(), j.Experiment, observer)
			last.Records = j.Experiment.Records()
		}
		if err != nil {
			last.Result, last.Text = nil, err.Error()
		}
		if err := encoder.Encode(last); err != nil && ctx.Err() == nil && !errors.Is(err, unix.EPIPE) {
			return err
		}
	}
	return nil
}

// receiveRequests returns when the caller has hung up, or has gone.
func receiveRequests(decoder *gob.Decoder, jobs chan<- job) {
	var signals chan os.Signal
	for {
		var req request
		if decoder.Decode(&req) != nil {
			return
		}
		if req.Command != nil || req.Experiment != nil {
			signals = make(chan os.Signal, 64)
			jobs <- job{req, signals}
			continue
		}
		select {
		case signals <- req.Signal:
		default: // a native run does not read the channel
		}
	}
}
