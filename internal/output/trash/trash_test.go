package trash

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// remove makes a file in folder, and removes it through a new bin, which it leaves open.
func remove(t *testing.T, folder string) (bin *Bin, path string, linked bool) {
	t.Helper()
	t.Setenv(LimitVariable, "")
	bin, path = must(NewBin("test")), filepath.Join(folder, "file")
	if os.WriteFile(path, []byte("content"), 0o640) != nil || os.Chtimes(path, time.Unix(1, 0), time.Unix(2, 0)) != nil {
		t.Fatal("cannot make", path)
	}
	linked, settle, err := bin.Keep(path, Removed)
	if err != nil {
		t.Fatal(err)
	}
	settle(os.Remove(path) == nil)
	return bin, path, linked
}

// own returns the runs in the test's store, without any that the user has in another.
func own(t *testing.T) (runs []*Run) {
	for _, run := range must(List()) {
		if strings.HasPrefix(run.folder, os.Getenv("XDG_STATE_HOME")) {
			runs = append(runs, run)
		}
	}
	t.Logf("%d runs", len(runs))
	return runs
}

func useOwnStore(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	t.Setenv("XDG_STATE_HOME", t.TempDir())
}

func TestAFileOnAnotherFileSystemIsCopiedBothWays(t *testing.T) {
	useOwnStore(t)
	folder := must(os.MkdirTemp("/dev/shm", "trash-test-"))
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	bin, path, linked := remove(t, folder)
	if bin.Close(func(string) {}); linked {
		t.Skip("the temporary folder is on the file system of /dev/shm")
	}
	if r := must(own(t)[0].Restore(false)); r.Restored != 1 {
		t.Fatalf("%+v", r)
	}
	info := must(os.Stat(path))
	if string(must(os.ReadFile(path))) != "content" || info.ModTime().Unix() != 2 || info.Mode()&^0o640 != 0 || len(own(t)) != 0 {
		t.Errorf("got %v, modified %v", info.Mode(), info.ModTime())
	}
}

func TestARunThatWasKilledCanBeRestoredAndOneThatGoesOnCannot(t *testing.T) {
	useOwnStore(t)
	bin, path, _ := remove(t, t.TempDir())
	if _, err := own(t)[0].Restore(false); err == nil || !strings.Contains(err.Error(), "still going") {
		t.Errorf("got %v", err)
	}
	must(bin.index.WriteString(`{"path": "/half a li`))
	bin.index.Close()
	if r := must(own(t)[0].Restore(false)); r.Restored != 1 || unix.Access(path, unix.R_OK) != nil {
		t.Errorf("%+v", r)
	}
}

func TestOnlyOldRunsExpire(t *testing.T) {
	useOwnStore(t)
	bin, _, _ := remove(t, t.TempDir())
	bin.Close(func(string) {})
	for _, age := range []time.Duration{MaxAge - time.Hour, MaxAge + time.Hour} {
		run := own(t)[0]
		if err := os.Rename(run.folder, filepath.Join(filepath.Dir(run.folder), time.Now().Add(-age).UTC().Format(idLayout)+"-1")); err != nil {
			t.Fatal(err)
		}
		must(NewBin("another")).Close(func(message string) { t.Error(message) })
		if kept := len(own(t)) == 1; kept != (age < MaxAge) {
			t.Fatalf("after %s, kept is %v", age, kept)
		}
	}
}

func TestAnIndexOfALaterVersionIsLeftAlone(t *testing.T) {
	useOwnStore(t)
	bin, _, _ := remove(t, t.TempDir())
	bin.Close(func(string) {})
	index := filepath.Join(bin.folder, indexName)
	if err := os.WriteFile(index, []byte(strings.Replace(string(must(os.ReadFile(index))), `"version":1`, `"version":2`, 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := List(); err == nil || !strings.Contains(err.Error(), "has version 2") {
		t.Errorf("got %v", err)
	}
}
