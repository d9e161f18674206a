"""What transforms learn from the pipeline's graph and check in it, as they are applied."""
