"""Media graphs: reading one, finding what is wrong with it, and setting a pipeline up."""
