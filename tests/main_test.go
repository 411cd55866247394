// Package tests checks the vtsandbox binary from the outside, as its users see it.
package tests

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	nobodyID     = 65534
	defaultLimit = 90 * time.Second

	// sharedFolder is the mode of /tmp, and of every folder in which parallel tests make their own. Guests examine the
	// parents of their paths, as realpath does. In a folder of any other mode they would see the other tests' work, in
	// its times and link count, and vtsandbox would rightly call their runs unrepeatable.
	sharedFolder = os.ModeSticky | 0o777
)

var (
	// binary is the path of the vtsandbox under test. Call needBinary before using it.
	binary    string
	binaryErr error

	// scratch holds all that the tests build and write. Unlike t.TempDir, any user can enter it.
	scratch string

	// programs maps a source and its flags to a func() (string, error) that builds it once.
	programs sync.Map
)

func TestMain(m *testing.M) {
	_ = os.Unsetenv("VTSANDBOX_START_TIME") // the developer's own default
	var err error
	if scratch, err = makeTempDir("", "vtsandbox-tests-", 0o755); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	binary = filepath.Join(scratch, "vtsandbox")
	binaryErr = errors.Join(installBinary(binary), os.Chmod(scratch, sharedFolder))

	status := m.Run()
	if err := os.RemoveAll(scratch); err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(status)
}

// installBinary builds vtsandbox at path. It takes $VTSANDBOX instead if that is set, as a copy
// because the original may lie where other users cannot reach it.
func installBinary(path string) error {
	given := os.Getenv("VTSANDBOX")
	if given == "" {
		return buildProgram(path, "go", "build", "-o", path, "../cmd/vtsandbox")
	}
	image, err := os.ReadFile(given)
	if err != nil {
		return fmt.Errorf("reading $VTSANDBOX: %w", err)
	}
	if err := os.WriteFile(path, image, 0o755); err != nil {
		return err
	}
	return os.Chmod(path, 0o755)
}

// needBinary fails the test if vtsandbox could not be built.
func needBinary(t testing.TB) {
	t.Helper()
	if binaryErr != nil {
		t.Fatalf("no vtsandbox to test: %v", binaryErr)
	}
}

// withMusl, as the first flag to compile, links a C program with musl in place of glibc.
const withMusl = "musl"

// compile builds a .c, .S or .go file, once for each set of flags, and returns the path of a program
// that any user can run. The flags go to gcc or to go build.
func compile(t testing.TB, source string, flags ...string) string {
	t.Helper()
	key := strings.Join(append([]string{source}, flags...), "\x00")
	once, _ := programs.LoadOrStore(key, sync.OnceValues(func() (string, error) {
		return compileSource(source, flags)
	}))
	path, err := once.(func() (string, error))()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func compileSource(source string, flags []string) (string, error) {
	dir, err := makeTempDir(scratch, "program-", 0o755)
	if err != nil {
		return "", err
	}
	extension := filepath.Ext(source)
	path := filepath.Join(dir, strings.TrimSuffix(filepath.Base(source), extension))
	switch extension {
	case ".c", ".S":
		args := []string{"-O1", "-g", "-Wall", "-Wextra", "-Werror", "-pthread", "-o", path, source}
		if len(flags) > 0 && flags[0] == withMusl {
			return path, buildProgram(path, "musl-gcc", append(args, flags[1:]...)...)
		}
		return path, buildProgram(path, "gcc", append(args, flags...)...)
	case ".go":
		args := append([]string{"build", "-o", path}, flags...)
		return path, buildProgram(path, "go", append(args, source)...)
	default:
		return "", fmt.Errorf("compiling %s: neither C nor Go", source)
	}
}

// buildProgram runs a compiler, and opens its output to all users whatever the umask is.
func buildProgram(output, compiler string, args ...string) error {
	cmd := exec.Command(compiler, args...)
	if log, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd, err, log)
	}
	return os.Chmod(output, 0o755)
}

// workdir returns an empty folder that any user can write to, and removes it after the test.
func workdir(t testing.TB) string {
	t.Helper()
	dir, err := makeTempDir(scratch, "work-", 0o777)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	return dir
}

func makeTempDir(parent, prefix string, mode os.FileMode) (string, error) {
	dir, err := os.MkdirTemp(parent, prefix)
	if err != nil {
		return "", err
	}
	return dir, os.Chmod(dir, mode)
}
