//go:build !linux

package campaign

import "errors"

func (*process) refuseWrites(bool) error { return errors.ErrUnsupported }

func (*process) descriptors() int { return 0 }
