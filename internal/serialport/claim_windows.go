package serialport

import "io"

// claim has nothing to lock: Windows opens a port for one handle only.
func claim(cfg Config) (io.Closer, error) {
	if cfg.RS485 {
		return nil, enableRS485(0)
	}
	return io.NopCloser(nil), nil
}
