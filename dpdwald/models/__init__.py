"""Layer 2, internal: fixed designs, and the protocol that later layers rely on."""
