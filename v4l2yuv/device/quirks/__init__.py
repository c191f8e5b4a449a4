"""Records how single drivers depart from the V4L2 specification, and words the advice for their errors."""
