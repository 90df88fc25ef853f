"""The circuit, its file, its passes and its queries."""
