package tests

import (
	"cmp"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestScripts runs the command-line examples in testdata/script. Besides
// testscript's own commands, they have:
//
//	status N CMD...   runs CMD, which must exit with status N
//	cc NAME [FLAG...] compiles programs/NAME.c into the script's folder
func TestScripts(t *testing.T) {
	t.Parallel()
	needBinary(t)
	programs, err := filepath.Abs("programs")
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", filepath.Dir(binary)+":/usr/bin:/bin:"+os.Getenv("PATH"))
			// Scripts have no home folder, where these tools would look.
			home, _ := os.UserHomeDir()
			cache, _ := os.UserCacheDir()
			env.Setenv("GOCACHE", cmp.Or(os.Getenv("GOCACHE"), filepath.Join(cache, "go-build")))
			env.Setenv("RUSTUP_HOME", cmp.Or(os.Getenv("RUSTUP_HOME"), filepath.Join(home, ".rustup")))
			env.Setenv("CARGO_HOME", filepath.Join(env.WorkDir, ".cargo"))
			env.Setenv("npm_config_cache", filepath.Join(env.WorkDir, ".npm"))
			return os.Chmod(filepath.Dir(env.WorkDir), sharedFolder)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status": expectStatus,
			"cc": func(ts *testscript.TestScript, _ bool, args []string) {
				source := filepath.Join(programs, args[0]+".c")
				ts.Check(ts.Exec("gcc", slices.Concat([]string{"-O1", "-pthread", "-o", args[0], source}, args[1:])...))
			},
		},
	})
}

func expectStatus(ts *testscript.TestScript, _ bool, args []string) {
	err, status := ts.Exec(args[1], args[2:]...), 0
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}
