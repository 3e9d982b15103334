"""Principal component pursuit and its convex relatives."""
