"""Two recordings become a pair to train on. ``pair`` runs these in turn:

1. ``channels`` checks each recording, and chooses the channel to listen to.
2. ``timing`` finds drift and jumps. It starts from a rough ``offset``, and ``following`` then reads
   the delay all along the take with a ``matcher``.
3. ``response`` finds the exact delay, ``gains`` finds faults of level, and ``character`` finds how
   long the effect rings on and whether it moves.
4. ``alignment`` decides from all that what to shift. ``mending`` says what was done.
5. ``sharing`` makes several takes agree, and examines many short ones as one ``rig``.
6. ``swapping`` asks whether the pair is the wrong way round, and ``notices`` says all of it once.
"""
