"""One training loop. Steering, capture and aiming are recipes for it."""
