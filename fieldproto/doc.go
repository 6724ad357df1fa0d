// Package fieldproto speaks the field control protocol of the Intelligent
// Lighting System Standard, Part III: its frames, its two stream types and its
// seven commands. Section numbers in comments are the standard's.
//
// A [Client] is the gateway's end of a link and [Serve] is the module's. Both
// run over any [io.ReadWriteCloser] whose Close unblocks Read. The package moves
// the bytes of parameter tables and does not know what they mean.
package fieldproto
