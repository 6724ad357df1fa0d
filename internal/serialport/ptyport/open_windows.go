package ptyport

import (
	"errors"
	"fmt"
)

// Open fails with [errors.ErrUnsupported].
func Open() (*Pty, error) {
	return nil, fmt.Errorf("this system has no pseudo-terminals, so use TCP: %w", errors.ErrUnsupported)
}
