"""Small tools that every layer may use, and that know nothing of the globe.

- `arrays` does index arithmetic on rows of unequal length, and `gauss` makes Gauss rules on an
  interval.
- `options` checks the keywords that several methods share, and `remedies` spells their names in
  messages. `nodata` recognises numbers that stand for no data.
- `parallel` runs a job's tasks here or on workers, and `garbage` pauses the garbage collector.
- `labels` turns a frame's index into an xarray coordinate, and `reprs` describes result objects.

A *run* is a stretch of consecutive elements of a flat array, such as the vertices of one ring among
those of all rings. A *remedy* is the part of an error or warning that says what to do.
"""
