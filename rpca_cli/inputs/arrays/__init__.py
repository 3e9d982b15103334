"""Files that hold arrays. A format is a module with `open_array(request) -> LazyArray`."""
