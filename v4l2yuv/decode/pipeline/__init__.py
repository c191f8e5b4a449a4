"""What a conversion is: a graph of steps from one image description to another."""
