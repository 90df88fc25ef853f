"""What is asked of a circuit, and the answers."""
