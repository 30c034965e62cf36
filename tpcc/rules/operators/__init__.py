"""Turns a typed operator into a `Dataflow`, whose matrices the other rules then break down."""
