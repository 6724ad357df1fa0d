package main

type moduleCmd struct{}
