package tests

import "testing"

// The supervisor keeps copies of a few descriptors. Linux refuses to execute a file that is still open for writing.
func TestADiskKeepsNoFileOpen(t *testing.T) {
	t.Parallel()
	const script = `exec 3>f3 4>f4 5>f5 6>f6 7>f7 8>f8
		for line in '#!/bin/sh' 'echo $0'; do for fd in 3 4 5 6 7 8; do echo "$line" >&$fd; done; done
		exec 3>&- 4>&- 5>&- 6>&- 7>&- 8>&-
		chmod +x f?; for file in f?; do ./$file; done`
	r := run(t, command{args: inside([]string{"--disk", modelledDisk}, "sh", "-c", script), dir: workdir(t)})
	if r.status != 0 || r.stdout != "./f3\n./f4\n./f5\n./f6\n./f7\n./f8\n" {
		t.Error(r)
	}
}
