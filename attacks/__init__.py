"""Who sees which messages, and the interface that an attack is written against."""

from attacks.attack import Attack, Guess
from attacks.view import View

__all__ = ["Attack", "Guess", "View"]
