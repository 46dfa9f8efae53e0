"""Running on Ray: the connection, the actor pool, and sending plugins to the workers."""
