"""What single drivers do differently, and the advice for their errors."""
