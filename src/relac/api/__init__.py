"""What users hold. The only room that knows every part."""
