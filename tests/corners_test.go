package tests

import (
	"os"
	"path/filepath"
	"testing"
)

// Random sequences of calls do not come upon these. The output is the native one, but where that has an inode number or a real time.
func TestRareUsesOfCallsAreTheSameOnBothPaths(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]string{
		"inotify": "1\n", "unreadable": "1\n", "own-mapping": "cd\n", "reserve": "20\n",
		"pending": "20\n", "sendfile": "0\n", "peek": "0\n", "short-stat": "-1 0\n", "time-left": "-1 1.000000000\n",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// A static program has its trampolines at a low address, and root could read any file.
			c := command{args: []string{compile(t, "programs/corners.c", "-static"), name}, dir: folderWithInput(t), nobody: os.Geteuid() == 0}
			var got [2]recording
			for i, path := range bothPaths {
				trace := filepath.Join(workdir(t), "trace")
				got[i] = recordDigest(t, c, append([]string{"--trace", trace}, path...)...)
				if got[i].trace = trace; got[i].status != 0 || got[i].stdout != want || len(got[i].because) > 0 {
					t.Errorf("with flags %q, want %q: %v\nunrepeatable because %q", path, want, got[i].result, got[i].because)
				}
				for _, made := range []string{"file", "made"} {
					if err := os.Remove(filepath.Join(c.dir, made)); err != nil {
						t.Fatal(err)
					}
				}
			}
			compareTraces(t, got[0], got[1])
		})
	}
}
