package main

type passwordCmd struct{}
