"""Single pictures, TIFF stacks and folders of pictures."""
