"""Questions about people: who took part, what their values are, and what new people gain."""
