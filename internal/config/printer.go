package config

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"lampgate/internal/allow"
	"lampgate/internal/tomlfile"
	"lampgate/tables"
)

// A printer lays out the output of "lampgate check": sections, and in each, aligned columns.
type printer struct {
	w       *tabwriter.Writer
	names   map[tables.Address]string
	started bool
}

func newPrinter(w io.Writer, names map[tables.Address]string) *printer {
	return &printer{w: tabwriter.NewWriter(w, 0, 0, 2, ' ', 0), names: names}
}

func (p *printer) flush() error { return p.w.Flush() }

// section starts a section with a heading.
func (p *printer) section(format string, args ...any) {
	if p.started {
		fmt.Fprintln(p.w)
	}
	p.started = true
	fmt.Fprintf(p.w, format+"\n", args...)
}

// row prints one row of a table. Put users' names last, since wide characters upset the columns.
func (p *printer) row(cells ...string) {
	fmt.Fprintln(p.w, "  "+strings.TrimRight(strings.Join(cells, "\t"), "\t"))
}

// field prints a label and its value. Durations among args are printed as a person writes them.
func (p *printer) field(label, format string, args ...any) {
	args = slices.Clone(args)
	for i, arg := range args {
		if d, ok := arg.(time.Duration); ok {
			args[i] = tomlfile.FormatDuration(d)
		}
	}
	p.row(label, fmt.Sprintf(format, args...))
}

// device returns a device's name, or its address if it has none.
func (p *printer) device(address tables.Address) string {
	if name, ok := p.names[address]; ok {
		return name
	}
	return address.String()
}

// serial prints a serial port, and whether it is there.
func (p *printer) serial(path string) {
	if _, err := os.Stat(path); err != nil && !windowsPort.MatchString(path) {
		path += " (not there now; the gateway will wait for it)"
	}
	p.row("serial", path)
}

// listener prints an address and who may connect to it.
func (p *printer) listener(listen string, list allow.List) {
	p.row("listen", listen)
	peers := make([]string, len(list))
	for i, prefix := range list {
		if peers[i] = prefix.String(); prefix.IsSingleIP() {
			peers[i] = prefix.Addr().String()
		}
	}
	p.row("allow", cmp.Or(strings.Join(peers, ", "), "this machine only"))
}
