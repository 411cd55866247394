package cluster

import (
	"cmp"
	"context"
	"fmt"
	"io"
)

// A JobHandler runs a remote job on a worker. This package treats the job and its result as opaque bytes.
type JobHandler func(ctx context.Context, job []byte, to Sender) (result []byte, err error)

// A Sender is how a remote job reaches the coordinator.
type Sender struct {
	Warn   func(message string)
	Output func(stream int) io.Writer
	// Read names a file that the result depends on, for comparing with the coordinator's.
	Read func(path string)
}

func (s *session) runRemoteJob(handle JobHandler, job []byte) (last *status, err error) {
	last = &status{Read: map[string]fingerprint{}}
	last.Result, err = handle(s.ctx, job, Sender{s.warn, func(number int) io.Writer { return streamWriter{s, number} }, func(path string) {
		if _, known := last.Read[path]; s.remote() && !known {
			last.Read[path] = fingerprintOf(path)
		}
	}})
	return last, err
}

type streamWriter struct {
	session *session
	number  int
}

func (w streamWriter) Write(data []byte) (int, error) {
	return len(data), w.session.coordinator.Send(status{Stream: w.number, Data: data})
}

// RunJob runs a remote job on the least busy worker. It fails unless the files at the given paths are the same there as on this
// machine.
func (p *Pool) RunJob(ctx context.Context, job []byte, paths []string, warn func(string), streams []io.Writer) (result []byte, err error) {
	m, err := p.acquire(ctx, p.choose(1)[0])
	defer func() { m.release(err == nil) }()
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { m.Abort(nil) })()
	if err = m.checkHost(paths, warn); err == nil {
		err = m.Send(request{RemoteJob: job})
	}
	for err == nil {
		var latest status
		err = m.Receive(&latest)
		switch {
		case latest.Error != "":
			err = fmt.Errorf("%s: %s", m, latest.Error)
		case latest.Done:
			return latest.Result, m.compare(latest.Read, warn)
		case latest.Warning != "":
			warn(latest.Warning)
		case len(latest.Data) > 0 && latest.Stream < len(streams):
			_, err = streams[latest.Stream].Write(latest.Data)
		}
	}
	return nil, cmp.Or(context.Cause(ctx), err)
}
