"""Choices and matched sets: rows that compete within a group."""
