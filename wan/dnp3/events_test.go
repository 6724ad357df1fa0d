package dnp3

import (
	"strings"
	"testing"
	"time"
)

func TestNullResponseRepeatsUntilConfirmedAndHoldsEventsBack(t *testing.T) {
	withRig(t, func(r *rig) {
		r.expect("F0 82 80 00")
		r.raise(1, eventA)
		r.after(5*time.Second, "F0 82 80 00")
		r.exchange("D0 00", "F1 82 80 00"+eventA)
	})
}

func TestDisableBeforeTheNullConfirmStaysInForce(t *testing.T) {
	withRig(t, func(r *rig) {
		r.expect("F0 82 80 00")
		r.raise(1, eventA)
		r.raise(2, eventB)
		r.exchange("C0 15 3C 02 06 3C 03 06", "C0 81 86 00")
		r.exchange("D0 00", "")
		r.exchange("C1 14 3C 03 06", "C1 81 86 00")
		r.expect("F1 82 82 00" + eventB)
		r.exchange("D1 00", "")
	})
}

func TestDisableEndsRetriesButTakesTheConfirmThatCrossedIt(t *testing.T) {
	withSession(t, func(r *rig) {
		r.raise(1, eventA, eventB)
		r.expect("F1 82 02 00" + eventA)
		r.exchange("C0 15 3C 02 06", "C0 81 02 00")
		r.exchange("D1 00", "")
		r.wantQueued(1, 1)

		r.exchange("C1 14 3C 02 06", "C1 81 02 00")
		r.expect("F2 82 00 00" + eventB)
		r.exchange("C2 15 3C 02 06", "C2 81 02 00")
		r.after(time.Minute, "")
		r.wantQueued(1, 1)
	})
}

func TestReadDuringAnUnsolicitedWaitIsAnsweredOnTheConfirm(t *testing.T) {
	withSession(t, func(r *rig) {
		r.raise(1, eventA, eventB)
		r.expect("F1 82 02 00" + eventA)
		r.exchange("C0 01 3C 02 06", "")
		time.Sleep(300 * time.Millisecond)
		r.exchange("D1 00", "E0 81 00 00"+eventB)
	})
}

func TestReadDuringAnUnsolicitedWaitIsHeldOneSecondAtMost(t *testing.T) {
	withSession(t, func(r *rig) {
		r.raise(1, eventA)
		r.expect("F1 82 00 00" + eventA)
		r.send("C0 01 3C 01 06")
		time.Sleep(600 * time.Millisecond)
		r.send("C1 01 3C 01 06") // replaces the first, and does not lengthen the wait
		r.after(400*time.Millisecond, "C1 81 02 00"+class0)
		r.exchange("D1 00", "") // that series is over
		r.wantQueued(1, 1)
		r.after(5*time.Second, "F2 82 00 00"+eventA)
	})
}

func TestAnotherRequestLeavesTheConfirmTimerRunning(t *testing.T) {
	withSession(t, func(r *rig) {
		r.raise(1, eventA)
		r.expect("F1 82 00 00" + eventA)
		time.Sleep(3 * time.Second)
		r.exchange("C0 17", "C0 81 02 00 34 02 07 01 00 00")
		r.after(2*time.Second, "F1 82 00 00"+eventA)
	})
}

func TestRetriesRepeatTheSameBytes(t *testing.T) {
	withSession(t, func(r *rig) {
		r.raise(2, eventA)
		r.expect("F1 82 00 00" + eventA)
		r.raise(1, eventB)
		r.raise(2, eventC)
		for range 20 {
			r.after(5*time.Second, "F1 82 00 00"+eventA)
		}
	})
}

func TestEachConfirmBringsTheNextRecord(t *testing.T) {
	withSession(t, func(r *rig) {
		r.raise(1, eventA, pairD)
		r.raise(2, eventC)
		r.expect("F1 82 02 00" + eventA)
		r.exchange("D1 00", "F2 82 04 00"+pairD)
		r.exchange("D2 00", "F3 82 00 00"+eventC)
		r.exchange("D3 00", "")
		r.wantQueued(1, 0)
		r.wantQueued(2, 0)
	})
}

