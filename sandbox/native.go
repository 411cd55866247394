package sandbox

import (
	"context"
	"errors"
	"fmt"
)

var errTimeout = errors.New("timeout")

// followNatively waits for a command that runs in real time.
func (r *run) followNatively(ctx context.Context) (*Result, error) {
	if r.Timeout > 0 {
		var cancel func()
		ctx, cancel = context.WithTimeoutCause(ctx, r.Timeout, errTimeout)
		defer cancel()
	}
	if err := r.box.Proceed(); err != nil {
		return nil, fmt.Errorf("start the command: %w", err)
	}
	defer context.AfterFunc(ctx, r.box.Kill)()
	status, err := r.box.Wait()
	result := &Result{Unrepeatable: []string{"the program ran natively"}}
	switch cause := context.Cause(ctx); {
	case err == nil:
		result.exit(status)
	case result.failToStart(r.Args[0], err):
	case errors.Is(cause, errTimeout):
		result.fail(Timeout, fmt.Sprintf("timeout after %s", r.Timeout))
	case errors.Is(cause, errWallTimeout):
		result.fail(WallTimeout, fmt.Sprintf("timeout after %s of real time", r.WallTimeout))
	default:
		return nil, errors.Join(cause, err)
	}
	return result, nil
}
