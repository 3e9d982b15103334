"""A clip in, finished blocks out. `flow` shows the way of a frame."""
