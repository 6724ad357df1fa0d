package main

type probeCmd struct{}
