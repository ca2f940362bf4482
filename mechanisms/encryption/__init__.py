"""Paillier encryption of messages."""
