"""How well scores agree with people, and the tests that need no people."""
