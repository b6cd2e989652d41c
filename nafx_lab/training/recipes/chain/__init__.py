"""``fit_chain``: which studio effects turned a dry recording into a wet one, and at what knobs?

1. ``playing`` lays the takes out in rows, and finds where the direct sound arrives.
2. ``response`` measures any reverb tail, which is then taken out of the wet.
3. ``search`` adds, moves and drops stages on a ``board``. Each kind of stage has a file that
   guesses its first knobs, ``kinds`` lists them, and ``least_squares`` refines the guesses.
4. ``reverb`` reads knobs from the tail. Where knobs fall short, a ``response`` or a ``network``
   is added. Where no waveform will match, the knobs are set ``by_ear``.
5. ``fit`` runs all that as a task, and ``result`` makes the ``Chain``.
"""
