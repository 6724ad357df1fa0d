package probe

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/clock"
	"lampgate/tables"
)

// mostBuffers is how many devices are read at once. More would only queue for the line.
const mostBuffers = 8

// A trouble is what was found wrong with a device.
type trouble struct {
	kind  troubleKind
	cause error
}

type troubleKind uint8

const (
	sound       troubleKind = iota
	unreachable             // the module cannot reach it
	unwell                  // it says so itself
	irregular               // it departs from the standard, in what the gateway does not need
	unreadable              // an endpoint cannot be read
	unasked                 // the module failed, not the device
)

var deviceChecks = []check{
	{"6.3.2", "the module carries out map reads", Fail, without(unasked)},
	{"6.3.2", "every device answers", Warn, without(unreachable)},
	{"7.3.2", "no device reports a fault", Warn, without(unwell)},
	{"7.3", "devices describe themselves", Warn, without(irregular)},
	{"8.2", "endpoints hold their clusters' tables", Fail, without(unreadable)},
}

// without is the test that no device has one kind of trouble.
func without(kind troubleKind) func(*exam, context.Context) (string, error) {
	return func(e *exam, _ context.Context) (string, error) {
		found := slices.DeleteFunc(slices.Clone(e.Devices), func(d tables.Listing) bool { return e.troubles[d.Address].kind != kind })
		switch {
		case len(found) > 0:
			return "", fmt.Errorf("not so for %d of %d, such as %v: %w", len(found), len(e.Devices), found[0].Address, e.troubles[found[0].Address].cause)
		case len(e.Devices) == 0 && !e.listed:
			return "", skippedError("the device list could not be read")
		case len(e.Devices) == 0 && kind == unreachable:
			return "", errors.New("the module lists none; pair them with its maker's tool")
		case len(e.Devices) == 0, len(e.Models) == 0 && kind != unreachable && kind != unasked:
			return "", skippedError("no device answered")
		}
		return "", nil
	}
}

// survey reads the devices, and prints a line for each as it ends.
func (e *exam) survey(ctx context.Context) {
	e.Models, e.troubles = map[tables.Address]string{}, map[tables.Address]trouble{}
	queue := make(chan tables.Listing, len(e.Devices))
	for _, d := range e.Devices {
		queue <- d
	}
	close(queue)

	var (
		workers sync.WaitGroup
		mu      sync.Mutex
		kinds   sync.Map
	)
	firstOfItsKind := func(model string, d tables.Listing) bool {
		_, seen := kinds.LoadOrStore(fmt.Sprintf("%q %d", model, d.Clusters), true)
		return !seen || e.thorough
	}
	for n := range min(e.Protocol.MapCap, mostBuffers) {
		workers.Go(func() {
			for d := range queue {
				info, t := e.visit(ctx, firstBuffer+n, d, firstOfItsKind)
				if ctx.Err() != nil {
					return
				}
				mu.Lock()
				e.record(d, info, t)
				mu.Unlock()
				if t.kind == unasked {
					return // this buffer may be stuck
				}
			}
		})
	}
	workers.Wait()
	for d := range queue {
		e.troubles[d.Address] = trouble{unasked, errors.New("no buffer was left to ask it")}
	}
}

func (e *exam) record(d tables.Listing, info *tables.Info, t trouble) {
	e.troubles[d.Address] = t
	model, total := "", fmt.Sprint(len(e.Devices))
	if info != nil {
		model = info.Model
		e.Models[d.Address] = model
	}
	fmt.Fprintf(e.out, "  %*d/%s  %v  %-16s  %s\n", len(total), len(e.troubles), total, d.Address, model, endpointsOf(d))
	if t.cause != nil {
		fmt.Fprintf(e.out, "%*s%v\n", 2*len(total)+5, "", t.cause)
	}
}

func endpointsOf(d tables.Listing) string {
	names := make([]string, len(d.Clusters))
	for i, c := range d.Clusters {
		switch table := tables.ForCluster(c); {
		case c == tables.Disabled:
			names[i] = "disabled"
		case table == tables.ForCluster(tables.Disabled):
			names[i] = fmt.Sprint("cluster ", c)
		default:
			names[i] = table.Name
		}
	}
	return strings.Join(names, ", ")
}

