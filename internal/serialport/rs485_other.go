//go:build !linux

package serialport

import "errors"

func enableRS485(int) error {
	return errors.New("only Linux has a kernel RS-485 mode: turn rs485 off")
}
