package sandbox

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

func script(script string) Command {
	return Command{Args: []string{"sh", "-c", script}, WallTimeout: time.Minute}
}

func mustRun(t *testing.T, c Command) *Result {
	t.Helper()
	result, err := c.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// setNonZero sets a field to something other than zero.
func setNonZero(t *testing.T, field reflect.Value) {
	t.Helper()
	for _, value := range []any{true, 7, "text", []string{"text"}, time.Unix(7, 0), new(uint64(7))} {
		if v := reflect.ValueOf(value); v.CanConvert(field.Type()) {
			field.Set(v.Convert(field.Type()))
			return
		}
	}
	t.Fatalf("no value of type %s", field.Type())
}

func TestEveryPlainFieldReachesTheSupervisor(t *testing.T) {
	notSent := []string{"Stdin", "Stdout", "Stderr", "ExtraFiles", "Trace", "InProcess", "Cluster", "Pool", "Signals", "Warn", "onRead"}
	for _, field := range reflect.VisibleFields(reflect.TypeFor[Command]()) {
		if slices.Contains(notSent, field.Name) {
			continue
		}
		var c Command
		setNonZero(t, reflect.ValueOf(&c).Elem().FieldByName(field.Name))
		var wire bytes.Buffer
		var received request
		err := gob.NewEncoder(&wire).Encode(request{Command: &commandRequest{Spec: c.spec()}})
		if err = errors.Join(err, gob.NewDecoder(&wire).Decode(&received)); err != nil {
			t.Fatal(err)
		}
		want := reflect.Indirect(reflect.ValueOf(c).FieldByName(field.Name))
		if got := reflect.ValueOf(received.Command.Spec).FieldByName(field.Name); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s arrives as %v, want %v", field.Name, got, want)
		}
	}
}

func TestStreamsAndSettingsPassThrough(t *testing.T) {
	t.Parallel()
	var out bytes.Buffer
	c := script(`tr a-z A-Z; echo "$ONLY" $(nproc) $(date -u +%F) $PWD >&2; exit 3`)
	c.Stdin, c.Stdout, c.Stderr = strings.NewReader("text\n"), &out, &out
	c.Env, c.CPUs, c.StartTime, c.Dir = []string{"ONLY=this"}, 5, time.Unix(0, 0), "/usr"
	if result := mustRun(t, c); result.Status != 3 || out.String() != "TEXT\nthis 5 1970-01-01 /usr\n" {
		t.Errorf("status %d, output %q", result.Status, &out)
	}
}

func TestRunsInParallelAndBesideOtherProcessesHaveOneDigest(t *testing.T) {
	t.Parallel()
	ctx, stop := context.WithCancel(t.Context())
	var forking, runs sync.WaitGroup
	forking.Go(func() {
		for ctx.Err() == nil {
			_ = exec.Command("true").Run()
		}
	})
	digests := make([]string, 6)
	for i := range digests {
		runs.Go(func() {
			if result, err := script(`for i in $(seq 20); do echo $i | cat | cat; done`).Run(ctx); err == nil {
				digests[i] = result.Digest
			}
		})
	}
	runs.Wait()
	stop()
	forking.Wait()
	if len(slices.Compact(slices.Clone(digests))) != 1 || digests[0] == "" {
		t.Errorf("digests %q", digests)
	}
}

func TestThrowawayListsChangesAndKeepsNone(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, name := range []string{"kept", "gone"} {
		if err := os.WriteFile(filepath.Join(dir, name), nil, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	c := script(`rm gone; truncate -s 1T sparse; mkdir new; echo x >"new/$(printf '\377')"; chmod 0 new`)
	c.Dir, c.Throwaway = dir, true
	files := mustRun(t, c).Files
	if names := slices.Sorted(maps.Keys(files)); !slices.Equal(names, []string{"gone", "new", "new/\xff", "sparse"}) || files["gone"] != "removed" {
		t.Errorf("changes %q", files)
	}
	if left, _ := os.ReadDir(dir); len(left) != 2 || left[0].Name() != "gone" {
		t.Errorf("the folder now holds %v", left)
	}
}

// cancelling ends its context when the program first writes to it.
type cancelling func()

func (cancel cancelling) Write(data []byte) (int, error) {
	cancel()
	return len(data), nil
}

func TestCancellingEndsTheRun(t *testing.T) {
	t.Parallel()
	for _, native := range []bool{false, true} {
		ctx, cancel := context.WithCancel(t.Context())
		c := script(`echo started; while :; do n=$((n+1)); done`)
		c.Stdout, c.Native = cancelling(cancel), native
		if _, err := c.Run(ctx); !errors.Is(err, context.Canceled) {
			t.Errorf("native %v: got %v", native, err)
		}
	}
}
