"""Readers and writers. Nothing else touches a file."""
