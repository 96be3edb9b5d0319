"""Reading station tables as people type them, at the speed of a CSV library.

`opening` is the public reader. A text file is unpacked by `compression`; `dialect` finds its code
page, separator and header from its first lines; and `cells` cuts all the rest into columns of text.
`sheets` makes the same columns from a spreadsheet or a frame.

Then `points` tells stations from comments, units and totals, and puts the frame together.
`headings` and `coordinates` find their places for it, and `numbers` reads the other columns.

A *heading* is the name of one column, its *pieces* are its words, and the *header* is the row of
all headings. A *dialect* is one way to read a table: a header line, and the separator that cuts it
into cells. A *side* is a compass letter; ``sides`` is the pair of one axis, "EW" or "NS", and is
empty for other numbers. ``mark`` is the decimal mark, "." or ",", or None if it is not known.
``places`` lists the positions of the columns that could be coordinates.
"""
