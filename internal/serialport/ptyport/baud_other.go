//go:build !linux

package ptyport

// Baud returns 0: the rate that the other end has set is known on Linux only.
func (p *Pty) Baud() int { return 0 }
