"""Attacks on any rule: run it on guessed costs, and fit the guesses to what was heard."""
