// Package testkit holds what the tests of several packages share.
package testkit

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Need returns the path of an outside program. Without it the test is skipped,
// or fails when CI=true, so that CI cannot pass by testing less.
func Need(t testing.TB, program string) string {
	t.Helper()
	// Debian keeps daemons out of an ordinary user's PATH.
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not installed, and CI=true", program)
	}
	t.Skipf("%s is not installed", program)
	return ""
}
