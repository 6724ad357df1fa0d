package bench

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"
)

const sizeTarget = 16e6

// program returns the path of lampgate, which it builds as a release is built unless one was given.
func (b *Bench) program(ctx context.Context) (string, error) {
	if b.Lampgate != "" {
		return b.Lampgate, nil
	}
	path := filepath.Join(b.scratch, "lampgate")
	build := exec.CommandContext(ctx, "go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", path, "lampgate/cmd/lampgate")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("cannot build lampgate; run this in its source folder, or give the program's path: %w: %s", err, out)
	}
	b.Lampgate = path
	return path, nil
}

func (b *Bench) size(ctx context.Context) ([]Row, error) {
	path, err := b.program(ctx)
	if err != nil {
		return nil, err
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	size := float64(info.Size())
	return []Row{{Name: "stripped lampgate", Measured: megabytes(size), Target: megabytes(sizeTarget), Missed: size > sizeTarget}}, nil
}

// A process is a running lampgate.
type process struct {
	pid  int
	stop func()

	mu        sync.Mutex
	listeners map[string]string // addresses, by what its log says they are for
}

// launch runs lampgate, and returns a context that ends when that does.
func (b *Bench) launch(ctx context.Context, wiring string) (*process, context.Context, error) {
	if runtime.GOOS != "linux" {
		return nil, nil, errors.New("a process is measured through Linux's /proc")
	}
	program, err := b.program(ctx)
	if err != nil {
		return nil, nil, err
	}
	dir, err := b.folder()
	if err != nil {
		return nil, nil, err
	}
	file := filepath.Join(dir, "lampgate.toml")
	if err := os.WriteFile(file, []byte(wiring), 0o600); err != nil {
		return nil, nil, err
	}
	ctx, end := context.WithCancelCause(ctx)
	cmd := exec.CommandContext(ctx, program, "run", "--log-json", "--config", file)
	log, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		end(nil)
		return nil, nil, err
	}
	var running sync.WaitGroup
	p := &process{pid: cmd.Process.Pid, listeners: map[string]string{}, stop: func() { end(nil); running.Wait() }}
	running.Go(func() {
		last := p.follow(log)
		end(errors.Join(fmt.Errorf("lampgate has ended: %s", last), cmd.Wait()))
	})
	return p, ctx, nil
}

// follow reads the log to its end, and returns its last line.
func (p *process) follow(log io.Reader) (last string) {
	for lines := bufio.NewScanner(log); lines.Scan(); {
		last = lines.Text()
		var entry struct{ Msg, For, Address string }
		if json.Unmarshal(lines.Bytes(), &entry) == nil && entry.Msg == "listening" {
			p.mu.Lock()
			p.listeners[entry.For] = entry.Address
			p.mu.Unlock()
		}
	}
	return last
}

// dial connects to one of the gateway's listeners, once that is open.
func (p *process) dial(ctx context.Context, listener string) (net.Conn, error) {
	var address string
	err := await(ctx, "the listener for "+listener, func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		address = p.listeners[listener]
		return address != ""
	})
	if err != nil {
		return nil, err
	}
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}

// usage is what a process has used since its start.
type usage struct {
	cpu          time.Duration // user and system
	peak, mapped float64       // bytes: the most that was resident, and what now is of files
	err          error
}

func (p *process) usage() usage {
	stat, statErr := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.pid))
	status, statusErr := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.pid))
	u := usage{err: errors.Join(statErr, statusErr)}
	number := func(text, after string, index int) float64 {
		_, rest, _ := strings.Cut(text, after)
		fields := append(strings.Fields(rest), make([]string, index+1)...)
		n, err := strconv.ParseFloat(fields[index], 64)
		u.err = errors.Join(u.err, err)
		return n
	}
	const utime, stime, tick = 11, 12, 10 * time.Millisecond // counted from after the name, in proc(5)
	u.cpu = time.Duration(number(string(stat), ") ", utime)+number(string(stat), ") ", stime)) * tick
	u.peak, u.mapped = 1024*number(string(status), "VmHWM:", 0), 1024*number(string(status), "RssFile:", 0)
	return u
}
