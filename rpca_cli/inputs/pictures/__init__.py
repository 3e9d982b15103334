"""Single pictures, animations and folders of pictures."""
