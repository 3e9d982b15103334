"""What `rpca_cli` exports."""
