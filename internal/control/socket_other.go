//go:build !linux

package control

import (
	"path/filepath"
	"syscall"
)

func socketAddress(dir string) (address string, done func(), err error) {
	return filepath.Join(dir, SocketName), func() {}, nil
}

func restrict(string, string, syscall.RawConn) error { return nil }
