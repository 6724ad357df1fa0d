package devices

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// A GroupCall is a set of many devices that is under way.
type GroupCall struct {
	refs    []Ref
	calls   []*Call
	refusal *Error
}

// A GroupResult says how a group set went, endpoint by endpoint.
type GroupResult struct {
	OK     []Ref
	Failed []Failure
}

// A Failure is an endpoint that a group set did not reach.
// A member that no module lists fails as its endpoint 0.
type Failure struct {
	Ref
	Err *Error
}

// StartGroupSet writes attrs to every endpoint of the members that has them
// all. If a value is wrong for any of those, or would wipe something as CLR
// does, nothing is written. It does not block.
func (m *Monitor) StartGroupSet(ctx context.Context, members []tables.Address, attrs tables.Attrs) *GroupCall {
	m.mu.Lock()
	defer m.mu.Unlock()
	g, attrs := new(GroupCall), maps.Clone(attrs)
	var candidates []*endpoint
	seen := make(map[tables.Address]bool, len(members))
	for _, address := range members {
		switch d := m.devices[address]; {
		case seen[address]:
		case d == nil:
			g.add(Ref{Device: address}, new(Call).refuse(m.notListed(address)))
		default:
			candidates = slices.AppendSeq(candidates, d.enabled)
		}
		seen[address] = true
	}
	targets, refusal := targets(candidates, attrs)
	if refusal == nil && len(targets)+len(g.calls) == 0 {
		refusal = errorf(fieldproto.CodeBadValue, "%w: no endpoint in the group can be set with %.200q",
			tables.ErrUnknown, strings.Join(slices.Sorted(maps.Keys(attrs)), ", "))
	}
	if refusal != nil {
		return &GroupCall{refusal: refusal}
	}
	together := &batch{ctx: ctx}
	for _, e := range targets {
		g.add(e.ref(), m.enqueue(e, &Call{batch: together, priority: command, set: attrs, grouped: true}))
	}
	return g
}

func (g *GroupCall) add(ref Ref, c *Call) { g.refs, g.calls = append(g.refs, ref), append(g.calls, c) }

// targets returns the endpoints that have, or may have, all of attrs.
func targets(candidates []*endpoint, attrs tables.Attrs) ([]*endpoint, *Error) {
	if len(attrs) == 0 {
		return nil, errNothingToSet
	}
	if refusal := refuseAction(tables.ForCluster(tables.SinglePhaseMeter), nil, attrs); refusal != nil {
		return nil, refusal // whether or not the group has a meter
	}
	var found []*endpoint
	standard := false
	for _, e := range candidates {
		switch _, err := e.table().Encode(e.image, attrs); {
		case err == nil, errors.Is(err, tables.ErrNeedImage):
			if refusal := refuseAction(e.table(), e.image, attrs); refusal != nil {
				return nil, refusal
			}
			found = append(found, e)
			standard = standard || e.cluster != tables.Named
		case errors.Is(err, tables.ErrValue):
			return nil, asError(err)
		}
	}
	// An unread table of named values may have any name, but hardly a standard
	// one: a dead inverter must not fail every dimming of "all".
	return slices.DeleteFunc(found, func(e *endpoint) bool {
		return standard && e.cluster == tables.Named && e.image == nil
	}), nil
}

// refuseAction keeps one slip from wiping a whole street's meters.
func refuseAction(table *tables.Table, image []byte, attrs tables.Attrs) *Error {
	fields, _ := table.Fields(image) // only sound images get here
	for _, f := range fields {
		for name := range attrs {
			if f.Action() && strings.EqualFold(name, f.Name) {
				return errorf(fieldproto.CodeBadValue, "%s cannot be set on a group; set it on each device", f.Name)
			}
		}
	}
	return nil
}

// Wait returns the outcome for each endpoint, or the [*Error] for which the
// whole set was refused.
func (g *GroupCall) Wait() (GroupResult, error) {
	if g.refusal != nil {
		return GroupResult{}, g.refusal
	}
	var result GroupResult
	for i, c := range g.calls {
		switch _, err := c.Wait(); {
		case err == nil:
			result.OK = append(result.OK, g.refs[i])
		case !errors.Is(err, tables.ErrUnknown): // else its table, once read, lacked the attributes
			result.Failed = append(result.Failed, Failure{g.refs[i], c.err})
		}
	}
	return result, nil
}
