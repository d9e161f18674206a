"""Rival private set encodings, for comparison only.

They get every advantage: a cheap hash in place of BLAKE3, a fast generator in place of secure
noise, no record around their bytes, and settings tuned for the very set size that they meet.
So they are not safe to publish with.
"""
