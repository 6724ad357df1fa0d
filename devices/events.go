package devices

import (
	"context"
	"encoding/json"
	"math"
	"slices"

	"lampgate/tables"
)

// The values of EVT. 5.2.3 gives the first; the second is ours.
const (
	linkFailed   = 404
	linkReturned = 200
)

// position is what the journal keeps for a module, as JSON.
type position struct {
	// Last is the newest entry seen in the event list: all zeros for an empty
	// list, and missing before the first contact.
	Last []byte `json:"last,omitempty"`
	// Failed is whether the latest EVT was 404.
	Failed bool `json:"failed,omitempty"`
}

func (mod *module) loadPosition() {
	stored := mod.monitor.journal.Position(mod.Name)
	if stored == nil {
		return
	}
	if err := json.Unmarshal(stored, &mod.position); err != nil {
		mod.log.Warn("the stored position in the event list is unreadable; starting from the present", "err", err)
		mod.position = position{}
	}
}

// record stores events with the position that follows them, then tells the observer.
func (mod *module) record(events []Event, p position) error {
	m := mod.monitor
	encoded, err := json.Marshal(p)
	if err == nil {
		err = m.journal.Record(mod.Name, events, encoded)
	}
	if err != nil {
		return err
	}
	mod.position = p
	m.mu.Lock()
	defer m.unlock()
	for _, e := range events {
		m.tell(func() { m.observer.Raised(e) })
	}
	return nil
}

func (mod *module) gatewayEvent(attrs tables.Attrs) Event {
	return Event{State: State{Time: mod.monitor.now(), Attrs: attrs}, Module: mod.Name, Gateway: true}
}

// recordLink raises EVT if the link's failure or return is news, also across a restart.
func (mod *module) recordLink(failed bool) {
	if failed == mod.position.Failed {
		return
	}
	evt := linkReturned
	if failed {
		evt = linkFailed
	}
	event := mod.gatewayEvent(tables.Attrs{"EVT": tables.Number(float64(evt))})
	if err := mod.record([]Event{event}, position{mod.position.Last, failed}); err != nil {
		mod.log.Error("cannot record a link event", "evt", evt, "err", err)
	}
}

// checkEvents delivers what is new in the module's event list (5.4).
func (s *session) checkEvents(ctx context.Context) error {
	s.linkPulse.beat()
	s.recordLink(false) // here, so that it is tried until the journal takes it
	list := eventReader{session: s, ctx: ctx}
	head, err := list.open()
	if err != nil || head.Cap == 0 {
		return err
	}
	last, unknown := tables.ParseEvent(s.position.Last)
	if unknown != nil {
		// At the first contact, the list holds what happened before we were here.
		if head.Latest != 0 && len(list.ahead) > 0 {
			last = list.ahead[0]
		}
		return s.record(nil, position{last.Bytes(), s.position.Failed})
	}
	list.expected = int(head.Latest-last.Seq) + 1
	n := catchUp(last, head, list.entries)
	if list.err != nil || n.last == last {
		return list.err
	}
	if err := s.record(s.events(n), position{n.last.Bytes(), s.position.Failed}); err != nil {
		return err
	}
	s.followUp(n)
	return nil
}

func (s *session) events(n news) []Event {
	var events []Event
	if n.lost > 0 || n.restarted {
		s.log.Warn("events were lost", "at_least", n.lost, "restarted", n.restarted)
		attrs := tables.Attrs{"LOST": tables.Number(float64(n.lost))}
		if n.restarted {
			attrs["RESTARTED"] = tables.Bool(true) // what it held until then cannot be counted
		}
		events = append(events, s.gatewayEvent(attrs))
	}
	for _, entry := range n.entries {
		if entry.Address == 0 && entry.Endpoint == 0 && entry.Cluster == 0 {
			continue // a new device list (7.2.3.5), which its own poll finds
		}
		attrs := tables.ForCluster(entry.Cluster).DecodeEvent(entry.Data)
		state := State{Ref{entry.Address, entry.Endpoint}, entry.Cluster, s.monitor.now(), attrs}
		events = append(events, Event{State: state, Module: s.Name})
	}
	return events
}

// followUp reads the endpoints that raised events, and after a loss all that could have (5.4).
func (s *session) followUp(n news) {
	if n.restarted {
		s.askRelist()
	}
	s.monitor.mu.Lock()
	defer s.monitor.mu.Unlock()
	for _, entry := range n.entries {
		if e, missing := s.monitor.find(Ref{entry.Address, entry.Endpoint}); missing == nil {
			e.want(event)
			e.device.ask(event)
		}
	}
	if n.lost == 0 && !n.restarted {
		return
	}
	for _, d := range s.listed {
		for e := range d.enabled {
			if e.table().Reports() || e.flags()&tables.FlagReports != 0 {
				e.want(fresh)
			}
		}
	}
}

// An eventReader reads an event list as far as it is iterated.
type eventReader struct {
	*session
	ctx      context.Context
	expected int // entries that will probably be wanted

	capacity int
	ahead    []tables.Event // read but not yet yielded
	index    int            // of the first entry not yet read
	err      error
}

// open reads the head with the newest entry. That is all a quiet list needs,
// and it shows a module that restarted and has counted up to the same LATEST.
func (r *eventReader) open() (tables.EventListHead, error) {
	image, err := r.client.ReadTable(r.ctx, tables.EventListID, 0, tables.EventListHeadSize+tables.EventSize)
	if beyondEnd(err) {
		if image, err = r.client.ReadTable(r.ctx, tables.EventListID, 0, tables.EventListHeadSize); beyondEnd(err) {
			return tables.EventListHead{}, nil
		}
	}
	if err != nil {
		return tables.EventListHead{}, err
	}
	head, err := tables.ParseEventListHead(image)
	if err == nil {
		r.capacity = min(int(head.Cap), math.MaxUint16/tables.EventSize)
		r.take(image[tables.EventListHeadSize:])
	}
	return head, err
}

func (r *eventReader) take(data []byte) {
	for chunk := range slices.Chunk(data, tables.EventSize) {
		if entry, err := tables.ParseEvent(chunk); err == nil {
			r.ahead = append(r.ahead, entry)
			r.index++
		}
	}
}

func (r *eventReader) entries(yield func(tables.Event) bool) {
	for len(r.ahead) > 0 || r.readMore() {
		entry := r.ahead[0]
		if r.ahead = r.ahead[1:]; !yield(entry) {
			return
		}
	}
}

func (r *eventReader) readMore() bool {
	count := min(max(r.expected-r.index, 1), r.capacity-r.index, r.client.MaxRead()/tables.EventSize)
	if count <= 0 {
		return false
	}
	r.linkPulse.beat()
	offset := tables.EventListHeadSize + r.index*tables.EventSize
	data, err := r.client.ReadTable(r.ctx, tables.EventListID, uint16(offset), uint16(count*tables.EventSize))
	if !beyondEnd(err) {
		r.err = err
	}
	r.take(data)
	return len(r.ahead) > 0
}
