package main

type masterCmd struct{}
