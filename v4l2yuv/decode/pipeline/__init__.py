"""What a conversion computes, as a few steps on each component. engine/ and reference/ carry them out."""
