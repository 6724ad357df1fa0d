package main

type cityCmd struct{}
