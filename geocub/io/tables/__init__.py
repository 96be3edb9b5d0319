"""Reading station tables as people type them, at the speed of a CSV library.

`opening` is the public reader. A text file is unpacked by `compression`; `dialect` finds its code
page, separator and header from its first lines; and `splitting` cuts all the rest into the columns
of text that `cells` defines. `sheets` makes the same columns from a spreadsheet or a frame.

Then `rows` tells stations from comments, units and totals, `headings` and `coordinates` find their
places, `numbers` reads the other columns, and `points` puts the frame together.

A *heading* is the name of one column, its *pieces* are its words, and the *header* is the row of
all headings. A *dialect* is one way to read a table: a header line, and the separator that cuts it
into cells. A *side* is a compass letter; ``sides`` is the pair of one axis, "EW" or "NS", and is
empty for other numbers. ``mark`` is the decimal mark, "." or ",", or None if it is not known.
``places`` lists the positions of the columns that could be coordinates.
"""
