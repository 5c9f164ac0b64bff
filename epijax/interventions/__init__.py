"""What to do about an epidemic: scenarios and optimal control."""
