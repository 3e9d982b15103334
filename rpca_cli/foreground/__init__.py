"""From residuals to foreground masks, and their scores."""
