"""What every package may use: errors, seeds, text, progress, and the machine's resources."""
