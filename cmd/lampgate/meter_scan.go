package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"lampgate/internal/cli"
	"lampgate/internal/mbdevice"
	"lampgate/internal/mbwire"
	"lampgate/internal/serialport"
)

type meterScanCmd struct {
	busFlags
	Baud    []int                `default:"9600,19200,38400,4800,2400,1200,115200,57600" help:"The speeds to try on a serial port."`
	Framing []serialport.Framing `default:"8N1,8E1,8N2,8O1" help:"The framings to try on a serial port."`
	Units   unitList             `default:"1-255" help:"The unit ids to try, such as 1-10,247."`
	Timeout time.Duration        `help:"How long to wait for each: 100ms on a serial port, else 300ms."`
	Profile string               `placeholder:"NAME" help:"Ask for one of this profile's values, for devices that ignore other requests."`
	All     bool                 `help:"Go on to the other settings after one has worked."`
}

// Validate is called by the parser.
func (c *meterScanCmd) Validate() error {
	if len(c.Baud) == 0 || len(c.Framing) == 0 {
		return errors.New("--baud and --framing cannot be empty")
	}
	return c.check(c.Timeout, c.Baud...)
}

// A unitList is unit ids, each once.
type unitList struct{ ids []uint8 }

func (l *unitList) UnmarshalText(text []byte) error {
	l.ids = nil
	for part := range strings.SplitSeq(string(text), ",") {
		from, to, isRange := strings.Cut(strings.TrimSpace(part), "-")
		if !isRange {
			to = from
		}
		first, err1 := strconv.ParseUint(from, 10, 8)
		last, err2 := strconv.ParseUint(to, 10, 8)
		if err1 != nil || err2 != nil || first == 0 || first > last {
			return fmt.Errorf("%q: expected unit ids from 1 to 255, such as 1-10,247", part)
		}
		for id := first; id <= last; id++ {
			if !slices.Contains(l.ids, uint8(id)) {
				l.ids = append(l.ids, uint8(id))
			}
		}
	}
	return nil
}

func (c *meterScanCmd) Run(ctx context.Context, s cli.Streams) (err error) {
	bar := newProgressBar(s.Err)
	scan := mbdevice.Scan{Units: c.Units.ids, All: c.All, Timeout: cmp.Or(c.Timeout, 100*time.Millisecond), Progress: bar.show}
	for _, baud := range c.Baud {
		for _, framing := range c.Framing {
			scan.Lines = append(scan.Lines, c.endpoint(baud, framing))
		}
	}
	if c.Serial == "" { // the settings are the server's
		scan.Lines, scan.Timeout = scan.Lines[:1], cmp.Or(c.Timeout, 300*time.Millisecond)
	}
	if c.Profile != "" {
		if scan.Profile, err = mbdevice.Load(c.Profile); err != nil {
			return err
		}
	}
	findings, err := scan.Run(ctx)
	bar.end()
	c.print(s.Out, findings.Found)
	switch {
	case ctx.Err() != nil:
		return errors.New("the scan was interrupted")
	case err != nil || len(findings.Found) > 0:
		return err
	case findings.Garbled:
		return errors.New("something answered, but garbled: look for two devices with one unit id, a second master, or missing bias resistors")
	}
	return errors.New("no unit answered: check the devices' power, try A and B the other way round, or give a longer --timeout")
}

// print writes what was found as a part of a wiring file.
func (c *meterScanCmd) print(w io.Writer, found []mbdevice.Find) {
	slices.SortStableFunc(found, func(a, b mbdevice.Find) int { return cmp.Compare(a.Line.String(), b.Line.String()) })
	for i, f := range found {
		if i == 0 || f.Line.String() != found[i-1].Line.String() {
			if i > 0 {
				fmt.Fprint(w, "\n# These have other settings. Change them, since a port has only one.\n")
			}
			key := [...]string{mbwire.Serial: "serial", mbwire.RTUOverTCP: "rtu_over_tcp", mbwire.TCP: "tcp"}[f.Line.Transport]
			fmt.Fprintf(w, "[[modbus]]\nname = \"modbus\"\n%s = %q\n", key, f.Line.Address)
			if f.Line.Transport == mbwire.Serial {
				fmt.Fprintf(w, "baud = %d\nframing = \"%v\"\n", f.Line.Baud, f.Line.Framing)
			}
			if f.Line.RS485 {
				fmt.Fprintln(w, "rs485 = true")
			}
		}
		fmt.Fprintf(w, "\n[[modbus.device]]\nid = \"%016X\"\nunit = %d\n", 0xA0+int(f.Unit), f.Unit)
		if profile := cmp.Or(f.Profile, c.Profile); profile != "" {
			fmt.Fprintf(w, "profile = %q\n", profile)
		} else {
			fmt.Fprintln(w, `# profile = "my-device.toml"  # no built-in profile fits`)
		}
	}
}

// A progressBar is redrawn on a terminal. Elsewhere it is printed at each tenth of the way.
type progressBar struct {
	w        io.Writer
	terminal bool
	tenth    int // the last one shown, from 1
}

func newProgressBar(w io.Writer) *progressBar {
	b := &progressBar{w: w}
	if f, ok := w.(*os.File); ok {
		info, err := f.Stat()
		b.terminal = err == nil && info.Mode()&fs.ModeCharDevice != 0
	}
	return b
}

func (b *progressBar) show(line mbwire.Endpoint, unit uint8, done, total int) {
	const width = 30
	text := fmt.Sprintf("[%-*s] %3d%%  unit %-3d", width, strings.Repeat("#", width*done/total), 100*done/total, unit)
	if line.Transport == mbwire.Serial {
		text += fmt.Sprintf(" at %d baud %v", line.Baud, line.Framing)
	}
	tenth := 1 + 10*done/total
	if b.terminal {
		fmt.Fprintf(b.w, "\r%-70s", text)
	} else if tenth != b.tenth {
		fmt.Fprintln(b.w, text)
	}
	b.tenth = tenth
}

func (b *progressBar) end() {
	if b.terminal {
		fmt.Fprintf(b.w, "\r%70s\r", "")
	}
}
