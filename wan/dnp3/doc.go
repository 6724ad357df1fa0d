// Package dnp3 is a DNP3 (IEEE 1815) outstation for TCP and TLS.
//
// A [Server] carries any number of outstations on one connection. Each takes
// its static data and its controls from a [Device], and its events from one
// [Queue] for each class.
//
// Events are queued as records, which [AppendPoints] encodes. A record travels
// alone and whole in one fragment, and leaves its queue only when the master
// confirms that fragment. The caller thus decides what shares a fragment, and
// where events wait.
//
// [Frame], [Transport] and [Fragment] are the three layers of the wire format,
// for programs that play the master or look at traffic.
package dnp3
