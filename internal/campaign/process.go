package campaign

import (
	"bytes"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"
)

// A process is one run of lampgate.
type process struct {
	*os.Process
	exited chan struct{}
	state  *os.ProcessState // once it has exited
	log    tail
}

func startProcess(program, wiring string) (*process, error) {
	p := &process{exited: make(chan struct{})}
	cmd := exec.Command(program, "run", "--config", wiring)
	cmd.Stderr = &p.log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p.Process = cmd.Process
	go func() {
		_ = cmd.Wait() // state tells
		p.state = cmd.ProcessState
		close(p.exited)
	}()
	return p, nil
}

// kill is kill -9. It reports whether the process was still running.
func (p *process) kill() bool {
	_ = p.Kill() // it may have ended by itself
	<-p.exited
	return !p.state.Exited()
}

// wait returns the exit status, or -1 if the process had to be killed.
func (p *process) wait() int {
	select {
	case <-p.exited:
	case <-time.After(time.Minute):
	}
	p.kill()
	return p.state.ExitCode()
}

func (p *process) terminate() int {
	_ = p.Signal(syscall.SIGTERM) // wait tells
	return p.wait()
}

// A tail keeps the end of a log.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(p []byte) (int, error) {
	const most = 16 << 10
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, p...)
	t.text = t.text[max(0, len(t.text)-most):]
	return len(p), nil
}

func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return string(bytes.TrimSpace(t.text))
}
