package campaign

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// refuseWrites has the kernel fail every write to a file, as on a full disk, or ends that.
func (p *process) refuseWrites(refuse bool) error {
	var limit unix.Rlimit
	if err := unix.Prlimit(p.Pid, unix.RLIMIT_FSIZE, nil, &limit); err != nil {
		return err
	}
	if limit.Cur = limit.Max; refuse {
		limit.Cur = 0
	}
	return unix.Prlimit(p.Pid, unix.RLIMIT_FSIZE, &limit, nil)
}

// descriptors returns how many the process has open.
func (p *process) descriptors() int {
	open, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", p.Pid)) // none, if it has ended
	return len(open)
}
