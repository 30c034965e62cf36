"""Named matrix identities, and the engine that applies and traces them."""