func TestOnlyAMatchingConfirmRemovesARecord(t *testing.T) {
	withSession(t, func(r *rig) {
		r.raise(1, eventA)
		r.expect("F1 82 00 00" + eventA)
		r.exchange("D2 00", "") // another sequence number
		r.exchange("C1 00", "") // a solicited confirm
		r.wantQueued(1, 1)
	})
}

func TestEventsInFlightAreSentAgainAfterADisconnect(t *testing.T) {
	withSession(t, func(r *rig) {
		r.raise(1, eventA)
		r.expect("F1 82 00 00" + eventA)
		r.conn.Close()
		r.connect()
		r.expect("F2 82 00 00" + eventA)
		r.send("D2 00")
		r.wantQueued(1, 0)
	})
}

func TestClassBitsShowTheBacklogAndOverflowClearsAsItDrains(t *testing.T) {
	withSession(t, func(r *rig) {
		r.disableUnsolicited()
		r.raise(1, pairD, eventA, eventB, eventC) // one more than fits
		r.exchange("C0 01 3C 01 06", "C0 81 02 08"+class0)
		r.exchange("C1 01 3C 02 06", "A1 81 02 08"+eventA)
		r.exchange("C1 00", "22 81 02 00"+eventB)
		r.exchange("C2 00", "63 81 00 00"+eventC)
		r.exchange("C3 00", "")
		r.exchange("C4 01 3C 02 06", "C4 81 00 00")
	})
}

func TestIntegrityPollSendsOneRecordAFragmentAndStaticDataLast(t *testing.T) {
	withSession(t, func(r *rig) {
		r.disableUnsolicited()
		r.raise(2, eventC)
		r.raise(1, eventA, eventB)
		r.exchange("CF 01 3C 01 06 3C 04 06 3C 03 06 3C 02 06", "AF 81 06 00"+eventA)
		r.exchange("CF 00", "20 81 04 00"+eventB)
		r.raise(2, pairD) // waits for the next poll, or this one might never end
		r.exchange("C0 00", "21 81 04 00"+eventC)
		r.exchange("C1 00", "42 81 04 00"+class0)
	})
}

func TestUnconfirmedAnswerKeepsItsEvents(t *testing.T) {
	withSession(t, func(r *rig) {
		r.raise(1, eventA)
		r.expect("F1 82 00 00" + eventA)
		r.send("C0 01 3C 02 06")
		r.after(time.Second, "E0 81 00 00"+eventA)
		r.exchange("C1 01 3C 02 06", "E1 81 00 00"+eventA)
		r.exchange("C0 00", "") // of the answer that the master gave up on
		r.after(5*time.Second, "F2 82 00 00"+eventA)
	})
}

func TestCountLimitsEventsToWholeRecords(t *testing.T) {
	withSession(t, func(r *rig) {
		r.disableUnsolicited()
		r.raise(1, pairD, eventA, pairD)
		r.exchange("C0 01 3C 02 07 01", "E0 81 02 00"+pairD)
		r.exchange("C1 01 3C 02 08 04 00", "A1 81 02 00"+pairD)
		r.exchange("C1 00", "62 81 02 00"+eventA)
	})
}

func TestReadOfAnEventGroupPicksItsRecordsFromEveryClass(t *testing.T) {
	const binary = " 02 01 28 01 00 00 00 81"
	withSession(t, func(r *rig) {
		r.disableUnsolicited()
		r.raise(1, binary, eventA)
		r.raise(2, eventB)
		r.exchange("C0 01 20 00 06", "A0 81 06 00"+eventA)
		r.exchange("C0 00", "61 81 02 00"+eventB)
		r.send("C1 00")
		r.exchange("C2 01 02 01 06", "E2 81 00 00"+binary)
	})
}

func TestDamagedRecordsDoNotBlockTheQueue(t *testing.T) {
	withSession(t, func(r *rig) {
		r.raise(1, "20 01 28 09", strings.Repeat(eventB, 200), eventA)
		r.expect("F1 82 00 00" + eventA)
	})
}
