package control

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
)

// maxAddress is the longest path that a socket's address holds.
const maxAddress = 107

// socketAddress names the socket until done is called. A path that is too long
// goes by way of a descriptor of its folder.
func socketAddress(dir string) (address string, done func(), err error) {
	if path := filepath.Join(dir, SocketName); len(path) <= maxAddress {
		return path, func() {}, nil
	}
	folder, err := os.Open(dir)
	if err != nil {
		return "", nil, err
	}
	return fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), SocketName), func() { folder.Close() }, nil
}

// restrict keeps others out from the moment the file exists, whatever the umask.
func restrict(_, _ string, socket syscall.RawConn) error {
	var chmodErr error
	err := socket.Control(func(fd uintptr) { chmodErr = syscall.Fchmod(int(fd), socketMode) })
	return errors.Join(err, chmodErr)
}
