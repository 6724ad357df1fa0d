package main

type campaignCmd struct{}
