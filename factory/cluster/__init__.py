"""Running on Ray: the connection, the pool of actors, and what must reach them."""
