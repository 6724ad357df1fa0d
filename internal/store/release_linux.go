package store

import "syscall"

// releasePages takes a mapped file out of the process's resident set. The
// pages stay in the kernel's cache, and come back when they are read.
func releasePages(address uintptr, size int64) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, address, uintptr(size), syscall.MADV_DONTNEED) // only advice
}
