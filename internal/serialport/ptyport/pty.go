// Package ptyport gives a simulator or a test the far end of a serial port.
package ptyport

import "os"

// A Pty is the device's end of a pseudo-terminal. It outlives any number of
// programs that open and close the other end, and closing it hangs up on them.
type Pty struct {
	*os.File

	// Path is the serial port that the program under test opens.
	Path string

	port *os.File // held open, or reads would fail while nobody else has it
}

// Close ends waiting reads and writes, and removes the port.
func (p *Pty) Close() error {
	p.port.Close()
	return p.File.Close()
}
