"""The Jinja2 frames of the generated source and header."""
