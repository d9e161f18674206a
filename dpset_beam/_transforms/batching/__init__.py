"""Rows and records as columns: their shapes, buffers and shuffle blocks."""
