"""Reruns the paper's experiments, and rewrites the charts and tables of docs/design/paper.md."""