// visit returns what a device says of itself, if it does, and its worst trouble.
func (e *exam) visit(ctx context.Context, buffer uint16, d tables.Listing, closely func(string, tables.Listing) bool) (*tables.Info, trouble) {
	fetch := func(table uint16, layout *tables.Table, size int) ([]byte, error) {
		return e.fetch(ctx, fieldproto.Mapping{Buffer: buffer, Device: uint64(d.Address), Table: table}, layout, size)
	}
	image, err := fetch(tables.InfoID, tables.ForCluster(tables.Generic), tables.DeviceInfoHeadSize+len(d.Clusters)*tables.DescriptorSize)
	if err != nil {
		return nil, blame(irregular, "its information table", err)
	}
	info, err := tables.ParseDeviceInfo(image)
	if err != nil {
		return nil, trouble{irregular, err}
	}
	var worst trouble
	if info.Status != 0 {
		worst = trouble{unwell, errors.New("it " + statusOf(info))}
	}
	if err := agrees(info, d); err != nil {
		worst = trouble{irregular, err}
	}
	if !closely(info.Model, d) {
		return &info, worst
	}

	for i, cluster := range d.Clusters {
		if cluster == tables.Disabled {
			continue
		}
		table := tables.ForCluster(cluster)
		if image, err = fetch(tables.InfoID+uint16(i+1), table, sizeOf(info, i, cluster)); err == nil {
			_, err = table.Decode(image)
		}
		if err != nil {
			return &info, blame(unreadable, fmt.Sprint("endpoint ", i+1), err)
		}
	}
	var version tables.Version
	if image, err = fetch(tables.VersionID, tables.ForModule(tables.VersionID), tables.VersionSize); err == nil {
		version, err = tables.ParseVersion(image)
	}
	if err == nil {
		err = sameVersion(version, tables.DeviceVersion())
	}
	if err != nil {
		return &info, blame(irregular, "its version table", err)
	}
	return &info, worst
}

// blame tells a fault in what a device answered from a failure to get an answer.
func blame(kind troubleKind, what string, err error) trouble {
	switch code := codeOf(err); {
	case code == fieldproto.CodeUnknownDevice, code == fieldproto.CodeFieldDown, code == fieldproto.CodeDeviceTimeout:
		return trouble{unreachable, fmt.Errorf("%v (0x%02X)", code, uint16(code))}
	case linkFailed(err), errors.Is(err, errMapping), code != fieldproto.CodeOK && !code.FromDevice():
		return trouble{unasked, err}
	}
	return trouble{kind, fmt.Errorf("%s: %w", what, err)}
}

// agrees compares a device's account of itself with the module's.
func agrees(info tables.Info, d tables.Listing) error {
	if info.Address != d.Address {
		return fmt.Errorf("it gives its address as %v", info.Address)
	}
	if len(info.Endpoints) != len(d.Clusters) {
		return fmt.Errorf("it describes %d endpoints, and the module lists %d", len(info.Endpoints), len(d.Clusters))
	}
	for i, own := range info.Endpoints {
		switch size, exact := tables.ForCluster(own.Cluster).Size(); {
		case d.Clusters[i] == tables.Disabled:
		case own.Cluster != d.Clusters[i]:
			return fmt.Errorf("it gives endpoint %d cluster %d, and the module gives it %d", i+1, own.Cluster, d.Clusters[i])
		case exact && int(own.Size) != size:
			return fmt.Errorf("it gives endpoint %d a table of %d bytes, where the standard has %d", i+1, own.Size, size)
		}
	}
	return nil
}

// sizeOf returns how much to read of the endpoint with index i.
func sizeOf(info tables.Info, i int, cluster tables.Cluster) int {
	if size, exact := tables.ForCluster(cluster).Size(); exact {
		return size
	}
	if i < len(info.Endpoints) && info.Endpoints[i].Size > 0 {
		return min(int(info.Endpoints[i].Size), cluster.MaxSize())
	}
	return cluster.MaxSize()
}

var errMapping = errors.New("the module mishandled a map read")

// fetch reads size bytes of a device's table, or fewer where it ends.
func (e *exam) fetch(ctx context.Context, m fieldproto.Mapping, layout *tables.Table, size int) ([]byte, error) {
	image := []byte{}
	for _, piece := range layout.Split(tables.Span{Size: size}, int(e.Protocol.MapSize)) {
		m.Offset, m.Size = uint16(piece.Offset), uint16(piece.Size)
		data, err := e.mapRead(ctx, m)
		if piece.Offset > 0 && codeOf(err) == fieldproto.CodeDeviceOutOfRange {
			break
		} else if err != nil {
			return nil, err
		}
		if image = append(image, data...); len(data) < piece.Size {
			break
		}
	}
	return image, nil
}

// mapRead is figure 13. A mapping that fails is a refusal with the device's code.
func (e *exam) mapRead(ctx context.Context, m fieldproto.Mapping) ([]byte, error) {
	if err := e.module.MapRead(ctx, m); err != nil {
		return nil, err
	}
	patience := 3 * e.module.Limits().SessionTimeout
	for start := time.Now(); time.Since(start) < patience; {
		// Asking at once and often would take the line from the other buffers.
		clock.Sleep(ctx, min(30*time.Millisecond+time.Since(start)/2, time.Second))
		switch status, err := e.module.MapStatus(ctx, m.Buffer); {
		case err != nil:
			return nil, err
		case status.Code.FromDevice():
			return nil, &fieldproto.Error{Command: fieldproto.CmdMapRead, Code: status.Code}
		case status.Code == fieldproto.CodeBufferBusy:
		case status.Size == 0 || status.Size > m.Size:
			return nil, fmt.Errorf("%w: the map status has SIZE %d after a read of %d bytes", errMapping, status.Size, m.Size)
		default:
			return e.read(ctx, m.Buffer, 0, int(status.Size))
		}
	}
	return nil, fmt.Errorf("%w: buffer 0x%04X is still busy after %v", errMapping, m.Buffer, patience)
}
