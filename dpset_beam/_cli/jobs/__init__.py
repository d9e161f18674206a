"""Launching a Beam job from a command: its options, its package and its run."""
