"""From text to normal rules."""
