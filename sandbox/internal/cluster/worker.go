package cluster

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vtsandbox/vtsandbox/internal/network/bus"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
)

// A Launcher starts this program again so that it calls [RunSession], and returns our end of its socket.
type Launcher func() (*exec.Cmd, *os.File, error)

// A sessionConfig is what a session is sent through that socket. When the socket closes, the session stops.
type sessionConfig struct {
	Access  bus.Access
	Subject string
	// Scratch is a folder of its own, or "" if it has the coordinator's files.
	Scratch string
	// Cores is the most that it may use, or 0.
	Cores int
}

// A host starts sessions.
type host struct {
	conn          *bus.Conn
	launcher      Launcher
	sessionConfig sessionConfig
	remote        bool
}

type process struct {
	*exec.Cmd
	socket *os.File
	ended  chan struct{}
}

func (h *host) start(subject string) (_ *process, err error) {
	config, p := h.sessionConfig, &process{ended: make(chan struct{})}
	config.Subject = subject
	if h.remote {
		if config.Scratch, err = os.MkdirTemp("", "vtsandbox-worker-"); err != nil {
			return nil, fmt.Errorf("make a folder for the job: %w", err)
		}
	}
	if p.Cmd, p.socket, err = h.launcher(); err != nil {
		return nil, errors.Join(err, results.Remove(config.Scratch))
	}
	_ = gob.NewEncoder(p.socket).Encode(config) // if it has died, Wait says so
	go func() {
		defer close(p.ended)
		if err := p.Wait(); err != nil {
			h.conn.AnnounceDeath(bus.End{Subject: subject}, fmt.Errorf("its process has died: %w", err))
		}
		p.socket.Close()
		_ = results.Remove(config.Scratch)
	}()
	return p, nil
}

// end tells the process to stop, and waits for it. Unless atOnce is set, it has 30 seconds to finish its nodes' output before it is
// killed.
func (p *process) end(atOnce bool) {
	patience := time.After(30 * time.Second)
	p.socket.Close()
	if atOnce {
		patience = time.After(0)
	}
	select {
	case <-p.ended:
	case <-patience:
		_ = p.Process.Kill()
		<-p.ended
	}
}

// Serve is a worker: it takes jobs from a server until ctx ends.
func Serve(ctx context.Context, access bus.Access, name string, cores int, launcher Launcher, log func(string)) error {
	conn, err := access.Connect()
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := access.CheckAuthRequired(); err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	conn.SetClosedHandler(func(*nats.Conn) {
		stop(fatalError{fmt.Errorf("the NATS server at %s no longer lets this worker in: %w", conn.Server, conn.LastError())})
	})
	conn.SetDisconnectErrHandler(func(*nats.Conn, error) {
		if ctx.Err() == nil {
			log("lost " + conn.Server + "; trying again")
		}
	})
	conn.SetReconnectHandler(func(*nats.Conn) { log("joined " + conn.Server + " again") })

	h := &host{conn, launcher, sessionConfig{Access: access, Cores: cores}, true}
	var sessions sync.WaitGroup
	var starting sync.Mutex
	var checked uint64
	err = conn.Serve(bus.WorkerInfo{Name: name, Version: identity(), Cores: cores}, func(subject string) {
		starting.Lock()
		defer starting.Unlock()
		if reconnects := conn.Stats().Reconnects; reconnects != checked { // it may have come back with other settings
			if err := access.CheckAuthRequired(); err != nil {
				stop(fatalError{err})
			}
			checked = reconnects
		}
		var p *process
		err := context.Cause(ctx)
		if err == nil {
			p, err = h.start(subject)
		}
		if err != nil {
			log(err.Error())
			conn.AnnounceDeath(bus.End{Subject: subject}, err)
			return
		}
		sessions.Go(func() {
			select {
			case <-p.ended:
			case <-ctx.Done():
				p.end(false)
			}
		})
	})
	if err != nil {
		return err
	}
	log(fmt.Sprintf("worker %s has joined %s", name, conn.Server))
	<-ctx.Done()
	starting.Lock()
	defer starting.Unlock()
	sessions.Wait()
	fatal, _ := errors.AsType[fatalError](context.Cause(ctx))
	return fatal.error
}

// A fatalError is why a worker cannot go on.
type fatalError struct{ error }
