"""What the methods of `Frame` do: check their arguments, describe source and target, and run a pipeline."""
