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

	"github.com/vtsandbox/vtsandbox/sandbox/internal/engine"
)

// A caller and its supervisor process exchange gob values over a socket. The caller sends one request, and then
// the numbers of any signals for the guest. To cancel the run, it shuts down its direction of the socket.
// The supervisor sends updates, the last of which is a done.

// A request says what a supervisor is to run. One field is set.
type request struct {
	Command    *commandRequest
	Experiment *engine.Plan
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
}

// call is the caller's side. It sends the request, passes on signals and updates, and waits for the supervisor to exit.
func call(ctx context.Context, supervisor *exec.Cmd, socket *os.File, req request, signals <-chan os.Signal, observer engine.Observer) (*Result, error) {
	defer socket.Close()
	sending, stop := context.WithCancel(ctx)
	var sender sync.WaitGroup
	sender.Go(func() { sendRequest(sending, socket, req, signals) })
	last, err := receiveUpdates(socket, observer)
	stop()
	sender.Wait()
	exit := supervisor.Wait()
	switch {
	case err != nil:
		return nil, fmt.Errorf("the supervisor ended without a result: %w", cmp.Or(exit, err))
	case last.Text != "":
		return nil, errors.New(last.Text)
	}
	return last.Result, nil
}

// sendRequest goes on to send signals until ctx ends, and then cancels the run.
func sendRequest(ctx context.Context, socket *os.File, req request, signals <-chan os.Signal) {
	defer func() { _ = unix.Shutdown(int(socket.Fd()), unix.SHUT_WR) }()
	encoder := gob.NewEncoder(socket)
	err := encoder.Encode(req)
	for err == nil {
		select {
		case <-ctx.Done():
			return
		case received, open := <-signals:
			if sig, ok := received.(syscall.Signal); ok {
				err = encoder.Encode(sig)
			} else if !open {
				signals = nil
			}
		}
	}
}

// receiveUpdates returns the last update, and gives those before it to the observer.
func receiveUpdates(socket *os.File, observer engine.Observer) (update, error) {
	decoder := gob.NewDecoder(socket)
	for {
		var u update
		if err := decoder.Decode(&u); err != nil {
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

// serve is the supervisor's side.
func serve(socket *os.File) error {
	decoder, encoder := gob.NewDecoder(socket), gob.NewEncoder(socket)
	var req request
	if err := decoder.Decode(&req); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	signals := make(chan os.Signal, 64)
	go func() {
		receiveSignals(decoder, signals)
		cancel()
	}()
	// A send fails if the caller has gone, which also cancels the run. The encoder is safe for concurrent use.
	observer := engine.Observer{
		Warn: func(message string) { _ = encoder.Encode(update{Kind: warningUpdate, Text: message}) },
		Progress: func(started int, virtual time.Duration) {
			_ = encoder.Encode(update{Kind: progressUpdate, Started: started, Virtual: virtual})
		},
	}
	last := update{Kind: doneUpdate}
	var err error
	if req.Command != nil {
		last.Result, err = serveCommand(ctx, req.Command, callbacks{warn: observer.Warn, signals: signals})
	} else {
		err = serveExperiment(ctx, req.Experiment, observer)
	}
	if err != nil {
		last.Result, last.Text = nil, err.Error()
	}
	if err := encoder.Encode(last); ctx.Err() == nil && !errors.Is(err, unix.EPIPE) {
		return err
	}
	return nil
}

// receiveSignals returns when the caller has cancelled the run, or has gone.
func receiveSignals(decoder *gob.Decoder, signals chan<- os.Signal) {
	for sig := syscall.Signal(0); decoder.Decode(&sig) == nil; {
		select {
		case signals <- sig:
		default: // a native run does not read the channel
		}
	}
}
