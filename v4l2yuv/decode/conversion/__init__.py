"""What `Frame`'s methods do: check the arguments, describe source and target, and run a program."""
