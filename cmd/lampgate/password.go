package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"lampgate/internal/cli"
	"lampgate/internal/console"
)

// passwordCmd has no flag for the password, which the shell's history and ps would show.
type passwordCmd struct{}

func (passwordCmd) Help() string {
	return "Asks for the password twice, or reads one line from standard input, and prints the line to put under [console]."
}

func (passwordCmd) Run(ctx context.Context, s cli.Streams) error {
	password, err := readPassword(ctx, s)
	if err != nil {
		return err
	}
	hash, err := console.HashPassword(password)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(s.Out, "password_hash = %q\n", hash)
	return err
}

func readPassword(ctx context.Context, s cli.Streams) (string, error) {
	in, isFile := s.In.(*os.File)
	if !isFile || !term.IsTerminal(int(in.Fd())) {
		text, err := io.ReadAll(io.LimitReader(s.In, 1<<10))
		return strings.TrimRight(strings.TrimPrefix(string(text), "\uFEFF"), "\r\n"), err
	}
	// In raw mode Ctrl-C is read as a key, so the terminal is never left without its echo.
	before, err := term.MakeRaw(int(in.Fd()))
	if err != nil {
		return "", err
	}
	restore := func() { _ = term.Restore(int(in.Fd()), before) }
	defer restore()
	defer context.AfterFunc(ctx, restore)()
	prompt := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{in, s.Err}, "")
	var typed [2]string
	for i, question := range []string{"Password for the console: ", "The same again: "} {
		if typed[i], err = prompt.ReadPassword(question); err != nil {
			return "", errors.New("no password was given")
		}
	}
	if typed[0] != typed[1] {
		return "", errors.New("the two passwords differ")
	}
	return typed[0], nil
}
