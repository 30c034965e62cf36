"""Rules that are written in .tp text: what they match, what they give, and whether they are true and end."""
