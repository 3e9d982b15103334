"""Files that hold an array."""
