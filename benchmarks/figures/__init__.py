"""Reruns the paper's experiments, and rewrites the charts and tables of docs/paper.md."""
