package fleet

import (
	"fmt"
	"testing"
	"time"
)

func TestACityLosesABrokerAndNoEvent(t *testing.T) {
	report, err := Run(t.Context(), Options{Gateways: 6, Period: 200 * time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	t.Log(report)
	if err := report.Err(); err != nil {
		t.Error(err)
	}
}

func TestTheCentralServerSeesGapsAndRepeats(t *testing.T) {
	c := &central{seen: map[numbering]map[uint64]bool{}, highest: map[numbering]uint64{}, answered: map[string]bool{}}
	for _, seq := range []int{1, 2, 2, 5} {
		c.receive("lighting/a/event", fmt.Appendf(nil, `{"epoch":"E","seq":%d,"device":"gateway","cluster":152,"attrs":{"COUNT":1}}`, seq))
	}
	c.receive("lighting/a/reply", []byte(`{"msg":"GSET.CNF","group":"all","ok":4}`))
	c.receive("lighting/b/reply", []byte(`{"msg":"GERR.IND","group":"all","ok":3,"code":259}`))
	r := Report{Gateways: 1, Moved: 1, Back: 1, Raised: 5}
	if c.tally(&r); r.Received != 3 || r.Repeats != 1 || r.Gaps != 2 || r.Answered != 1 || r.Err() == nil {
		t.Errorf("%v: %v", r, r.Err())
	}
}
