"""Every input under a folder, run after run, doing only what is new."""
