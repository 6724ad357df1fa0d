// Package cli holds what the two programs' command lines have in common.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"

	"lampgate/internal/tomlfile"
)

// Streams are a command's input and output. Results go to Out; progress and logs go to Err.
type Streams struct {
	In       io.Reader
	Out, Err io.Writer
}

// ErrReported ends a command with status 1 when it has already said why.
var ErrReported = errors.New("failed")

// Main runs the command that the arguments name, and exits. SIGINT and SIGTERM
// end the command's context; a second one ends the process.
func Main(commands any, options ...kong.Option) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(Run(ctx, commands, os.Args[1:], Streams{os.Stdin, os.Stdout, os.Stderr}, options...))
}

// Run is Main with its surroundings given, and returns the exit status: 1 if
// the command failed, 2 if the arguments are wrong. A command's Run method may
// take a [context.Context] and [Streams].
func Run(ctx context.Context, commands any, args []string, s Streams, options ...kong.Option) int {
	helped := false
	parser := kong.Must(commands, append(options,
		kong.Writers(s.Out, s.Err), kong.Exit(func(int) { helped = true }),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.BindTo(ctx, (*context.Context)(nil)), kong.Bind(s))...)
	if len(args) == 0 {
		args = []string{"--help"}
	}
	name := parser.Model.Name
	command, err := parser.Parse(args)
	if helped {
		return 0
	}
	if err != nil {
		fmt.Fprintf(s.Err, "%s: %v\nSee %s --help.\n", name, err, name)
		return 2
	}
	err = command.Run()
	switch faults, inFile := errors.AsType[tomlfile.Faults](err); {
	case err == nil:
		return 0
	case inFile: // each line starts with the file's name
		fmt.Fprintln(s.Err, faults)
	case !errors.Is(err, ErrReported):
		fmt.Fprintf(s.Err, "%s: %v\n", name, err)
	}
	return 1
}
