"""The verdict on a claimed ε: by replay, and by attack."""
