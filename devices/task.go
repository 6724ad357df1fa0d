package devices

import (
	"context"
	"errors"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// A task is one turn of an endpoint at a buffer. It carries copies of what it
// needs, so that it can do its I/O without the lock.
type task struct {
	endpoint *endpoint
	call     *Call // nil for the monitor's own read
	priority priority
	wanted   priority // the endpoint's wish that this task meets

	ref         Ref
	cluster     tables.Cluster
	endpoints   int
	image       []byte
	faulty      bool // its last read found the table unsound
	descriptors []tables.Descriptor
	latency     latencies

	heard bool         // the device answered
	attrs tables.Attrs // set when image has been read anew
	once  bool         // something was sent that must not be sent again
}

// start makes a task of the endpoint's oldest call, or else of its wanted read.
// It returns nil if that call has just expired.
func (mod *module) start(e *endpoint, p priority) *task {
	d := e.device
	t := &task{
		endpoint: e, priority: p, wanted: idle,
		ref: e.ref(), cluster: e.cluster, endpoints: len(d.endpoints) - 1,
		image: e.image, faulty: e.faulty, descriptors: d.descriptors,
	}
	if !mod.InProcess {
		t.latency = d.latency.or(mod.latency, p.forSilent())
	}
	if len(e.calls) > 0 {
		t.call = e.calls[0]
		e.withdraw(t.call)
		if t.call.ctx.Err() != nil {
			t.call.finish(State{}, expired(t.call.ctx))
			return nil
		}
	}
	if t.call == nil || t.call.set == nil {
		t.wanted, e.wanted = e.wanted, idle
	}
	if p.forSilent() {
		mod.silentBusy++
	}
	e.busy = true
	mod.bufferPulse.beat()
	e.schedule()
	return t
}

func (t *task) sets() bool { return t.call != nil && t.call.set != nil }

func (t *task) perform(ctx context.Context, b *buffer) error {
	if t.priority >= probe {
		ctx = fieldproto.Background(ctx)
	}
	if t.sets() {
		return t.write(ctx, b)
	}
	return t.read(ctx, b)
}

func (t *task) read(ctx context.Context, b *buffer) error {
	if t.cluster.IsMeter() || t.cluster == tables.Timer { // the others hold a CLUSTER byte
		if err := t.checkCluster(ctx, b); err != nil {
			return err
		}
	}
	table := tables.ForCluster(t.cluster)
	size, exact := table.Size()
	if !exact {
		var err error
		if size, err = t.size(ctx, b); err != nil {
			return err
		}
	}
	image, err := t.fetch(ctx, b, t.ref.Endpoint, table, size)
	if err != nil {
		return err
	}
	attrs, err := table.Decode(image)
	if err != nil {
		t.descriptors = nil // the size may have changed
		return err
	}
	t.image, t.attrs = image, attrs
	if t.ref.Endpoint == 0 {
		t.describe(image)
	}
	return nil
}

// size returns how much to read of a table whose size only the device knows.
func (t *task) size(ctx context.Context, b *buffer) (int, error) {
	if t.ref.Endpoint == 0 {
		return t.infoSize(), nil
	}
	own, err := t.descriptor(ctx, b)
	if own.Size == 0 {
		return t.cluster.MaxSize(), err // read until the table ends
	}
	return min(t.cluster.MaxSize(), int(own.Size)), nil
}

func (t *task) infoSize() int { return tables.DeviceInfoHeadSize + t.endpoints*tables.DescriptorSize }

// descriptor returns what the device says of the endpoint, or zero if it does not say.
func (t *task) descriptor(ctx context.Context, b *buffer) (tables.Descriptor, error) {
	if t.descriptors == nil {
		info, err := t.fetch(ctx, b, 0, tables.ForCluster(tables.Generic), t.infoSize())
		if err != nil && !asError(err).fromDevice() {
			return tables.Descriptor{}, err
		}
		t.describe(info)
	}
	if i := int(t.ref.Endpoint) - 1; i >= 0 && i < len(t.descriptors) {
		return t.descriptors[i], nil
	}
	return tables.Descriptor{}, nil
}

// checkCluster fails if the device gives the endpoint another cluster than its module's list does.
func (t *task) checkCluster(ctx context.Context, b *buffer) error {
	own, err := t.descriptor(ctx, b)
	if own.Cluster == tables.Generic || own.Cluster == t.cluster {
		return err
	}
	t.descriptors = nil // ask again next time: it may be they that are out of date
	return errorf(CodeBadTable, "the module lists the endpoint as cluster %d, but the device says that it has cluster %d", t.cluster, own.Cluster)
}

func (t *task) describe(image []byte) {
	if info, err := tables.ParseDeviceInfo(image); err == nil {
		t.descriptors = info.Endpoints
	}
}

// fetch reads up to size bytes of an endpoint's table, in as many mappings as it takes.
func (t *task) fetch(ctx context.Context, b *buffer, endpoint uint8, table *tables.Table, size int) ([]byte, error) {
	image := []byte{}
	for _, piece := range table.Split(tables.Span{Size: size}, b.size) {
		data, err := b.read(ctx, b.mapping(Ref{t.ref.Device, endpoint}, piece), &t.latency)
		if err != nil && piece.Offset > 0 && asError(err).Code == fieldproto.CodeDeviceOutOfRange {
			break
		}
		if err != nil {
			return nil, err
		}
		t.heard = true
		if image = append(image, data...); len(data) < piece.Size {
			break
		}
	}
	return image, nil
}

func (t *task) write(ctx context.Context, b *buffer) error {
	if t.faulty { // in another cluster's table, these bytes may be a toggle or CLR
		if err := t.checkCluster(ctx, b); err != nil {
			return err
		}
	}
	table := tables.ForCluster(t.cluster)
	writes, err := table.Encode(t.image, t.call.set)
	if errors.Is(err, tables.ErrNeedImage) {
		if err := t.read(ctx, b); err != nil {
			return err
		}
		if refusal := refuseAction(table, t.image, t.call.set); refusal != nil && t.call.grouped {
			return refusal
		}
		writes, err = table.Encode(t.image, t.call.set)
	}
	if err != nil {
		return err
	}
	written := false
	for _, w := range writes {
		for _, piece := range table.Split(tables.Span{Offset: w.Offset, Size: len(w.Data)}, b.size) {
			err := b.write(ctx, b.mapping(t.ref, piece), w.Data[piece.Offset-w.Offset:][:piece.Size], &t.latency)
			failure := asError(err)
			t.once = t.once || w.Once && (err == nil || failure.Code != fieldproto.CodeUnknownDevice)
			switch {
			case err != nil && written:
				return errorf(failure.Code, "only a part was written: %w", err)
			case err != nil:
				return err
			}
			t.heard, written = true, true
		}
	}
	return nil
}
