"""The `projlp-accel` command."""
