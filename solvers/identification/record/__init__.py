"""Preparing the record: checks, scaling, prior knowledge, and what the data can support."""
