"""The public calls: the methods of the ``.sphcub`` accessor, with a file for each task.

`base` holds the frame. On it stand `rules`, `grids`, `stations`, `fits`, `harmonics` and `maps`,
and `integrals`, which chooses among their paths by the kind of data. `options` says which option
suits which kind, and `saved` reopens saved fields.

A method here documents and checks its options, and leaves the work to the layers below. It imports
those on first use, which keeps ``import geocub`` quick.
"""
